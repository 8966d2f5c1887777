"""Finding a stored result from a Spark session, which on Connect has no file system of its own."""

import os
import re
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import SparkSession

from ldaspark.engine.spark.sessions import is_classic
from ldaspark.errors import InputError
from ldaspark.files.places import locate
from ldaspark.files.publish import check_replaceable
from ldaspark.files.systems import escaped, refuse_credentials
from ldaspark.store import generations
from ldaspark.store.folders import FileFolder, obstacle_among
from ldaspark.store.stored import ARRAYS, Folder


def folder_at(path: str | os.PathLike[str], spark: SparkSession | None = None) -> Folder:
    """The folder as the given or active session sees it; without one, as pyarrow does."""
    spark = spark or _running_session()
    if spark is None or is_classic(spark):
        return FileFolder(locate(path, spark))
    refuse_credentials(os.fspath(path))
    return _ServerFolder(spark, os.fspath(path).rstrip("/"))


def _running_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkException:
        return None


@dataclass(frozen=True)
class _ServerFolder:
    """Reads and writes through DataFrames, which take a glob to read but a plain path to write."""

    spark: SparkSession
    path: str

    def __str__(self) -> str:
        return self.path

    def read_metadata(self) -> str | None:
        if not self._files():
            raise InputError(f"{self.path} does not exist.")
        try:
            rows = self.spark.read.text(escaped(f"{self.path}/metadata")).limit(100_000).collect()
        except AnalysisException:
            return None
        return generations.current(row[0] for row in rows)

    def read_arrays(self, generation: str | None) -> pa.Table | None:
        try:
            rows = self.spark.read.parquet(
                escaped(f"{self.path}/data/{generation or ''}")
            ).collect()
        except AnalysisException:
            return None
        return pa.Table.from_pylist([row.asDict() for row in rows], ARRAYS)

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        files = self._files()
        before = self.read_metadata() if files else None
        if not all(name.startswith("data/generation-") for name in files):
            check_replaceable(self.path, obstacle_among(kind, before, files), overwrite)
        name, metadata = generations.following(metadata, before)
        rows = [tuple(row.values()) for row in arrays.to_pylist()]
        data = self.spark.createDataFrame(rows, "name string, start long, values array<double>")
        data.coalesce(1).write.parquet(f"{self.path}/data/{name}")
        line = self.spark.createDataFrame([(metadata,)], "value string").coalesce(1)
        line.write.mode("append").text(f"{self.path}/metadata")
        # DataFrames cannot delete, but they can replace a folder's contents with nothing.
        for old in {file.split("/")[1] for file in files if file.count("/") == 2}:
            if 0 < generations.number_of(old) < generations.number_of(name):
                line.limit(0).write.mode("overwrite").text(f"{self.path}/data/{old}")

    def _files(self) -> list[str]:
        """Relative to the folder, as far as Spark lists them."""
        reader = self.spark.read.format("binaryFile").option("recursiveFileLookup", True)
        try:
            rows = (
                reader.load(escaped(self.path))
                .where("length > 0")
                .select("path")
                .limit(10_000)
                .collect()
            )
        except AnalysisException as error:
            if "PATH_NOT_FOUND" not in str(error):
                raise
            return []
        own = f"/{self.path.rpartition('/')[2]}/"
        return [_below(row[0] if own in row[0] else unquote(row[0]), own) for row in rows]


def _below(path: str, folder: str) -> str:
    """What follows the folder's name, which may itself be data or metadata."""
    ours = re.fullmatch(
        rf".*{re.escape(folder)}((?:meta)?data/(?:generation-[^/]*/)?[^/]+)", path, re.DOTALL
    )
    return ours[1] if ours else path.rpartition(folder)[2]
