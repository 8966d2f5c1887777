"""Spark's ML vectors in Arrow."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, Matrix
from ldaspark.tables.types import VECTOR_PARTS


def vector_lengths(batch: pa.RecordBatch) -> Array:
    """The length of each vector or array in the first column, or -1 for a null."""
    values, _, sizes = vector_parts(batch)
    lengths = _integers(pc.list_value_length(values))
    return lengths if sizes is None else np.where(_integers(sizes) >= 0, _integers(sizes), lengths)


def sparse_vectors(rows: Matrix) -> pa.Array:
    """SciPy's sparse rows as ML vectors."""
    rows = rows.copy()
    rows.sum_duplicates()
    starts = rows.indptr.astype(np.int32)
    lists = (
        pa.ListArray.from_arrays(starts, part)
        for part in (rows.data.astype(float), rows.indices.astype(np.int32))
    )
    return pa.StructArray.from_arrays(
        [*lists, np.full(rows.shape[0], rows.shape[1], np.int32)], VECTOR_PARTS
    )


def dense_lists(vectors: pa.Array) -> pa.Array:
    """ML vectors as lists of all their values."""
    batch = pa.record_batch([vectors], ["vectors"])
    lengths = np.maximum(vector_lengths(batch), 0)
    offsets = np.r_[0, np.cumsum(lengths)]
    row, column, elements = vector_entries(batch)
    values = np.zeros(offsets[-1])
    values[offsets[row] + column] = elements.to_numpy(zero_copy_only=False)
    return pa.ListArray.from_arrays(offsets.astype(np.int32), values, mask=vectors.is_null())


def vector_entries(batch: pa.RecordBatch) -> tuple[Array, Array, pa.Array]:
    """The row, the column and the value of every stored element."""
    values, indices, sizes = vector_parts(batch)
    stored = np.maximum(_integers(pc.list_value_length(values)), 0)
    row = np.repeat(np.arange(len(stored), dtype=np.int32), stored)
    if indices is not None and len(places := indices.flatten()) == len(row):  # none is dense
        return row, places.to_numpy(), values.flatten()
    column = np.arange(len(row)) - np.repeat(np.cumsum(stored) - stored, stored)
    if indices is not None and sizes is not None:
        column[(_integers(sizes) >= 0)[row]] = indices.flatten().to_numpy()
    return row, column, values.flatten()


def vector_parts(batch: pa.RecordBatch) -> tuple[pa.Array, pa.Array | None, pa.Array | None]:
    """Values, and if any are sparse ML vectors their indices and sizes, which only those fill."""
    column = batch.column(0)
    if not pa.types.is_struct(column.type):
        return column, None, None
    parts = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
    values, indices, sizes = (parts[name] for name in VECTOR_PARTS)
    return (values, None, None) if sizes.null_count == len(sizes) else (values, indices, sizes)


def _integers(column: pa.Array) -> Array:
    return (column.fill_null(-1) if column.null_count else column).to_numpy()
