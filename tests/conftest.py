"""One Spark session for the whole run. LDASPARK_TEST_CONNECT=1 makes it a Spark Connect one."""

import os
import sys

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

os.environ["PYSPARK_PYTHON"] = sys.executable
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # S3 is only ever a local stand-in
CONNECT = bool(os.environ.get("LDASPARK_TEST_CONNECT"))


def pytest_collection_modifyitems(items):
    """The longest suites start first, so that parallel workers end together."""
    items.sort(key=lambda item: item.path.stem not in ("test_airflow", "test_versions"))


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
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",  # short jobs start faster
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
