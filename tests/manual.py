"""The examples in the manual. A block of text straight after one is what it must print."""

import doctest
import re
import shlex
from dataclasses import dataclass

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EMBEDDINGS = ROOT / "docs" / "embeddings.md"  # which has data of its own
GETTING_STARTED = ROOT / "docs" / "getting-started.md"


@dataclass(frozen=True)
class Example:
    code: str
    output: str | None

    def check(self, printed):
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        if self.output is not None:
            is_as_shown = doctest.OutputChecker().check_output(self.output, printed, flags)
            assert is_as_shown, f"{self.code}\nprints\n\n{printed}"


def examples(page, language):
    block = r"((?:(?!```).)*)```"
    pattern = rf"```{language}\n{block}(\n\n```text\n{block})?"
    matches = re.finditer(pattern, page.read_text(), re.DOTALL)
    return [Example(match[1], match[3]) for match in matches]


def commands(script):
    """The arguments of each ldaspark command in a shell script."""
    whole = script.replace("\\\n", "").splitlines()
    lines = (shlex.split(line.partition(" || ")[0], comments=True) for line in whole)
    return [words[1:] for words in lines if words[:1] == ["ldaspark"]]
