"""One Spark session for the whole run. LDASPARK_TEST_CONNECT=1 makes it a Spark Connect one."""

import gc
import os
import sys

import pytest
from hypothesis import settings

from tests.helpers import QUICK_JVM, ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # S3 is only ever a local stand-in
CONNECT = bool(os.environ.get("LDASPARK_TEST_CONNECT"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker runs all quick tests that need Spark, so that only one JVM starts."""
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("spark"))
    # The longest of the slow suites start first, so that the workers end together.
    items.sort(key=lambda item: item.path.stem not in ("test_yarn", "test_versions"))


def pytest_collection_finish():
    """Spare the garbage collector the millions of objects that the imports have made."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_runtest_setup(item):
    if CONNECT and item.get_closest_marker("classic"):
        pytest.skip("needs an RDD or a SparkContext, which Spark Connect lacks")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = SparkSession.builder.config(
        map={
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": "3g",
            "spark.driver.extraJavaOptions": QUICK_JVM,
            "spark.python.sql.dataFrameDebugging.enabled": "false",  # a JVM call for every column
            "spark.python.daemon.module": "tests.preloaded_daemon",
            "spark.executorEnv.PYTHONPATH": str(ROOT),
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.sql.shuffle.partitions": "2",
            "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
        }
    )
    session = (builder.remote if CONNECT else builder.master)("local[2]").getOrCreate()
    yield session
    session.stop()
