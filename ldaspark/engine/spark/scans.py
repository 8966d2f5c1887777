"""The direct scan: Parquet files that Spark's executors read with pyarrow."""

import os
from dataclasses import dataclass, field

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from ldaspark.engine.scorer import numbered_batch
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.frames import numbered, spark_schema
from ldaspark.engine.spark.runner import SparkPartitions, SparkRunner
from ldaspark.engine.spark.sessions import setting
from ldaspark.engine.table import Scan
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.files.listing import list_files
from ldaspark.files.places import reach_directly
from ldaspark.files.table_logs import TableFormatError
from ldaspark.tables.delta import open_delta
from ldaspark.tables.formats import ReadOptions, open_source


@dataclass(frozen=True, eq=False)
class ParquetScan(Scan):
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
        return batches.to_frame(numbered(self.fields)).toDF(*self.columns)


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
    runner, uris = runner_for(spark), [os.fspath(path) for path in paths]
    places = [reach_directly(uri, runner.hadoop_settings) for uri in uris]
    try:
        files = [file for p in places for file in list_files(p.system, p.path) if file.size]
    except TableFormatError as error:
        if error.format != "delta" or [error.table] != [place.path for place in places]:
            raise
        source, version = open_delta(places[0], runner.hadoop_settings, version)
        return ParquetScan(source, runner, uris, version)
    if version is not None:
        raise InputError(f"version is for a Delta table, which {', '.join(uris)} is not.")
    if not files:
        raise InputError(f"There are no Parquet files in {', '.join(uris)}.")
    return ParquetScan(
        open_source("parquet", files, session_options(spark), runner.survey)[0], runner, uris
    )


def session_options(spark: SparkSession) -> ReadOptions:
    """The session's settings that decide what columns Parquet files have."""
    merge = setting(spark, "spark.sql.parquet.mergeSchema", "false")
    infer = setting(spark, "spark.sql.sources.partitionColumnTypeInference.enabled", "true")
    return ReadOptions(merge_schemas=merge.lower() == "true", infer_folders=infer.lower() == "true")
