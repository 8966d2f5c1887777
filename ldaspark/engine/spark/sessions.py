"""Questions that any kind of Spark session can answer."""

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession


def is_classic(spark: SparkSession) -> bool:
    return ".connect." not in type(spark).__module__


def setting(spark: SparkSession, key: str, otherwise: str) -> str:
    """Some platforms let a client read only a few settings."""
    try:
        return spark.conf.get(key, None) or otherwise
    except PySparkException:
        return otherwise
