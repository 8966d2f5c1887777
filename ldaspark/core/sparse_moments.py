"""Moments of sparse rows, at the cost of their non-zeros and over the features that occur."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ldaspark.core.data import Array, Block
from ldaspark.core.moments import Form, Moments, check_size

_CANCELS = 100.0  # raw squares over the scatter; beyond it more than two digits would be lost


@dataclass(frozen=True, eq=False)
class Occurring:
    """The moments of some features, where all others are zero in every row."""

    features: Array  # ascending
    moments: Moments
    stored: int  # the values that the rows hold

    def __add__(self, other: "Occurring") -> "Occurring":
        features = np.flatnonzero(np.bincount(np.r_[self.features, other.features]))
        check_size(self.moments.form, len(self.moments.classes), len(features))
        both = self.widened(features) + other.widened(features)
        return Occurring(features, both, self.stored + other.stored)

    def widened(self, features: Array) -> Moments:
        """Over these features, among which are its own."""
        moments, width = self.moments, len(features)
        if width == len(self.features):
            return moments
        places = np.searchsorted(features, self.features)
        means, scatter = (
            np.zeros((len(moments.classes), width)),
            np.zeros([width] * moments.scatter.ndim),
        )
        means[:, places], scatter[np.ix_(*[places] * scatter.ndim)] = moments.means, moments.scatter
        return replace(moments, means=means, scatter=scatter)


def sparse_moments(block: Block, form: Form) -> Occurring:
    """Pooled or diagonal. Their `row_keys` are left to the caller."""
    classes = tuple(sorted(block.classes[code] for code in np.unique(block.codes)))
    codes, weights, rows = block.codes_in(classes), block.frequencies, block.features
    occurs = np.bincount(rows.indices, minlength=rows.shape[1]) > 0
    features, counts = np.flatnonzero(occurs), np.bincount(codes, weights)
    check_size(form, len(classes), len(features))
    places = (np.cumsum(occurs, dtype=rows.indices.dtype) - 1)[rows.indices]
    rows = sparse.csr_array((rows.data, places, rows.indptr), (len(block), len(features)))

    means, squares, scatter = _raw(rows, codes, block.weights, counts)
    if (far := squares > _CANCELS * scatter).any():
        # Centring would fill the rows in. Taking a row of its own class off each does not.
        origins = rows[np.unique(codes, return_index=True)[1]].multiply(far).tocsr()
        origins.eliminate_zeros()
        rows = rows - origins[codes]
        means, _, scatter = _raw(rows, codes, block.weights, counts)
    if form == "pooled":
        root = means * np.sqrt(counts)[:, None]
        scatter = (rows.T @ rows.multiply(weights[:, None])).toarray() - root.T @ root
    if far.any():
        means += origins.toarray()
    weighing = np.bincount(codes) * 1.0, np.bincount(codes, weights / counts[codes] * weights)
    moments = Moments(classes, counts, means, scatter, *weighing, block.is_relative)
    return Occurring(features, moments, block.features.nnz)


def _raw(
    rows: sparse.csr_array, codes: Array, weights: Array | None, counts: Array
) -> tuple[Array, Array, Array]:
    """The class means, each feature's sum of squares, and the diagonal of the scatter."""
    lengths, width = np.diff(rows.indptr), rows.shape[1]
    weighted = rows.data if weights is None else rows.data * np.repeat(weights, lengths)
    cells = np.repeat(codes * width, lengths) + rows.indices
    means = (
        np.bincount(cells, weighted, len(counts) * width)
        .astype(float, copy=False)
        .reshape(len(counts), width)
    )
    means /= counts[:, None]
    squares = np.bincount(rows.indices, weighted * rows.data, width)
    return means, squares, squares - np.einsum("k,kj,kj->j", counts, means, means)
