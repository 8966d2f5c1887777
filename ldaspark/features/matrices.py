"""Arrow columns to float64 matrices, with the rows that cannot be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, row_slices
from ldaspark.core.limits import LEAST_SPARSE_WIDTH, MOST_DENSITY
from ldaspark.features.categories import Category
from ldaspark.features.faults import INFINITE, MISSING, RowFaults
from ldaspark.features.layout import Layout
from ldaspark.tables.conversion import floats
from ldaspark.tables.vectors import stored_values, vector_entries, vector_lengths


@dataclass(frozen=True)
class DecodedRows:
    """The features of a run of a batch's rows. Those of an invalid row mean nothing."""

    rows: slice
    features: Matrix
    faults: RowFaults


def decode_features(
    batch: pa.RecordBatch, layout: Layout, cells_per_row: int = 1, keep_sparse: bool = False
) -> Iterator[DecodedRows]:
    """Decode a batch of the numbers (as columns, arrays or vectors) and then the categories.

    Runs are short enough for work that needs `cells_per_row` numbers for each row. They are dense,
    unless most values are zero and `keep_sparse` allows it.
    """
    if layout.segments:
        yield from _with_segments(batch, layout, cells_per_row)
        return
    assert layout.numbers is not None
    first_category = batch.num_columns - len(layout.levels)
    numbers = _Numbers(batch.select(range(first_category)), layout)
    categories = [
        Category.of(layout, index, batch.column(first_category + index))
        for index in range(len(layout.levels))
    ]
    width = layout.width + len(categories)
    stored_a_row = numbers.stored_a_row + len(categories)

    is_dense = width < LEAST_SPARSE_WIDTH or stored_a_row >= MOST_DENSITY * width
    if is_dense or layout.scaling:
        for rows in row_slices(len(batch), max(width, cells_per_row)):
            yield _decode_dense(numbers, categories, rows, layout)
        return
    whole = _decode_sparse(numbers, categories, len(batch), layout.chosen)
    cells = int(stored_a_row) if keep_sparse else whole.features.shape[1]
    for rows in row_slices(len(batch), max(cells, cells_per_row)):
        features = whole.features[rows] if keep_sparse else whole.features[rows].toarray()
        yield DecodedRows(rows, features, whole.faults.take(rows))


def _with_segments(
    batch: pa.RecordBatch, layout: Layout, cells_per_row: int
) -> Iterator[DecodedRows]:
    """From a batch that ends with the segments' columns."""
    assert layout.segments is not None
    first = batch.num_columns - len(layout.segments.columns)
    segments = layout.segments.numbers(batch.columns[first:])
    plain = replace(layout, segments=None)
    for decoded in decode_features(batch.select(range(first)), plain, cells_per_row):
        features = np.column_stack([decoded.features, segments[decoded.rows]])
        yield replace(decoded, features=features)


class _Filled(NamedTuple):
    numbers: Matrix
    flags: Matrix  # a column for each flagged number


class _Numbers:
    """A batch's numeric features. Spark may send plain columns packed into one array."""

    def __init__(self, batch: pa.RecordBatch, layout: Layout) -> None:
        self._batch = batch
        self._layout = layout
        self._width = layout.numbers or 0
        dtypes = batch.schema.types
        self._is_packed = bool(dtypes) and pa.types.is_nested(dtypes[0])
        self._is_one_float_type = set(dtypes) in ({pa.float64()}, {pa.float32()})

    @property
    def stored_a_row(self) -> float:
        if not self._is_packed:
            return self._width
        return len(stored_values(self._batch.column(0))) / max(len(self._batch), 1)

    def dense(self, rows: slice, faults: RowFaults) -> _Filled:
        features = self._as_they_are(rows, faults)
        layout = self._layout
        # A row's sum is finite when all of it is, and BLAS finds that faster than isfinite does.
        with np.errstate(all="ignore"):
            if np.isfinite(features @ np.ones(features.shape[1])).all():
                return _Filled(features, np.zeros((len(features), len(layout.flagged))))
        is_missing = np.isnan(features)
        if layout.fills:
            features = np.where(is_missing, layout.fills.centres, features)
        else:
            self._note(MISSING, is_missing, faults)
        self._note(INFINITE, np.isinf(features), faults)
        return _Filled(features, is_missing[:, layout.flagged])

    def sparse(self, faults: RowFaults) -> _Filled:
        """Of all rows. An invalid vector has no entries."""
        if not self._is_packed:
            filled = self.dense(slice(0, len(self._batch)), faults)
            return _Filled(*map(sparse.csr_array, filled))
        numbers = self._sparse_as_they_are(faults)
        fills = self._layout.fills
        is_missing = np.isnan(numbers.data)
        if not (fills and is_missing.any()):
            return _Filled(numbers, sparse.csr_array((len(self._batch), len(self._layout.flagged))))
        places = (numbers.indices, numbers.indptr)
        flags = sparse.csr_array((is_missing * 1.0, *places), numbers.shape)[:, list(fills.flagged)]
        flags.eliminate_zeros()
        values = np.where(is_missing, fills.centres[numbers.indices], numbers.data)
        return _Filled(sparse.csr_array((values, *places), numbers.shape), flags)

    def _as_they_are(self, rows: slice, faults: RowFaults) -> Array:
        batch = self._batch[rows]
        if not self._layout.columns:
            return np.empty((len(batch), 0))
        if self._is_one_float_type:
            tensor = batch.to_tensor(null_to_nan=True, row_major=False)
            return tensor.to_numpy().astype(np.float64, copy=False)
        if self._is_packed:
            return self._unpack(batch.column(0), faults)
        return np.array([floats(column) for column in batch.columns]).T

    def _sparse_as_they_are(self, faults: RowFaults) -> Matrix:
        count = len(self._batch)
        vectors = self._batch.column(0)
        has_the_length = self._check_lengths(vectors, faults)
        rows, columns, stored = vector_entries(vectors)
        values = floats(stored)
        bad_entries = {
            INFINITE: np.isinf(values),
            "an index beyond its size": (columns < 0) | (columns >= self._width),
        }
        if not self._layout.fills:
            bad_entries[MISSING] = np.isnan(values)
        sources = np.zeros_like(columns) if self._layout.packed else columns
        for what, is_bad in bad_entries.items():
            for source in np.unique(sources[is_bad]):
                has_one = np.bincount(rows[is_bad & (sources == source)], minlength=count) > 0
                faults.note(self._layout.columns[source], what, has_the_length & has_one)
        if faults:
            kept = faults.valid[rows]
            rows = rows[kept]
            columns = columns[kept]
            values = values[kept]
        starts = np.searchsorted(rows, np.arange(count + 1, dtype=rows.dtype)).astype(np.int32)
        columns = columns.astype(np.int32, copy=False)
        return sparse.csr_array((values, columns, starts), shape=(count, self._width))

    def _unpack(self, vectors: pa.Array, faults: RowFaults) -> Array:
        """Make vectors dense; the row of one that is null or of another length stays zero."""
        shape = (len(vectors), self._width)
        has_the_length = self._check_lengths(vectors, faults)
        values = stored_values(vectors)
        if has_the_length.all() and len(values) == len(vectors) * self._width:
            return floats(values).reshape(shape)
        entries = vector_entries(vectors)
        kept = has_the_length[entries.rows]
        features = np.zeros(shape)
        features[entries.rows[kept], entries.columns[kept]] = floats(entries.values)[kept]
        return features

    def _check_lengths(self, vectors: pa.Array, faults: RowFaults) -> Array:
        """Note the vectors that are null or of another length, and give the mask of the rest."""
        name = self._layout.columns[0]
        lengths = vector_lengths(vectors)
        is_null = lengths < 0
        has_the_length = lengths == self._width
        faults.note(name, MISSING, is_null)
        faults.note(name, f"a length other than {self._width:,}", ~has_the_length & ~is_null)
        return has_the_length

    def _note(self, what: str, is_bad: Array, faults: RowFaults) -> None:
        """From a mask of the cells."""
        if self._layout.packed:
            is_bad = np.asarray(is_bad.any(axis=1, keepdims=True))
        for column in np.flatnonzero(is_bad.any(axis=0)):
            faults.note(self._layout.columns[column], what, is_bad[:, column])


def _decode_dense(
    numbers: _Numbers, categories: Sequence[Category], rows: slice, layout: Layout
) -> DecodedRows:
    faults = RowFaults(rows.stop - rows.start)
    features, flags = numbers.dense(rows, faults)
    if categories or layout.flagged:
        features = np.hstack([features, *(each.dense(rows, faults) for each in categories), flags])
    if layout.chosen is not None:
        features = features[:, layout.chosen]
    return DecodedRows(rows, layout.scaling(features) if layout.scaling else features, faults)


def _decode_sparse(
    numbers: _Numbers, categories: Sequence[Category], count: int, chosen: Sequence[int] | None
) -> DecodedRows:
    faults = RowFaults(count)
    features, flags = numbers.sparse(faults)
    if categories or flags.shape[1]:
        parts = [features, *(each.sparse(faults) for each in categories), flags]
        features = sparse.csr_array(sparse.hstack(parts, "csr"))
    if chosen is not None:
        features = features[:, np.array(chosen)]
    return DecodedRows(slice(0, count), features, faults)
