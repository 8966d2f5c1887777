"""What users pass to `fit`, `transform` and `evaluate`, as a table."""

import os
from typing import Any, TypeAlias, TypeGuard, cast

from pyspark.sql import DataFrame

from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.scans import ParquetScan
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError
from ldaspark.tables.memory import ArrowStream, memory_source
from ldaspark.tables.other_frames import is_polars

# A Spark DataFrame, `scan_parquet(...)`, or a table of pandas, Polars, pyarrow or DuckDB.
Dataset: TypeAlias = DataFrame | ParquetScan | Table | ArrowStream
ONE_TABLE = (
    "setFeaturesCols(['a', 'b']).fit(pandas.DataFrame(X, columns=['a', 'b']).assign(label=y))"
)


def as_table(dataset: Dataset) -> Table:
    if isinstance(dataset, Table):
        return dataset
    if isinstance(dataset, ParquetScan):
        return dataset._table
    if is_spark_frame(dataset):
        return FrameTable(dataset)
    if is_pandas_on_spark(dataset):
        return FrameTable(cast(Any, dataset).to_spark())
    if is_in_memory(dataset):
        return ScanTable(memory_source(dataset), InProcessRunner())
    remedy = f"Put the features and the label in one table, as in {ONE_TABLE}."
    if isinstance(dataset, str | os.PathLike):
        path = repr(os.fspath(dataset))
        remedy = f"Read the file first, as with pandas.read_csv({path}) or spark.read."
    raise InputError(
        "Expected a Spark DataFrame, scan_parquet(...), or a table of pandas, Polars or pyarrow, "
        f"not a {type(dataset).__name__}.",
        f"{remedy}",
    )


def is_in_memory(dataset: object) -> bool:
    if is_spark_frame(dataset):
        return False
    return is_polars(dataset) or hasattr(dataset, "__arrow_c_stream__")


def is_pandas_on_spark(dataset: object) -> bool:
    return hasattr(type(dataset), "to_spark")


def is_spark_frame(dataset: object) -> TypeGuard[DataFrame]:
    """Spark 3.5's Connect DataFrame is no subclass of the classic one."""
    return not isinstance(dataset, ParquetScan) and hasattr(type(dataset), "sparkSession")
