"""A table in this process's memory: pandas, or anything with Arrow's stream interface."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import pyarrow as pa

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.columnar import ColumnarSource
from ldaspark.tables.format import BATCH_ROWS, Pick
from ldaspark.tables.types import portable_type

if TYPE_CHECKING:
    import pandas as pd


class ArrowStream(Protocol):
    """A pyarrow Table, a Polars DataFrame, a DuckDB relation and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def as_arrow(table: Any) -> pa.Table:
    if is_pandas(table):
        return from_pandas(table)
    if isinstance(table, pa.Table):
        return table
    return pa.RecordBatchReader.from_stream(table).read_all()


def from_pandas(frame: "pd.DataFrame") -> pa.Table:
    """Without its index. A column of objects that Arrow has no type for is null and binary."""
    columns = [_from_series(values) for _, values in frame.items()]
    return pa.table(columns, [str(name) for name in frame.columns])


def memory_source(table: pa.Table) -> ColumnarSource:
    """The table stands in for one file, so that it is shared between tasks as a file would be."""
    fields = pa.schema(column.with_type(portable_type(column.type)) for column in table.schema)
    whole = FilePart("the table", max(table.get_total_buffer_size(), 1), pa.NativeFile)
    return ColumnarSource(files=[whole], format=_MemoryFormat(table), fields=fields)


@dataclass(frozen=True, eq=False)
class _MemoryFormat:
    table: pa.Table
    title = "a table"

    def schema(self, file: FilePart) -> pa.Schema:
        return self.table.schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        columns = pick(self.table.column_names)
        for name in columns:
            if len(self.table.schema.get_all_field_indices(name)) > 1:
                raise InputError(f"The table has the column {name!r} more than once.")
        start = round(max(file.start, 0) * len(self.table))
        stop = round(min(file.stop, 1) * len(self.table))
        yield from self.table.select(columns)[start:stop].to_batches(BATCH_ROWS)


def _from_series(values: "pd.Series") -> pa.Array:
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if _holds_ml_vectors(values):
        values = values.map(lambda vector: vector.toArray(), na_action="ignore")
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.nulls(len(values), pa.binary())


def _holds_ml_vectors(values: "pd.Series") -> bool:
    """As a column from Spark's `toPandas` may."""
    return values.dtype == object and hasattr(next(iter(values.dropna()), None), "toArray")
