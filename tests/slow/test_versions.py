"""Cross-sections of the tests again: on Spark Connect, the lowest versions and the newest Python.

The environment `lowest` has Spark 3.5.
"""

import re
import sys
import tomllib
from importlib.metadata import metadata

import pytest

from tests.helpers import ROOT
from tests.ml.test_exchange import exchange
from tests.slow.processes import environment, other_python, run

pytestmark = pytest.mark.slow

FLAGS = ["-q", "--tb=short", "--show-capture=no"]
# Between them these use every dependency and extra.
WITHOUT_SPARK = [
    "tests/cli/test_table_formats.py",
    "tests/core/methods/test_every_method.py",
    "tests/core/test_threads.py",
    "tests/ml/test_in_memory.py",
    "tests/report",
    "tests/store/test_stored.py",
    "tests/tables",
]


def test_a_cross_section_passes_on_each_spark_and_their_models_open_on_the_others(spark, tmp_path):
    models = tmp_path / "models"
    models.mkdir()
    exchange(spark, models, "classic")

    def run_tests(name, python, *paths, marks="every_spark and not slow", **settings):
        env = environment(False, LDASPARK_TEST_EXCHANGE=models / name, **settings)
        flags = [*FLAGS, f"--basetemp={tmp_path / name}"]
        chosen = ["-m", marks, *paths]
        done = run(python, "-m", "pytest", *flags, *chosen, cwd=ROOT, env=env, timeout=900)
        print(name, done.stdout.splitlines()[-1])

    connect = {"LDASPARK_TEST_CONNECT": "1"}
    run_tests("connect", sys.executable, "tests/ml", "tests/engine", **connect)
    through_hadoop = ["tests/slow/test_file_systems.py", "-k", "through_hadoop or ticket"]
    run_tests("connect", sys.executable, *through_hadoop, marks="slow", **connect)
    explained = "tests/engine/test_explained_plans.py"
    run_tests("connect", sys.executable, explained, marks="slow", **connect)
    run_tests("lowest", other_python("lowest"), *through_hadoop, marks="slow")
    run_tests("lowest", other_python("lowest"), "tests/ml", "tests/engine", marks="every_spark")
    run_tests("connect", sys.executable, "tests/ml/test_exchange.py", **connect)
    exchange(spark, models, "classic")
    assert {path.name for path in models.iterdir()} == {"classic", "connect", "lowest"}


@pytest.mark.parametrize("name", ["lowest", "newest"])
def test_a_cross_section_passes_without_spark(name, tmp_path):
    needs_no_jvm = "not slow and not xdist_group"  # conftest.py groups the tests that need one
    run_pytest(name, tmp_path, "-m", needs_no_jvm, *WITHOUT_SPARK)


def test_spark_fits_scores_and_saves_on_the_newest_python(tmp_path):
    (tmp_path / "models").mkdir()
    exchanged = tmp_path / "models" / "newest"
    run_pytest("newest", tmp_path, "tests/ml/test_exchange.py", LDASPARK_TEST_EXCHANGE=exchanged)
    assert exchanged.is_dir()


def run_pytest(name, folder, *arguments, **settings):
    env = environment(False, OPENBLAS_NUM_THREADS=1, **settings)
    flags = [*FLAGS, f"--basetemp={folder / name}"]
    run(other_python(name), "-m", "pytest", *flags, *arguments, cwd=ROOT, env=env)


def test_the_lowest_environment_has_each_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lock = (ROOT / "scripts" / "locks" / "lowest.txt").read_text()
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            pin = re.escape(requirement.replace(">=", "=="))
            assert re.search(rf"^{pin}(\.0)*$", lock, re.MULTILINE), requirement
    assert project["requires-python"] == f">=3.{minor_version('lowest')}"


def test_the_newest_python_is_the_last_that_pyspark_takes():
    classifiers = "\n".join(metadata("pyspark").get_all("Classifier"))
    assert minor_version("newest") == max(map(int, re.findall(r"Python :: 3\.(\d+)", classifiers)))


def minor_version(name):
    program = "import sys; print(sys.version_info.minor)"
    return int(run(other_python(name), "-c", program, cwd=ROOT).stdout)
