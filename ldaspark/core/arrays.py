"""Small operations on arrays that many parts of the mathematics need."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # n x d: an array, or SciPy's csr_array

FEW_CLASSES = 24  # up to here a dense indicator matrix beats a sparse one
_CACHE_CELLS = 2**18  # 2 MiB of doubles, about what one core's cache holds
_BLAS_ROWS = 1024  # with fewer rows, a matrix product waits for memory
_MOST_CELLS = 16 * _CACHE_CELLS  # bounds the memory of a run of very wide rows


def take_rows(features: Matrix, rows: Array | slice) -> Matrix:
    """``features[rows]``, in the same memory order, since transposing costs more than taking."""
    if isinstance(rows, slice) or rows.dtype == bool:
        return features[rows]
    if sparse.issparse(features) or not features.flags.f_contiguous:
        return features[rows]
    return features.T.take(rows, axis=1).T


def positions(items: Sequence[Any], among: Sequence[Any]) -> Array:
    """Each item's position in `among`, or -1 if it is not there."""
    index = {item: position for position, item in enumerate(among)}
    return np.array([index.get(item, -1) for item in items], dtype=np.intp)


def row_slices(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut rows into runs that stay in the CPU's cache, yet are long enough to keep BLAS busy."""
    width = max(cells_per_row, 1)
    rows_for_cache = _CACHE_CELLS // width
    rows_for_blas = min(_BLAS_ROWS, _MOST_CELLS // width)
    step = max(rows_for_cache, rows_for_blas, 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def rows_by_code(codes: Array) -> Iterator[tuple[int, Array]]:
    """Each code that occurs, ascending, with the positions of the rows that have it."""
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order])) + 1
    for rows in np.split(order, starts):
        if len(rows):
            yield int(codes[rows[0]]), rows


def pairwise_squared_distances(rows: Array, others: Array) -> Array:
    """n x m values of |a - b|^2 = |a|^2 - 2 a'b + |b|^2. Centre the rows first, or this cancels."""
    distances = rows @ (-2 * others.T)
    distances += np.einsum("ij,ij->i", rows, rows)[:, None]
    distances += np.einsum("ij,ij->i", others, others)
    return np.maximum(distances, 0, out=distances)


def log_softmax(scores: Array) -> Array:
    """n x K log probabilities from scores that lack each row's normalising constant."""
    shifted = scores - scores.max(axis=1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))


def inverse_roots(values: Array) -> Array:
    """1 / sqrt(value), or 0 where the value is 0."""
    return np.divide(1.0, np.sqrt(values), out=np.zeros_like(values), where=values > 0)


def ranks_in_runs(ascending: Array) -> Array:
    """0, 1, 2 and so on, from the start of each run of equal values."""
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def class_sums(values: Array, codes: Array, classes: int, weights: Array) -> Array:
    """The weighted sum of each class's rows, as a product with a K x n indicator matrix."""
    rows = len(codes)
    if classes > FEW_CLASSES:
        column_starts = np.arange(rows + 1)
        return sparse.csc_array((weights, codes, column_starts), shape=(classes, rows)) @ values
    indicator = np.zeros((classes, rows))
    indicator[codes, np.arange(rows)] = weights
    if values.flags.f_contiguous:  # the same product, in the order that BLAS reads fastest
        return (values.T @ indicator.T).T
    return indicator @ values


def add_by_key(left: Mapping[Any, Any], right: Mapping[Any, Any]) -> dict[Any, Any]:
    sums = dict(left)
    for key, value in right.items():
        sums[key] = sums[key] + value if key in sums else value
    return sums


def dense_columns(features: Matrix, columns: Sequence[int] | Array) -> Array:
    """``features[:, columns]`` as an array, column by column in memory."""
    if sparse.issparse(features):
        return features[:, np.array(columns, np.intp)].toarray(order="F")
    return features.T[np.array(columns, np.intp)].T
