"""Arrow columns to float64 matrices, with the rows that cannot be used and why."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, row_slices
from ldaspark.errors import counted
from ldaspark.features.layout import Layout
from ldaspark.features.values import floats, level_places
from ldaspark.tables.vectors import vector_entries, vector_lengths, vector_parts

Faults: TypeAlias = Counter[tuple[str, str]]  # rows by (column, what is wrong)

Flaws: TypeAlias = dict[tuple[str, str], Array]  # the same, as a mask of the rows

MISSING = "a null or NaN"
_LEAST_SPARSE_WIDTH, _MOST_DENSITY = 64, 0.05  # beyond these, BLAS on the zeros is faster


@dataclass(frozen=True)
class DecodedRows:
    """The features of a run of rows. Those of an invalid row mean nothing."""

    rows: slice
    features: Matrix
    flaws: Flaws

    @property
    def valid(self) -> Array:
        return flawless(self.flaws, self.features.shape[0])

    @property
    def faults(self) -> Faults:
        return Counter({fault: int(mask.sum()) for fault, mask in self.flaws.items()})


def flawless(flaws: Flaws, rows: int) -> Array:
    return ~reduce(np.logical_or, flaws.values(), np.zeros(rows, dtype=bool))


def note(flaws: Flaws, column: str, what: str, mask: Array) -> None:
    if mask.any():
        flaws[column, what] = flaws.get((column, what), False) | mask


def matrices(
    batch: pa.RecordBatch, layout: Layout, cells_per_row: int = 1, keep_sparse: bool = False
) -> Iterator[DecodedRows]:
    """Decode a batch of the numbers (as columns, arrays or vectors), then the categories."""
    assert layout.numbers is not None
    first_category = batch.num_columns - len(layout.levels)
    numbers = batch.select(range(first_category))
    is_uniform = set(numbers.schema.types) in ({pa.float64()}, {pa.float32()})
    width = layout.numbers + sum(len(levels) for levels in layout.levels.values())
    categories = {
        name: level_places(batch.column(column), pa.array(levels, pa.string()))
        for column, (name, levels) in enumerate(layout.levels.items(), first_category)
    }
    is_packed = bool(layout.columns) and pa.types.is_nested(numbers.schema.field(0).type)
    stored = (
        len(vector_parts(numbers)[0].flatten()) / max(len(batch), 1)
        if is_packed
        else layout.numbers
    )
    if width >= _LEAST_SPARSE_WIDTH and stored + len(categories) < _MOST_DENSITY * width:
        flaws: Flaws = {}
        whole = (
            _sparse_numbers(numbers, layout, flaws)
            if is_packed
            else _numbers(numbers, layout, is_uniform, flaws)
        )
        whole = _with_indicators(sparse.csr_array(whole), layout, categories, flaws)
        cells = int(stored) + len(categories) if keep_sparse else whole.shape[1]
        for rows in row_slices(batch.num_rows, max(cells, cells_per_row)):
            own = {fault: mask[rows] for fault, mask in flaws.items() if mask[rows].any()}
            yield DecodedRows(rows, whole[rows] if keep_sparse else whole[rows].toarray(), own)
        return
    for rows in row_slices(batch.num_rows, max(width, cells_per_row)):
        flaws = {}
        parts = [_numbers(numbers[rows], layout, is_uniform, flaws)]
        for name, (places, missing) in categories.items():
            _note_levels(flaws, name, places[rows], missing[rows])
            parts.append(places[rows, None] == np.arange(1, len(layout.levels[name])))
        features = np.hstack(parts) if categories else parts[0]
        yield DecodedRows(
            rows, features if layout.chosen is None else features[:, layout.chosen], flaws
        )


def describe_faults(faults: Faults, most: int = 6) -> str:
    lines = [
        f"column {column!r} has {what} in {counted(rows, 'row')}"
        for (column, what), rows in sorted(faults.items(), key=lambda item: (-item[1], item[0]))
    ]
    return "; ".join(lines[:most] + [f"and {len(lines) - most} more"] * (len(lines) > most))


def _numbers(batch: pa.RecordBatch, layout: Layout, is_uniform: bool, flaws: Flaws) -> Array:
    if not layout.columns:
        return np.empty((batch.num_rows, 0))
    if is_uniform:
        tensor = batch.to_tensor(null_to_nan=True, row_major=False)
        features = tensor.to_numpy().astype(np.float64, copy=False)
    elif pa.types.is_nested(batch.schema.field(0).type):
        features = _unpack(batch, layout, flaws)
    else:
        features = np.array([floats(column) for column in batch.columns]).T

    # A row's sum is finite when all of it is, and BLAS finds that faster than isfinite does.
    with np.errstate(all="ignore"):
        if np.isfinite(features @ np.ones(features.shape[1])).all():
            return features
    for what, test in ((MISSING, np.isnan), ("an infinity", np.isinf)):
        found = np.asarray(
            test(features).any(axis=1, keepdims=True) if layout.packed else test(features)
        )
        for column in np.flatnonzero(found.any(axis=0)):
            note(flaws, layout.columns[column], what, found[:, column])
    return features


def _note_levels(flaws: Flaws, name: str, places: Array, missing: Array) -> None:
    note(flaws, name, MISSING, missing)
    note(flaws, name, "an unseen level", (places < 0) & ~missing)


def _with_indicators(
    numbers: Matrix, layout: Layout, categories: Mapping[str, tuple[Array, Array]], flaws: Flaws
) -> Matrix:
    parts = [numbers]
    for name, (places, missing) in categories.items():
        _note_levels(flaws, name, places, missing)
        columns, starts = places[places > 0] - 1, np.r_[0, np.cumsum(places > 0)].astype(np.int32)
        shape = len(places), len(layout.levels[name]) - 1
        parts.append(sparse.csr_array((np.ones(len(columns)), columns, starts), shape))
    whole = sparse.csr_array(sparse.hstack(parts, "csr")) if categories else numbers
    return whole if layout.chosen is None else whole[:, np.array(layout.chosen)]


def _sparse_numbers(batch: pa.RecordBatch, layout: Layout, flaws: Flaws) -> Matrix:
    width, name = layout.numbers or 0, layout.columns[0]
    valid = _have_the_length(batch, layout, flaws)
    row, column, values = vector_entries(batch)
    elements = floats(values)
    outside = (column < 0) | (column >= width)
    for what, found in (
        (MISSING, np.isnan(elements)),
        ("an infinity", np.isinf(elements)),
        ("an index beyond its size", outside),
    ):
        note(flaws, name, what, valid & (np.bincount(row[found], minlength=len(valid)) > 0))
    if flaws:
        wanted = flawless(flaws, len(valid))[row]
        row, column, elements = row[wanted], column[wanted], elements[wanted]
    starts = np.searchsorted(row, np.arange(len(valid) + 1, dtype=row.dtype)).astype(np.int32)
    return sparse.csr_array(
        (elements, column.astype(np.int32, copy=False), starts), (len(valid), width)
    )


def _have_the_length(batch: pa.RecordBatch, layout: Layout, flaws: Flaws) -> Array:
    lengths, width = vector_lengths(batch), layout.numbers or 0
    note(flaws, layout.columns[0], MISSING, lengths < 0)
    note(
        flaws,
        layout.columns[0],
        f"a length other than {width:,}",
        (lengths != width) & (lengths >= 0),
    )
    return lengths == width


def _unpack(batch: pa.RecordBatch, layout: Layout, flaws: Flaws) -> Array:
    """Make vectors dense; the place of one that is null or of another length stays zero."""
    width, valid = layout.numbers or 0, _have_the_length(batch, layout, flaws)
    elements = vector_parts(batch)[0].flatten()
    if valid.all() and len(elements) == len(valid) * width:
        return floats(elements).reshape(len(valid), width)

    row, column, values = vector_entries(batch)
    elements = floats(values)
    features, wanted = np.zeros((len(valid), width)), valid[row]
    features[row[wanted], column[wanted]] = elements[wanted]
    return features
