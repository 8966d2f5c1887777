"""Finding a stored result from a Spark session, which on Connect has no file system of its own."""

import os
from dataclasses import dataclass

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession

from ldaspark.engine.spark import is_classic
from ldaspark.errors import InputError
from ldaspark.files.places import locate
from ldaspark.store.folders import FileFolder
from ldaspark.store.stored import Folder, kind_in


def folder_at(path: str | os.PathLike[str], spark: SparkSession | None = None) -> Folder:
    """The folder as the given or active session sees it; without one, as pyarrow does."""
    spark = spark or _running_session()
    if spark is None or is_classic(spark):
        return FileFolder(locate(path, spark))
    return _ServerFolder(spark, os.fspath(path))


def _running_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkException:
        return None


@dataclass(frozen=True)
class _ServerFolder:
    """Reads and writes through DataFrames. These cannot rename, so replacing is not atomic."""

    spark: SparkSession
    path: str

    def __str__(self) -> str:
        return self.path

    def read_metadata(self) -> str | None:
        if not self._files():
            raise InputError(f"{self.path} does not exist.")
        try:
            return "".join(
                row[0] for row in self.spark.read.text(f"{self.path}/metadata").collect()
            )
        except AnalysisException:
            return None

    def read_arrays(self) -> pa.Table | None:
        try:
            return self.spark.read.parquet(f"{self.path}/data").toArrow()
        except PySparkException:
            return None

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        if self._files():
            if kind_in(self.read_metadata()) != kind:
                raise InputError(
                    f"{self.path} exists and does not hold ldaspark's {kind}, so it is never "
                    "replaced. Choose another path."
                )
            if not overwrite:
                raise InputError(f"{self.path} exists. To replace it, use write().overwrite().")
        data = self.spark.createDataFrame(arrays, "name string, start long, values array<double>")
        data.coalesce(1).write.mode("overwrite").parquet(f"{self.path}/data")
        line = self.spark.createDataFrame([(metadata,)], "value string").coalesce(1)
        line.write.mode("overwrite").text(f"{self.path}/metadata")

    def _files(self) -> list[str]:
        reader = self.spark.read.format("binaryFile").option("recursiveFileLookup", True)
        try:
            return reader.load(self.path).inputFiles()
        except AnalysisException:
            return []
