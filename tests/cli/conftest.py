import json
from dataclasses import dataclass

import pytest

from ldaspark.cli import spark_need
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


def refusal(outcome):
    assert (outcome.code, outcome.out) == (2, ""), outcome.err
    assert "Traceback" not in outcome.err and "\tat " not in outcome.err
    return outcome.err.splitlines()[-1]


@pytest.fixture(params=["in-process", pytest.param("spark", marks=pytest.mark.slow)])
def run(request, run_here):
    """Every test that takes this runs on both engines."""
    if request.param == "in-process":
        return run_here
    request.getfixturevalue("spark")
    return lambda *words: run_here(*words, "--master", "local[2]")


@pytest.fixture
def run_here(tmp_path, monkeypatch, capsys):
    """Run a command line, with relative paths in the test's own folder.

    The shared session does not count as running, but it serves a job that asks for Spark.
    """
    monkeypatch.setattr(spark_need, "_spark_at_hand", lambda: None)
    monkeypatch.chdir(tmp_path)
    with_paths = {
        "--input",
        "--model",
        "--output",
        "--stats",
        "--compare",
        "--promote-to",
        "--no-worse-than",
        "--path",
    }

    def run_line(line, *more):
        words, flag = [], None
        for word in [*line.split(), *map(str, more)]:
            flag = word if word.startswith("--") else flag
            words.append(
                str(tmp_path / word) if flag in with_paths and word not in (flag, "-") else word
            )
        capsys.readouterr()
        return Outcome(main(words), *capsys.readouterr())

    return run_line
