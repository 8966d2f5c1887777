"""What users pass to `fit`, `transform` and `evaluate`, as a table."""

from typing import Any, TypeAlias, TypeGuard, cast

import pyarrow as pa
from pyspark.sql import DataFrame

from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError
from ldaspark.tables.memory import ArrowStream, as_arrow, memory_source

# A Spark DataFrame, `scan_parquet(...)`, or a table of pandas, Polars, pyarrow or DuckDB.
Dataset: TypeAlias = DataFrame | Table | ArrowStream


def as_table(dataset: Dataset) -> Table:
    if isinstance(dataset, Table):
        return dataset
    if _is_spark_frame(dataset):
        return FrameTable(dataset)
    if is_pandas_on_spark(dataset):
        return FrameTable(cast(Any, dataset).to_spark())
    if is_in_memory(dataset):
        return table_in_memory(as_arrow(dataset))
    raise InputError(
        "Expected a Spark DataFrame, scan_parquet(...), or a table of pandas, Polars or "
        f"pyarrow, not a {type(dataset).__name__}."
    )


def table_in_memory(rows: pa.Table) -> ScanTable:
    return ScanTable(memory_source(rows), InProcessRunner())


def is_in_memory(dataset: object) -> bool:
    return not _is_spark_frame(dataset) and hasattr(dataset, "__arrow_c_stream__")


def is_pandas_on_spark(dataset: object) -> bool:
    return hasattr(type(dataset), "to_spark")


def _is_spark_frame(dataset: object) -> TypeGuard[DataFrame]:
    """Spark 3.5's Connect DataFrame is no subclass of the classic one."""
    return not isinstance(dataset, Table) and hasattr(type(dataset), "sparkSession")
