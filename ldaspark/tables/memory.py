"""A table in this process's memory: pandas, Polars, or anything with Arrow's stream interface."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, positions
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.conversion import floats
from ldaspark.tables.formats.columnar import BATCH_ROWS, ColumnarSource, Format, Pick
from ldaspark.tables.other_frames import (
    from_pandas,
    from_polars,
    from_series,
    is_pandas,
    is_polars,
    sparse_columns,
)
from ldaspark.tables.source import Read, Request
from ldaspark.tables.types import PERIOD, is_text, portable_field, with_ticks_of
from ldaspark.tables.vectors import sparse_vectors


class ArrowStream(Protocol):
    """A pyarrow Table, a Polars DataFrame, a DuckDB relation and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class LazyFrame(Protocol):
    """Of Polars."""

    def collect_schema(self) -> Any: ...


def rereadable(table: Any) -> Any:
    """As pandas or as a pyarrow Table, since a stream can be read only once."""
    if is_pandas(table) or isinstance(table, pa.Table):
        return table
    if is_polars(table):
        return from_polars(table)
    return pa.RecordBatchReader.from_stream(table).read_all()


def memory_source(table: Any) -> ColumnarSource:
    """The table stands in for one file, so that it is shared between tasks as a file would be."""
    table = rereadable(table)
    if is_pandas(table):
        format = _MemoryFormat(from_pandas(table), sparse_columns(table))
    else:
        format = _MemoryFormat(table, {})
    fields = pa.schema(map(_field_of, format.table.schema))
    whole = FilePart("the table", max(format.table.get_total_buffer_size(), 1), pa.NativeFile)
    return _MemorySource(files=[whole], format=format, fields=fields)


@dataclass(frozen=True, eq=False)
class _MemoryFormat(Format):
    table: pa.Table
    sparse: Mapping[str, Any]  # pandas' sparse columns, which `table` has only in name
    title = "a table"

    def schema(self, file: FilePart) -> pa.Schema:
        return self.table.schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        columns = pick(self.table.column_names)
        for name in columns:
            if len(self.table.schema.get_all_field_indices(name)) > 1:
                raise InputError(f"The table has the column {name!r} more than once.")
        rows = self.rows_of(file)
        part = self.table.select(columns)[rows]
        for index, name in enumerate(columns):
            if name in self.sparse:
                part = part.set_column(index, name, from_series(self.sparse[name].iloc[rows]))
        yield from part.to_batches(BATCH_ROWS)

    def rows_of(self, file: FilePart) -> slice:
        count = len(self.table)
        return slice(round(max(file.start, 0) * count), round(min(file.stop, 1) * count))


@dataclass(frozen=True, eq=False, kw_only=True)
class _MemorySource(ColumnarSource):
    format: _MemoryFormat

    def reader(self, request: Request) -> Read:
        """Numbers of which some are sparse come packed, as one column of sparse vectors."""
        columns = {
            name: self.format.sparse[name].array
            for name in request.numbers[1:]  # the first is read plainly, and so counts the rows
            if name in self.format.sparse and self.format.sparse[name].dtype.fill_value == 0
        }
        texts = {column.name for column in self.fields if is_text(column.type)}
        if not columns or texts.intersection(request.numbers):
            return super().reader(request)
        plain = [name for name in request.numbers if name not in columns]
        read = super().reader(replace(request, numbers=plain))
        order = positions(request.numbers, [*plain, *columns])
        matrix = _sparse_matrix(list(columns.values()), len(self.format.table))
        return partial(self._read_packed, read, matrix, order)

    def _read_packed(
        self, read: Read, matrix: sparse.csr_array, order: Array, file: FilePart
    ) -> Iterator[pa.RecordBatch]:
        plain = len(order) - matrix.shape[1]
        start = self.format.rows_of(file).start
        for batch in read(file):
            dense = np.array([floats(column) for column in batch.columns[:plain]]).T
            parts = [sparse.csr_array(dense), matrix[start : start + len(batch)]]
            vectors = sparse_vectors(sparse.hstack(parts, "csr")[:, order])
            yield pa.record_batch(
                [vectors, *batch.columns[plain:]], batch.schema.names[plain - 1 :]
            )
            start += len(batch)


def _sparse_matrix(columns: Sequence[Any], rows: int) -> sparse.csr_array:
    values = np.concatenate([column.sp_values for column in columns], dtype=float)
    row_numbers = np.concatenate([column.sp_index.indices for column in columns])
    starts = np.cumsum([0, *(column.npoints for column in columns)])
    return sparse.csc_array((values, row_numbers, starts), (rows, len(columns))).tocsr()


def _field_of(column: pa.Field) -> pa.Field:
    is_period = getattr(column.type, "extension_name", None) == "pandas.period"
    return with_ticks_of(portable_field(column), PERIOD) if is_period else portable_field(column)
