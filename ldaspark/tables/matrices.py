"""Arrow columns to float64 matrices, with the rows that cannot be used and why."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.data import Array, row_slices
from ldaspark.errors import counted
from ldaspark.tables.layout import Layout

Faults: TypeAlias = Counter[tuple[str, str]]  # rows by (column, what is wrong)

MISSING = "a null or NaN"
VECTOR_PARTS = ("values", "indices", "size")


@dataclass(frozen=True)
class Matrix:
    """The features of a run of rows. Those of an invalid row mean nothing."""

    rows: slice
    features: Array
    valid: Array
    faults: Faults


def matrices(batch: pa.RecordBatch, layout: Layout, cells_per_row: int = 1) -> Iterator[Matrix]:
    """Decode a batch of the numbers (as columns, arrays or vectors), then the categories."""
    assert layout.numbers is not None
    first_category = batch.num_columns - len(layout.levels)
    numbers = batch.select(range(first_category))
    width = layout.numbers + sum(len(levels) for levels in layout.levels.values())
    for rows in row_slices(batch.num_rows, max(width, cells_per_row)):
        faults: Faults = Counter()
        features, valid = _numbers(numbers[rows], layout, faults)
        parts = [features]
        for column, (name, levels) in enumerate(layout.levels.items(), first_category):
            indicators, known = _indicators(batch.column(column)[rows], name, levels, faults)
            parts.append(indicators)
            valid &= known
        features = np.hstack(parts) if layout.levels else features
        if layout.chosen is not None:
            features = features[:, layout.chosen]
        yield Matrix(rows, features, valid, +faults)


def vector_lengths(batch: pa.RecordBatch) -> Array:
    """The length of each vector or array in the first column, or -1 for a null."""
    values, _, sizes = _vector_parts(batch)
    lengths = _integers(pc.list_value_length(values))
    return lengths if sizes is None else np.where(_integers(sizes) >= 0, _integers(sizes), lengths)


def floats(column: pa.Array) -> Array:
    """Any numeric or boolean column as float64, with NaN for null."""
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def describe_faults(faults: Faults, most: int = 6) -> str:
    lines = [
        f"column {column!r} has {what} in {counted(rows, 'row')}"
        for (column, what), rows in sorted(faults.items(), key=lambda item: (-item[1], item[0]))
    ]
    return "; ".join(lines[:most] + [f"and {len(lines) - most} more"] * (len(lines) > most))


def _numbers(batch: pa.RecordBatch, layout: Layout, faults: Faults) -> tuple[Array, Array]:
    if not layout.columns:
        return np.empty((batch.num_rows, 0)), np.ones(batch.num_rows, dtype=bool)
    if pa.types.is_nested(batch.schema.field(0).type):
        features, valid = _unpack(batch, layout, faults)
    else:
        features, valid = _side_by_side(batch), np.ones(batch.num_rows, dtype=bool)

    # A row's sum is finite when all of it is, and BLAS finds that faster than isfinite does.
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(features @ np.ones(features.shape[1])))
    if len(suspects):
        for what, test in ((MISSING, np.isnan), ("an infinity", np.isinf)):
            found = test(features[suspects])
            valid[suspects] &= ~found.any(axis=1)
            counts = (found.any(axis=1, keepdims=True) if layout.packed else found).sum(axis=0)
            for column in np.flatnonzero(counts):
                faults[layout.columns[column], what] += int(counts[column])
    return features, valid


def _side_by_side(batch: pa.RecordBatch) -> Array:
    types = set(batch.schema.types)
    if types not in ({pa.float64()}, {pa.float32()}):
        return np.array([floats(column) for column in batch.columns]).T
    tensor = batch.to_tensor(null_to_nan=True, row_major=False)
    return tensor.to_numpy().astype(np.float64, copy=False)


def _unpack(batch: pa.RecordBatch, layout: Layout, faults: Faults) -> tuple[Array, Array]:
    """Make vectors dense; the place of one that is null or of another length stays zero."""
    width = layout.numbers or 0
    values, indices, sizes = _vector_parts(batch)
    lengths = vector_lengths(batch)
    valid = lengths == width
    if not valid.all():
        name = layout.columns[0]
        faults[name, MISSING] += int((lengths < 0).sum())
        faults[name, f"a length other than {width:,}"] += int((~valid & (lengths >= 0)).sum())

    elements = floats(values.flatten())
    if valid.all() and len(elements) == len(valid) * width:
        return elements.reshape(len(valid), width), valid

    stored = np.maximum(_integers(pc.list_value_length(values)), 0)
    row = np.repeat(np.arange(len(valid)), stored)
    column = np.arange(len(elements)) - np.repeat(np.cumsum(stored) - stored, stored)
    if indices is not None and sizes is not None:
        column[(_integers(sizes) >= 0)[row]] = indices.flatten().to_numpy()
    features, wanted = np.zeros((len(valid), width)), valid[row]
    features[row[wanted], column[wanted]] = elements[wanted]
    return features, valid


def _vector_parts(batch: pa.RecordBatch) -> tuple[pa.Array, pa.Array | None, pa.Array | None]:
    """Values, and if any are sparse ML vectors their indices and sizes, which only those fill."""
    column = batch.column(0)
    if not pa.types.is_struct(column.type):
        return column, None, None
    parts = dict(zip((field.name for field in column.type), column.flatten(), strict=True))
    values, indices, sizes = (parts[name] for name in VECTOR_PARTS)
    return (values, None, None) if sizes.null_count == len(sizes) else (values, indices, sizes)


def _indicators(
    column: pa.Array, name: str, levels: tuple[str, ...], faults: Faults
) -> tuple[Array, Array]:
    level = _integers(pc.index_in(column.cast(pa.string()), pa.array(levels, pa.string())))
    faults[name, MISSING] += column.null_count
    faults[name, "an unseen level"] += int((level < 0).sum()) - column.null_count
    return (level[:, None] == np.arange(1, len(levels))).astype(np.float64), level >= 0


def _integers(column: pa.Array) -> Array:
    return (column.fill_null(-1) if column.null_count else column).to_numpy()
