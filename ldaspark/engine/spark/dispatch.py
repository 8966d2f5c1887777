"""Choosing the runner for a session."""

from pyspark.sql import SparkSession

from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.engine.spark.connect import ConnectRunner
from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.spark.runner import SparkRunner


def runner_for(spark: SparkSession) -> SparkRunner:
    return ClassicRunner(spark) if is_classic(spark) else ConnectRunner(spark)
