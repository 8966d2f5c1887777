import json
from dataclasses import dataclass

import pytest

from ldaspark.cli.main import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code in (0, 3), self.err
        return json.loads(self.out)


@pytest.fixture
def run(spark, tmp_path, monkeypatch, capsys):
    """Run a command line in the shared session. Relative paths are in the test's own folder."""
    monkeypatch.chdir(tmp_path)
    with_paths = {"--input", "--model", "--output", "--stats", "--compare", "--promote-to"}

    def run_line(line, *more):
        words, flag = [], None
        for word in [*line.split(), *map(str, more)]:
            flag = word if word.startswith("--") else flag
            words.append(str(tmp_path / word) if flag in with_paths and word != flag else word)
        capsys.readouterr()
        return Outcome(main(words), *capsys.readouterr())

    return run_line
