"""The direct scan: Parquet files that Spark's executors read with pyarrow."""

import os
from dataclasses import dataclass, field, replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from ldaspark.engine.scorer import numbered_batch
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.runner import SparkPartitions, SparkRunner
from ldaspark.engine.spark.schemas import numbered_schema, spark_schema
from ldaspark.engine.spark.sessions import spark_setting
from ldaspark.engine.table import ScanTable
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.files.listing import list_files
from ldaspark.files.places import locate_by_pyarrow
from ldaspark.files.table_logs import TableFormatError
from ldaspark.tables.formats.delta import open_delta
from ldaspark.tables.formats.opening import ReadOptions, open_source


@dataclass(frozen=True, eq=False)
class ParquetScan(ScanTable):
    """What `scan_parquet` returns."""

    runner: SparkRunner = field(repr=False)

    @property
    def sparkSession(self) -> SparkSession:
        return self.runner.spark

    @property
    def schema(self) -> StructType:
        return spark_schema(self.fields)

    def toDF(self) -> DataFrame:
        """The same rows as a DataFrame."""
        batches = self.batches(Layout(()), self.columns)
        assert isinstance(batches, SparkPartitions)
        batches = batches.map(lambda each: (numbered_batch(batch.columns) for batch in each))
        return batches.to_frame(numbered_schema(self.fields)).toDF(*self.columns)


def scan_parquet(
    spark: SparkSession, *paths: str | os.PathLike[str], version: int | None = None
) -> ParquetScan:
    """Parquet files, folders or globs as a table that `fit`, `transform` and `evaluate` take.

    Executors read row groups with pyarrow, so feature values never cross the JVM. The rows are
    those of ``spark.read.parquet(*paths)``. The files are listed now, and read when used. One
    path may be a Delta table, whose live rows are read at its latest `version` or the given one.

    Example::

        scan = scan_parquet(spark, "s3a://bucket/flowers")
        scores = lda.fit(scan).transform(scan.keep("id"))
    """
    runner = runner_for(spark)
    uris = [os.fspath(path) for path in paths]
    places = [locate_by_pyarrow(uri, runner.hadoop_settings) for uri in uris]
    try:
        files = [file for place in places for file in list_files(place.system, place.path)]
    except TableFormatError as error:
        if error.format != "delta" or [error.table] != [place.path for place in places]:
            raise
        source, version = open_delta(places[0], runner.hadoop_settings, version)
        return ParquetScan(source, runner, uris, version)
    if version is not None:
        raise InputError(f"version is for a Delta table, which {', '.join(uris)} is not.")
    files = [file for file in files if file.size]
    if not files:
        raise InputError(f"There are no Parquet files in {', '.join(uris)}.")
    options = with_session_settings(ReadOptions(), spark)
    parquet, _ = open_source("parquet", files, options, runner.survey)
    return ParquetScan(parquet, runner, uris)


def with_session_settings(options: ReadOptions, spark: SparkSession) -> ReadOptions:
    """With the session's settings that decide what columns Parquet files have."""
    merge = spark_setting(spark, "spark.sql.parquet.mergeSchema", "false")
    infer = spark_setting(spark, "spark.sql.sources.partitionColumnTypeInference.enabled", "true")
    return replace(
        options, merge_schemas=merge.lower() == "true", infer_folders=infer.lower() == "true"
    )
