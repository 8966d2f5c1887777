"""Finding a stored result from a Spark session, which on Connect has no file system of its own."""

import os
import re
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from ldaspark.engine.spark.helper import is_classic
from ldaspark.files.locating import locate
from ldaspark.files.publish import check_replaceable
from ldaspark.files.systems import glob_escaped, refuse_credentials
from ldaspark.store.folders import (
    AbsentError,
    FileFolder,
    Folder,
    generation_number,
    obstacle_among,
)
from ldaspark.store.stored import ARRAYS

# Far more than a stored result has. They bound what a wrong path brings to the client.
_MOST_LINES = 100_000
_MOST_FILES = 10_000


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
class _ServerFolder(Folder):
    """Reads and writes through DataFrames, which take a glob to read but a plain path to write."""

    spark: SparkSession
    path: str

    def __str__(self) -> str:
        return self.path

    def read_arrays(self, generation: str | None) -> pa.Table | None:
        folder = glob_escaped(f"{self.path}/data/{generation or ''}")
        try:
            rows = self.spark.read.parquet(folder).collect()
        except AnalysisException:
            return None
        return pa.Table.from_pylist([row.asDict() for row in rows], ARRAYS)

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        files = self._files()
        before = self.read_metadata() if files else None
        is_empty_or_abandoned = all(file.startswith("data/generation-") for file in files)
        if not is_empty_or_abandoned:
            check_replaceable(self.path, obstacle_among(kind, before, files), overwrite)
        folders = {file.split("/")[1] for file in files if file.count("/") == 2}
        generations = [f"data/{folder}" for folder in folders if generation_number(folder)]
        self._add_generation(metadata, arrays, before, generations)

    def _metadata_lines(self) -> list[str]:
        if not self._files():
            raise AbsentError(f"{self.path} does not exist.")
        folder = glob_escaped(f"{self.path}/metadata")
        try:
            rows = self.spark.read.text(folder).limit(_MOST_LINES).collect()
        except AnalysisException:
            return []
        return [row[0] for row in rows]

    def _write_arrays(self, generation: str, arrays: pa.Table) -> None:
        rows = [tuple(row.values()) for row in arrays.to_pylist()]
        data = self.spark.createDataFrame(rows, "name string, start long, values array<double>")
        data.coalesce(1).write.parquet(f"{self.path}/data/{generation}")

    def _write_metadata(self, generation: str, line: str) -> None:
        self._one_line(line).write.mode("append").text(f"{self.path}/metadata")

    def _delete(self, entry: str) -> None:
        """DataFrames cannot delete, but they can replace a folder's contents with nothing."""
        self._one_line("").limit(0).write.mode("overwrite").text(f"{self.path}/{entry}")

    def _one_line(self, line: str) -> DataFrame:
        return self.spark.createDataFrame([(line,)], "value string").coalesce(1)

    def _files(self) -> list[str]:
        """Relative to the folder, as far as Spark lists them."""
        reader = self.spark.read.format("binaryFile").option("recursiveFileLookup", True)
        try:
            files = reader.load(glob_escaped(self.path)).where("length > 0")
            rows = files.select("path").limit(_MOST_FILES).collect()
        except AnalysisException as error:
            if "PATH_NOT_FOUND" not in str(error):
                raise
            return []
        own_name = f"/{self.path.rpartition('/')[2]}/"
        # Some versions of Spark give the paths URL-encoded.
        paths = [path if own_name in path else unquote(path) for (path,) in rows]
        return [_relative_path(path, own_name) for path in paths]


def _relative_path(path: str, folder: str) -> str:
    """What follows the folder's name, which may itself be data or metadata."""
    part_of_a_result = r"(?:meta)?data/(?:generation-[^/]*/)?[^/]+"
    match = re.fullmatch(f".*{re.escape(folder)}({part_of_a_result})", path, re.DOTALL)
    return match[1] if match else path.rpartition(folder)[2]
