"""Arrow columns to float64 matrices, with the rows that cannot be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, row_slices
from ldaspark.core.limits import LEAST_SPARSE_WIDTH, MOST_DENSITY
from ldaspark.features.decoding.faults import (
    INFINITE,
    MISSING,
    UNSEEN,
    UNSEEN_SEGMENT,
    WORD,
    FaultCounts,
    RowFaults,
)
from ldaspark.features.decoding.parts import Inputs
from ldaspark.features.layout import AVERAGE, INVALID, Layout
from ldaspark.features.segments import NEW_VALUE
from ldaspark.features.values import level_codes
from ldaspark.tables.conversion import floats
from ldaspark.tables.numerals import Notation, numbers_in
from ldaspark.tables.types import is_text
from ldaspark.tables.vectors import stored_values, vector_entries, vector_lengths


@dataclass(frozen=True)
class DecodedRows:
    """The features of a run of a batch's rows. Those of an invalid row mean nothing."""

    rows: slice
    features: Matrix
    faults: RowFaults


def decode_features(
    batch: pa.RecordBatch,
    layout: Layout,
    cells_per_row: int = 1,
    keep_sparse: bool = False,
    filled: FaultCounts | None = None,
) -> Iterator[DecodedRows]:
    """Decode a batch of the layout's inputs.

    Runs are short enough for work that needs `cells_per_row` numbers for each row. They are dense,
    unless most values are zero and `keep_sparse` allows it. `filled` counts the values that the
    layout does not know, or puts another in place of.
    """
    filled = FaultCounts() if filled is None else filled
    inputs = Inputs.of(batch, layout)
    if not layout.segments:
        yield from _decode(inputs, layout, cells_per_row, keep_sparse, filled)
        return
    segments = _segment_numbers(inputs.segments, layout, filled)
    for decoded in _decode(inputs, layout, cells_per_row, False, filled):
        features = np.column_stack([decoded.features, segments[decoded.rows]])
        yield replace(decoded, features=features)


def _decode(
    inputs: Inputs, layout: Layout, cells_per_row: int, keep_sparse: bool, filled: FaultCounts
) -> Iterator[DecodedRows]:
    assert layout.numbers is not None
    count = len(inputs.numbers)
    numbers = _Numbers(inputs.numbers, layout, filled)
    categories = [
        Category.of(layout, index, column, filled) for index, column in enumerate(inputs.categories)
    ]
    width = layout.width + len(categories)
    stored_a_row = numbers.stored_a_row + len(categories)

    is_dense = width < LEAST_SPARSE_WIDTH or stored_a_row >= MOST_DENSITY * width
    if is_dense or layout.scaling:
        for rows in row_slices(count, max(width, cells_per_row)):
            yield _decode_dense(numbers, categories, rows, layout)
        return
    whole = _decode_sparse(numbers, categories, count, layout.chosen)
    cells = int(stored_a_row) if keep_sparse else whole.features.shape[1]
    for rows in row_slices(count, max(cells, cells_per_row)):
        features = whole.features[rows] if keep_sparse else whole.features[rows].toarray()
        yield DecodedRows(rows, features, whole.faults.take(rows))


def _segment_numbers(columns: Sequence[pa.Array], layout: Layout, filled: FaultCounts) -> Array:
    assert layout.segments is not None
    names = layout.segments.columns
    codes = layout.segments.codes(columns, layout.missing_words)
    numbers = layout.segments.numbers(codes)
    is_new_mix = numbers < 0
    for name, column, own in zip(names, columns, codes, strict=True):
        is_new = own == NEW_VALUE
        filled.note(name, UNSEEN_SEGMENT, is_new.sum(), column.filter(is_new))
        is_new_mix &= ~is_new
    filled.note(", ".join(names), UNSEEN_SEGMENT, is_new_mix.sum())
    return numbers


class _Filled(NamedTuple):
    numbers: Matrix
    flags: Matrix  # a column for each flagged number


class _Words(NamedTuple):
    cells: pa.Array
    is_word: Array


class _Numbers:
    """A batch's numeric features. Spark may send plain columns packed into one array."""

    def __init__(self, batch: pa.RecordBatch, layout: Layout, filled: FaultCounts) -> None:
        self._layout = layout
        self._filled = filled
        self._width = layout.numbers or 0
        self._words: dict[int, _Words] = {}  # by the number's position
        self._batch = self._without_text(batch) if pa.string() in batch.schema.types else batch
        dtypes = self._batch.schema.types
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
        is_null = is_missing.copy() if self._words else is_missing
        for number, words in self._words.items():
            is_word = words.is_word[rows]
            is_null[is_word, number] = False
            if layout.fills:
                values = words.cells[rows].filter(is_word)
                self._filled.note(layout.columns[number], WORD, len(values), values)
            else:
                faults.note(layout.columns[number], WORD, is_word, words.cells[rows])
        if layout.fills:
            features = np.where(is_missing, layout.fills.centres, features)
            self._count_filled(is_null.sum(axis=0))
        else:
            self._note(MISSING, is_null, faults)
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
        self._count_filled(np.bincount(numbers.indices[is_missing]))
        places = (numbers.indices, numbers.indptr)
        flags = sparse.csr_array((is_missing * 1.0, *places), numbers.shape)[:, list(fills.flagged)]
        flags.eliminate_zeros()
        values = np.where(is_missing, fills.centres[numbers.indices], numbers.data)
        return _Filled(sparse.csr_array((values, *places), numbers.shape), flags)

    def _without_text(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Words become NaN, and are kept aside."""
        columns = batch.columns
        for number, cells in enumerate(batch.columns):
            if is_text(cells.type):
                notation = self._layout.notations.get(self._layout.columns[number], Notation())
                values, is_word = numbers_in(cells, notation)
                columns[number] = pa.array(values)
                if is_word.any():
                    self._words[number] = _Words(cells, is_word)
        return pa.record_batch(columns, batch.schema.names)

    def _count_filled(self, cells: Array) -> None:
        """From the count for each number."""
        if self._layout.packed:
            cells = cells.sum(keepdims=True)
        for number in np.flatnonzero(cells):
            self._filled.note(self._layout.columns[number], MISSING, cells[number])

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


@dataclass(frozen=True, eq=False)
class Category:
    """A categorical column in one batch. The first level has no indicator."""

    name: str
    column: pa.Array
    codes: Array  # each row's position among the levels, or `INVALID` or `AVERAGE`
    is_missing: Array
    shares: Array  # of the levels; they matter only with fills

    @classmethod
    def of(cls, layout: Layout, index: int, column: pa.Array, filled: FaultCounts) -> "Category":
        """For the layout's category at this position. `filled` counts what is no level."""
        name = list(layout.levels)[index]
        levels = layout.levels[name]
        codes, is_missing = level_codes(column, pa.array(levels, pa.string()), layout.missing_words)
        if (codes < 0).any():
            fallbacks = layout.fallbacks(name)
            is_unseen = (codes < 0) & ~is_missing
            filled.note(name, MISSING, is_missing.sum() if layout.fills else 0)
            filled.note(name, UNSEEN, is_unseen.sum(), column.filter(is_unseen))
            others = np.where(is_missing, fallbacks.missing, fallbacks.unseen)
            codes = np.where(codes < 0, others, codes).astype(np.int32)
        if name in layout.dates:
            codes = np.where(codes < 0, codes, layout.codes_of(name)[codes])
        return cls(name, column, codes, is_missing, layout.shares_of(name))

    def dense(self, rows: slice, faults: RowFaults) -> Array:
        self._note_faults(rows, faults)
        codes = self.codes[rows, None]
        indicators = codes == np.arange(1, len(self.shares))
        is_average = codes == AVERAGE
        return np.where(is_average, self.shares[1:], indicators) if is_average.any() else indicators

    def sparse(self, faults: RowFaults) -> Matrix:
        self._note_faults(slice(None), faults)
        has_one = self.codes > 0
        columns = self.codes[has_one] - 1
        starts = np.r_[0, np.cumsum(has_one)].astype(np.int32)
        shape = (len(self.codes), len(self.shares[1:]))
        indicators = sparse.csr_array((np.ones(len(columns)), columns, starts), shape)
        is_average = self.codes[:, None] == AVERAGE
        if not is_average.any():
            return indicators
        return indicators + sparse.csr_array(is_average) @ sparse.csr_array(self.shares[None, 1:])

    def _note_faults(self, rows: slice, faults: RowFaults) -> None:
        is_invalid = self.codes[rows] == INVALID
        is_unseen = is_invalid & ~self.is_missing[rows]
        faults.note(self.name, MISSING, is_invalid & self.is_missing[rows])
        faults.note(self.name, UNSEEN, is_unseen, self.column[rows])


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
