"""Each table format in a Spark of its own, since its jars must be there from the start."""

import sys

import pytest

from tests.helpers import ROOT
from tests.slow.processes import PROGRAMS, environment, other_python, run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("format", ["delta", "iceberg"])
def test_a_table_format(format, tmp_path):
    python = sys.executable if format == "delta" else other_python("iceberg")
    flags = ["-q", "--tb=short", "--show-capture=no", f"--basetemp={tmp_path / 'suite'}"]
    env = environment(False, LDASPARK_TEST_FORMAT=format)
    suite = PROGRAMS / "lakehouse_suite.py"
    run(python, "-m", "pytest", *flags, suite, cwd=ROOT, env=env, timeout=1200)
