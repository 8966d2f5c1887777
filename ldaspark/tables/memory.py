"""A table in this process's memory: pandas, or anything with Arrow's stream interface."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pyarrow as pa

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.columnar import ColumnarSource
from ldaspark.tables.types import portable

if TYPE_CHECKING:
    import pandas as pd

_BATCH_ROWS = 2**16


class ArrowStream(Protocol):
    """A pyarrow Table, a Polars DataFrame, a DuckDB relation and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def as_arrow(table: Any) -> pa.Table:
    if is_pandas(table):
        return from_pandas(table)
    return (
        table if isinstance(table, pa.Table) else pa.RecordBatchReader.from_stream(table).read_all()
    )


def from_pandas(frame: "pd.DataFrame") -> pa.Table:
    """Without its index. A column of objects that Arrow has no type for is null and binary."""
    columns = [_from_series(values) for _, values in frame.items()]
    return pa.table(columns, [str(name) for name in frame.columns])


def memory_source(table: pa.Table) -> ColumnarSource:
    fields = pa.schema(field.with_type(portable(field.type)) for field in table.schema)
    whole = FilePart("the table", max(table.get_total_buffer_size(), 1), pa.NativeFile)
    return ColumnarSource(files=[whole], format=_Memory(table), fields=fields)


@dataclass(frozen=True, eq=False)
class _Memory:
    table: pa.Table
    title = "a table"

    def schema(self, file: FilePart) -> pa.Schema:
        return self.table.schema

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        start, stop = (
            round(np.clip(edge, 0, 1) * len(self.table)) for edge in (file.start, file.stop)
        )
        columns = pick(self.table.column_names)
        if twice := [
            name for name in columns if len(self.table.schema.get_all_field_indices(name)) > 1
        ]:
            raise InputError(f"The table has the column {twice[0]!r} more than once.")
        yield from self.table.select(columns)[start:stop].to_batches(_BATCH_ROWS)


def _from_series(values: "pd.Series") -> pa.Array:
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if values.dtype == object and hasattr(next(iter(values.dropna()), None), "toArray"):
        values = values.map(lambda vector: vector.toArray(), na_action="ignore")  # from toPandas()
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.nulls(len(values), pa.binary())
