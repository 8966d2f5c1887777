"""The tests marked every_spark, again on Spark Connect and on Spark 3.5."""

import sys

import pytest

from tests.helpers import ROOT
from tests.ml.test_exchange import exchange
from tests.slow.processes import environment, other_python, run

pytestmark = pytest.mark.slow


def test_a_cross_section_passes_on_each_spark_and_their_models_open_on_the_others(spark, tmp_path):
    models = tmp_path / "models"
    models.mkdir()
    exchange(spark, models, "classic")

    def run_tests(name, python, *paths, marks="every_spark and not slow", **settings):
        env = environment(False, LDASPARK_TEST_EXCHANGE=models / name, **settings)
        flags = ["-q", "--tb=short", "--show-capture=no", f"--basetemp={tmp_path / name}"]
        chosen = ["-m", marks, *paths]
        done = run(python, "-m", "pytest", *flags, *chosen, cwd=ROOT, env=env, timeout=900)
        print(name, done.stdout.splitlines()[-1])

    connect = {"LDASPARK_TEST_CONNECT": "1"}
    run_tests("connect", sys.executable, "tests/ml", "tests/engine", **connect)
    run_tests("spark35", other_python("spark35"), "tests/ml", "tests/engine", marks="every_spark")
    run_tests("connect", sys.executable, "tests/ml/test_exchange.py", **connect)
    exchange(spark, models, "classic")
    assert {path.name for path in models.iterdir()} == {"classic", "connect", "spark35"}
