"""Moments of sparse rows, at the cost of their non-zeros and over the features that occur."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block
from ldaspark.core.limits import Form, check_size
from ldaspark.core.moments.moments import MOST_CANCELLATION, Moments
from ldaspark.core.moments.ranges import ranges_of


@dataclass(frozen=True, eq=False)
class SupportMoments:
    """The moments of some features, the support, where all others are zero in every row."""

    support: Array  # ascending
    moments: Moments
    stored_values: int  # how many the rows hold, which says whether they fit on the driver

    def __add__(self, other: "SupportMoments") -> "SupportMoments":
        # Counting finds the union without a sort.
        support = np.flatnonzero(np.bincount(np.concatenate([self.support, other.support])))
        check_size(self.moments.form, len(self.moments.classes), len(support))
        moments = self.widened(support) + other.widened(support)
        return SupportMoments(support, moments, self.stored_values + other.stored_values)

    def widened(self, features: Array) -> Moments:
        """The moments over these features, which include the support."""
        moments = self.moments
        width = len(features)
        if width == len(self.support):
            return moments
        own = np.searchsorted(features, self.support)
        means = np.zeros((len(moments.classes), width))
        means[:, own] = moments.means
        if moments.form == "diagonal":
            scatter = np.zeros(width)
            scatter[own] = moments.scatter
        else:
            scatter = np.zeros((width, width))
            scatter[np.ix_(own, own)] = moments.scatter
        ranges = None
        if moments.ranges is not None:
            ranges = np.zeros((2, width))
            ranges[:, own] = moments.ranges
        return replace(moments, means=means, scatter=scatter, ranges=ranges)

    def without_zero_features(self) -> "SupportMoments":
        """For diagonal moments. Dense rows put every feature in the support, even an empty one."""
        moments = self.moments
        kept = np.flatnonzero(moments.means.any(axis=0) | (moments.scatter != 0))
        if len(kept) == moments.width:
            return self
        return SupportMoments(self.support[kept], moments.select(kept), self.stored_values)


def sparse_moments(block: Block, form: Form) -> SupportMoments:
    """Pooled or diagonal moments, by S_w = X'X - sum N_c mu_c mu_c'. They have no `row_keys`."""
    classes = tuple(sorted(block.classes[code] for code in np.unique(block.codes)))
    codes = block.codes_in(classes)
    weights = block.row_weights
    counts = np.bincount(codes, weights)
    support, rows = _without_empty_columns(block.features)
    check_size(form, len(classes), len(support))
    # On text they would take as long as the diagonal itself.
    ranges = ranges_of(rows) if form != "diagonal" and len(support) else None

    means, squares, scatter = _raw_moments(rows, codes, block.weights, counts)
    cancels = squares > MOST_CANCELLATION * scatter
    if cancels.any():
        # Centring would fill the rows in. Taking a row of its own class off each does not.
        _, first_rows = np.unique(codes, return_index=True)
        origins = rows[first_rows].multiply(cancels).tocsr()
        origins.eliminate_zeros()
        rows = rows - origins[codes]
        means, _, scatter = _raw_moments(rows, codes, block.weights, counts)
    if form == "pooled":
        root = means * np.sqrt(counts)[:, None]
        scatter = (rows.T @ rows.multiply(weights[:, None])).toarray() - root.T @ root
    if cancels.any():
        means += origins.toarray()

    moments = Moments(
        classes=classes,
        counts=counts,
        means=means,
        ranges=ranges,
        scatter=scatter,
        rows=np.bincount(codes).astype(float),
        row_weights=np.bincount(codes, weights / counts[codes] * weights),
        relative=block.is_relative,
    )
    return SupportMoments(support, moments, block.features.nnz)


def _without_empty_columns(rows: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """The columns that hold a value, and the rows with only those."""
    count, width = rows.shape
    occurs = np.bincount(rows.indices, minlength=width) > 0
    support = np.flatnonzero(occurs)
    new_columns = np.cumsum(occurs, dtype=rows.indices.dtype) - 1
    parts = (rows.data, new_columns[rows.indices], rows.indptr)
    return support, sparse.csr_array(parts, shape=(count, len(support)))


def _raw_moments(
    rows: sparse.csr_array, codes: Array, weights: Array | None, counts: Array
) -> tuple[Array, Array, Array]:
    """The K x d class means, each feature's sum of squares, and the diagonal of S_w."""
    width = rows.shape[1]
    row_lengths = np.diff(rows.indptr)
    weighted = rows.data if weights is None else rows.data * np.repeat(weights, row_lengths)
    cells = np.repeat(codes * width, row_lengths) + rows.indices  # in the flattened K x d sums
    sums = np.bincount(cells, weighted, len(counts) * width).astype(float, copy=False)
    means = sums.reshape(len(counts), width)
    means /= counts[:, None]
    squares = np.bincount(rows.indices, weighted * rows.data, width)
    scatter = squares - np.einsum("k,kj,kj->j", counts, means, means)
    return means, squares, scatter
