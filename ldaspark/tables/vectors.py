"""Columns of Spark's ML vectors, or of plain arrays, in Arrow.

An ML vector is a struct. A dense one has only `values`; a sparse one has `indices` and `size` too.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, Matrix
from ldaspark.tables.types import VECTOR_PARTS


class Entries(NamedTuple):
    """Every value that a column stores, with its row and its position in the vector."""

    rows: Array
    columns: Array
    values: pa.Array


def vector_lengths(vectors: pa.Array) -> Array:
    """The length of each vector or array, or -1 for a null."""
    values, _, sizes = _parts(vectors)
    lengths = _integers(pc.list_value_length(values))
    if sizes is None:
        return lengths
    return np.where(_integers(sizes) >= 0, _integers(sizes), lengths)


def stored_values(vectors: pa.Array) -> pa.Array:
    """The values of all rows, end to end."""
    values, _, _ = _parts(vectors)
    return values.flatten()


def vector_entries(vectors: pa.Array) -> Entries:
    values, indices, sizes = _parts(vectors)
    counts = np.maximum(_integers(pc.list_value_length(values)), 0)
    rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    sparse_columns = None if indices is None else indices.flatten().to_numpy()
    if sparse_columns is not None and len(sparse_columns) == len(rows):  # no vector is dense
        return Entries(rows, sparse_columns, values.flatten())

    row_starts = np.cumsum(counts) - counts
    columns = np.arange(len(rows)) - np.repeat(row_starts, counts)
    if sizes is not None:
        is_sparse = _integers(sizes) >= 0
        columns[is_sparse[rows]] = sparse_columns
    return Entries(rows, columns, values.flatten())


def sparse_vectors(rows: Matrix) -> pa.Array:
    """SciPy's sparse rows as ML vectors."""
    rows = rows.copy()
    rows.sum_duplicates()
    count, width = rows.shape
    starts = rows.indptr.astype(np.int32)
    values = pa.ListArray.from_arrays(starts, rows.data.astype(float))
    indices = pa.ListArray.from_arrays(starts, rows.indices.astype(np.int32))
    sizes = np.full(count, width, np.int32)
    return pa.StructArray.from_arrays([values, indices, sizes], VECTOR_PARTS)


def dense_lists(vectors: pa.Array) -> pa.Array:
    """ML vectors as lists of all their values."""
    lengths = np.maximum(vector_lengths(vectors), 0)
    starts = np.r_[0, np.cumsum(lengths)]
    entries = vector_entries(vectors)
    values = np.zeros(starts[-1])
    values[starts[entries.rows] + entries.columns] = entries.values.to_numpy(zero_copy_only=False)
    return pa.ListArray.from_arrays(starts.astype(np.int32), values, mask=vectors.is_null())


def _parts(vectors: pa.Array) -> tuple[pa.Array, pa.Array | None, pa.Array | None]:
    """The lists of values and, if any vector is sparse, the indices and the sizes."""
    if not pa.types.is_struct(vectors.type):
        return vectors, None, None
    names = [part.name for part in vectors.type]
    parts = dict(zip(names, vectors.flatten(), strict=True))
    if parts["size"].null_count == len(vectors):
        return parts["values"], None, None
    return parts["values"], parts["indices"], parts["size"]


def _integers(column: pa.Array) -> Array:
    """With -1 for null."""
    return (column.fill_null(-1) if column.null_count else column).to_numpy()
