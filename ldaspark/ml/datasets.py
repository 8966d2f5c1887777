"""What users pass to `fit`, `transform` and `evaluate`, as a table, and what they get back."""

import os
from typing import Any, TypeAlias, TypeGuard, cast

import pyarrow as pa
from pyspark.sql import DataFrame

from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.scans import ParquetScan
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError
from ldaspark.tables.conversion import as_portable, cells_of
from ldaspark.tables.memory import ArrowStream, LazyFrame, memory_source
from ldaspark.tables.other_frames import is_pandas, is_polars
from ldaspark.tables.types import portable_type

# A Spark DataFrame, `scan_parquet(...)`, or a table of pandas, Polars, pyarrow or DuckDB.
Dataset: TypeAlias = DataFrame | ParquetScan | Table | ArrowStream | LazyFrame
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
        remedy,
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


def with_outputs(table: Any, outputs: pa.Table, drop_unscored: bool) -> Any:
    """A table of pandas, which keeps its index, or of pyarrow, with these columns added."""
    is_scored = outputs.column(0).is_valid()
    if is_pandas(table):
        result = table.assign(**{name: cells_of(outputs[name]) for name in outputs.column_names})
        return result[is_scored.to_numpy()] if drop_unscored else result
    columns = [*table.columns, *outputs.columns]
    if drop_unscored:
        columns = [_filtered(column, is_scored) for column in columns]
    pairs = zip([*table.schema, *outputs.schema], columns, strict=True)
    fields = [field.with_type(column.type) for field, column in pairs]
    return pa.table(columns, schema=pa.schema(fields, table.schema.metadata))


def _filtered(column: pa.ChunkedArray, mask: pa.ChunkedArray) -> pa.ChunkedArray:
    try:
        return column.filter(mask)
    except pa.ArrowNotImplementedError:  # as for the string views of Polars
        chunks = [as_portable(chunk) for chunk in column.chunks]
        return pa.chunked_array(chunks, portable_type(column.type)).filter(mask)
