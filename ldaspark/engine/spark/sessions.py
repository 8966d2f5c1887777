"""Questions that any kind of Spark session can answer."""

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession


def is_classic(spark: SparkSession) -> bool:
    return ".connect." not in type(spark).__module__


def spark_setting(spark: SparkSession, key: str, otherwise: str) -> str:
    """`otherwise` if it is not set, or if the platform does not let a client read it."""
    try:
        return spark.conf.get(key, None) or otherwise
    except PySparkException:
        return otherwise
