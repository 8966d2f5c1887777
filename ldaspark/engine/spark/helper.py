"""Bringing the JVM helper, files/FileServer.java, into a session."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession
from pyspark.sql.types import LongType

from ldaspark.errors import ScanUnavailableError

_FUNCTION = "ldaspark_file_server"
_has_helper: WeakKeyDictionary[SparkSession, bool] = WeakKeyDictionary()


def is_classic(spark: SparkSession) -> bool:
    return ".connect." not in type(spark).__module__


def ticket_sql(spark: SparkSession) -> str:
    """A column that lets its task read through Hadoop, or `ScanUnavailableError`."""
    if spark not in _has_helper:
        _has_helper[spark] = _add_helper(spark)
    if not _has_helper[spark]:
        raise ScanUnavailableError("the session refuses the jar that reads through Hadoop")
    return f"{_FUNCTION}()"


def _add_helper(spark: SparkSession) -> bool:
    jar = Path(_jar_folder().name, "ldaspark-file-server.jar")
    if not jar.exists():
        jar.write_bytes(files("ldaspark.files").joinpath("FileServer.jar").read_bytes())
    try:
        if is_classic(spark):
            spark.sql(f"ADD JAR '{jar.as_uri()}'")
        else:
            spark.addArtifact(str(jar))
        spark.udf.registerJavaFunction(_FUNCTION, "ldaspark.FileServer", LongType())
    except Exception:  # platforms refuse by errors of Spark, py4j and gRPC
        return False
    return True


@cache
def _jar_folder() -> TemporaryDirectory[str]:
    """It lasts as long as this process. The package's own copy may lie in a zip."""
    return TemporaryDirectory(prefix="ldaspark-")
