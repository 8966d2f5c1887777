"""How many deliberate faults in ldaspark/core do its tests notice?

    .venv/bin/python -m scripts.mutate [MUTANTS [SEED]]

Cosmic Ray makes the faults, in a copy of the project. Each meets the tests that run its line, those
named after its file first, for as long as a budget lasts. The survivors are printed as diffs.
"""

import ast
import difflib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from bisect import bisect
from collections.abc import Iterator
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from xml.etree import ElementTree

import coverage
import pytest
from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code

ROOT = Path(__file__).parent.parent
_BUDGET = 12.0  # seconds of tests for one mutant
_QUIET = ["-q", "-p", "no:cacheprovider", "-p", "no:xdist", "-p", "no:hypothesispytest"]


def sites() -> Iterator[tuple[Path, str, int, int]]:
    """Every fault that can be made: the file, the operator, its occurrence and the line."""
    operators = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    for path in sorted(Path("ldaspark/core").rglob("*.py")):
        nodes = list(ast_nodes(get_ast_from_path(path)))
        hints = _annotations(path)
        for name, kind in operators.items():
            places = (
                p for node in nodes if not kind.arguments() for p in kind().mutation_positions(node)
            )
            for occurrence, (start, _) in enumerate(places):
                if not any(first <= start < last for first, last in hints):
                    yield path, name, occurrence, start[0]


def _annotations(path: Path) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Type hints and the options of dataclasses, in which a fault changes no number."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    hints = [getattr(n, "annotation", None) or getattr(n, "returns", None) for n in nodes]
    hints += [d for n in nodes if isinstance(n, ast.ClassDef) for d in n.decorator_list]
    return [((h.lineno, h.col_offset), (h.end_lineno, h.end_col_offset)) for h in hints if h]


def measure() -> tuple[coverage.CoverageData, dict[str, float]]:
    """Which tests run each line, and the seconds that each takes."""
    flags = ["--cov=ldaspark/core", "--cov-context=test", "--cov-report=", "--junitxml=times.xml"]
    subprocess.run([sys.executable, "-m", "pytest", "tests/core", *_QUIET, *flags], check=True)
    covered = coverage.CoverageData()
    covered.read()
    return covered, {
        f"{case.attrib['classname'].replace('.', '/')}.py::{case.attrib['name']}": float(
            case.attrib["time"]
        )
        for case in ElementTree.parse("times.xml").iter("testcase")
    }


def survives(tests: list[str], seconds: float) -> bool:
    child = os.fork()
    if child:
        return os.waitpid(child, 0)[1] == 0
    signal.alarm(int(3 * seconds) + 20)  # a fault may loop for ever
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os._exit(pytest.main(["-x", "--tb=no", "--assert=plain", *_QUIET, *tests]))


def main(count: int = 300, seed: int = 0) -> None:
    covered, seconds = measure()
    for library in ("sklearn.datasets", "sklearn.metrics", "pandas", "scipy.stats"):
        import_module(library)  # once, and not in every child
    assert survives(sorted(seconds)[:5], 60), "the tests fail without any fault"
    survivors = 0
    drawn = random.Random(seed).sample(list(sites()), count)
    for number, (path, name, occurrence, line) in enumerate(drawn, 1):
        contexts = covered.contexts_by_lineno(str(path.resolve()))
        # A line that runs on import, or continues another, meets all the file's tests.
        ran = [c for c in contexts.get(line, []) if c] or [
            c for cs in contexts.values() for c in cs
        ]
        tests = sorted(
            {context.rpartition("|")[0] for context in ran} & seconds.keys(),
            key=lambda test: (f"test_{path.stem}.py" not in test, seconds[test], test),
        )
        tests = tests[: bisect(list(accumulate(map(seconds.__getitem__, tests))), _BUDGET) + 1]
        original = path.read_text()
        mutant = mutate_code(original, plugins.get_operator(name)(), occurrence)
        path.write_text(mutant)
        if survives(tests, sum(seconds[test] for test in tests)):
            survivors += 1
            changes = difflib.unified_diff(original.splitlines(), mutant.splitlines(), n=0)
            print(f"{number}: {path}:{line}", *list(changes)[3:], sep="\n", flush=True)
        path.write_text(original)
    print(f"{count - survivors} of {count} mutants died ({1 - survivors / count:.1%}).")


if __name__ == "__main__":
    sys.dont_write_bytecode = True
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
    os.environ.setdefault("LDASPARK_DATA", str(ROOT.parent / "shared" / "data"))
    with tempfile.TemporaryDirectory() as copy:
        for part in ("ldaspark", "tests"):
            shutil.copytree(ROOT / part, f"{copy}/{part}", ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        os.chdir(copy)
        sys.path.insert(0, copy)
        main(*map(int, sys.argv[1:]))
