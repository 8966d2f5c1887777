"""The direct scan: Parquet files that Spark's executors read with pyarrow."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from ldaspark.engine.scorer import numbered_batch
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.spark.runner import SparkPartitions, spark_setting
from ldaspark.engine.spark.schemas import numbered_schema, spark_schema
from ldaspark.engine.table import ScanTable
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.features.layout import Layout
from ldaspark.files.listing import list_files, places_matching
from ldaspark.files.locating import Locate, locate_by_pyarrow, locate_without_hadoop
from ldaspark.files.table_logs import TableFormatError
from ldaspark.tables.formats.columnar import ColumnarSource, columnar_schema
from ldaspark.tables.formats.delta import open_delta
from ldaspark.tables.formats.opening import ReadOptions
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.source import Source


class ParquetScan:
    """What `scan_parquet` returns: a table that `fit`, `transform` and `evaluate` take.

    >>> import pandas as pd
    >>> pd.DataFrame({"id": range(4), "x": [1, 2, 8, 9], "label": [*"aabb"]}).to_parquet("rows")
    >>> scan = scan_parquet(spark, "rows")
    >>> model = LinearDiscriminantAnalysis(featuresCols=["x"]).fit(scan)
    >>> model.transform(scan.keep("id")).columns
    ['id', 'projection', 'rawPrediction', 'probability', 'prediction']
    """

    def __init__(self, table: ScanTable, spark: SparkSession) -> None:
        self._table = table
        self._spark = spark

    @property
    def sparkSession(self) -> SparkSession:
        """The session whose executors read it."""
        return self._spark

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return self._table.columns

    @property
    def schema(self) -> StructType:
        """The columns' types, as Spark's reader would give them."""
        return spark_schema(self._table.fields)

    @property
    def inputs(self) -> list[str]:
        """The paths that it was given."""
        return self._table.inputs

    @property
    def version(self) -> int | None:
        """The version of a Delta table."""
        return self._table.version

    def keep(self, *columns: str) -> "ParquetScan":
        """The same table, of which `transform` passes only these `columns` through."""
        return ParquetScan(self._table.keep(*columns), self._spark)

    def toDF(self) -> DataFrame:
        """The same rows as a DataFrame."""
        batches = self._table.batches(Layout(()), self.columns)
        assert isinstance(batches, SparkPartitions)
        batches = batches.map(lambda each: (numbered_batch(batch.columns) for batch in each))
        return batches.to_frame(numbered_schema(self._table.fields)).toDF(*self.columns)

    def __repr__(self) -> str:
        return f"ParquetScan(paths={self.inputs}, version={self.version})"


def scan_parquet(
    spark: SparkSession, *paths: str | os.PathLike[str], version: int | None = None
) -> ParquetScan:
    """Parquet files, folders or globs as a table that `fit`, `transform` and `evaluate` take.

    Executors read row groups with pyarrow, so feature values never cross the JVM. The rows are
    those of ``spark.read.parquet(*paths)``. The files are listed now, and read when used.

    Args:
        spark: a classic session, or one of Spark Connect.
        paths: files, folders or globs, or one Delta table, whose live rows are read.
        version: of that Delta table; by default its latest.
    """
    runner = runner_for(spark)
    uris = [os.fspath(path) for path in paths]
    settings = runner.hadoop_settings
    opening = partial(_open, uris, version, settings, with_session_settings(ReadOptions(), spark))
    if is_classic(spark) or not _are_the_clients(uris, settings):
        source, version = runner.beside_files(opening)
    else:
        source, version = opening(partial(locate_without_hadoop, settings=settings))
    return ParquetScan(ScanTable(source, runner, uris, version), spark)


def _are_the_clients(uris: Sequence[str], settings: Mapping[str, str]) -> bool:
    """Whether a Connect client sees them, as it does when it shares the server's disk."""
    try:
        return all(places_matching(locate_without_hadoop(uri, settings)) for uri in uris)
    except (ScanUnavailableError, OSError):
        return False


def _open(
    uris: Sequence[str],
    version: int | None,
    settings: Mapping[str, str],
    options: ReadOptions,
    locate: Locate,
) -> tuple[Source, int | None]:
    places = [locate(uri) for uri in uris]
    try:
        files = [file for place in places for file in list_files(place)]
    except TableFormatError as error:
        if error.format != "delta" or [error.table] != [place.path for place in places]:
            raise
        return open_delta(locate_by_pyarrow(uris[0], settings), settings, version)
    if version is not None:
        raise InputError(f"version is for a Delta table, which {', '.join(uris)} is not.")
    files = [file for file in files if file.size]
    if not files:
        raise InputError(f"There are no Parquet files in {', '.join(uris)}.")
    schema = columnar_schema(Parquet(), files, options.merge_schemas, options.infer_folders)
    return ColumnarSource(files=files, format=Parquet(), fields=schema), None


def with_session_settings(options: ReadOptions, spark: SparkSession) -> ReadOptions:
    """With the session's settings that decide what columns Parquet files have."""
    merge = spark_setting(spark, "spark.sql.parquet.mergeSchema", "false")
    infer = spark_setting(spark, "spark.sql.sources.partitionColumnTypeInference.enabled", "true")
    return replace(
        options, merge_schemas=merge.lower() == "true", infer_folders=infer.lower() == "true"
    )
