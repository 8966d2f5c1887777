"""Each class's sums of the 2nd to 4th powers of each feature, from which drift takes its noise.

They merge exactly, by the binomial theorem (Pebay, 2008).
"""

from collections.abc import Sequence
from math import comb

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, class_sums
from ldaspark.core.data import Block, Label

_HIGHEST = 4


def shifted_sums(sums: Array, gaps: Array) -> Array:
    """From sum w D^p for p = 0 to 4, to sum w (D - gap)^p for p = 2 to 4. Each is K x d."""
    with np.errstate(over="ignore", invalid="ignore"):  # drift allows for powers that overflow
        shifted = [
            sum(comb(power, low) * sums[low] * (-gaps) ** (power - low) for low in range(power + 1))
            for power in range(2, _HIGHEST + 1)
        ]
    return np.array(shifted)


def indicator_sums(counts: Array, shares: Array) -> Array:
    """3 x K x d sums of features that are 1 in these shares of each class, and otherwise 0."""
    rest = 1 - shares
    return counts[:, None] * np.array([shares * rest**p + rest * (-shares) ** p for p in (2, 3, 4)])


class PowerAccumulator:
    """Powers are taken about each class's first row, so that they do not cancel."""

    def __init__(self) -> None:
        self._origins: dict[Label, Array] = {}
        self._sums: dict[Label, Array] = {}  # 5 x d, for the powers from 0 to 4

    def add(self, block: Block) -> None:
        present, firsts, codes = np.unique(block.codes, return_index=True, return_inverse=True)
        labels = [block.classes[code] for code in present]
        is_sparse = sparse.issparse(block.features)
        first_rows = block.features[firsts].toarray() if is_sparse else block.features[firsts]
        for label, row in zip(labels, first_rows, strict=True):
            if label not in self._origins:
                self._origins[label] = row.copy()
        origins = np.array([self._origins[label] for label in labels])

        sums_of = sparse_sums if is_sparse else _dense_sums
        with np.errstate(over="ignore", invalid="ignore"):
            sums = sums_of(block.features, codes, block.row_weights, origins)
            for code, label in enumerate(labels):
                self._sums[label] = self._sums.get(label, 0.0) + sums[:, code]

    def about(self, classes: Sequence[Label], means: Array) -> Array:
        """3 x K x d sums about these means."""
        sums = np.stack([self._sums[label] for label in classes], axis=1)
        return shifted_sums(sums, means - [self._origins[label] for label in classes])


def _dense_sums(features: Array, codes: Array, weights: Array, origins: Array) -> Array:
    deviations = origins.take(codes, axis=0)
    np.subtract(features, deviations, out=deviations)
    sums = np.empty((_HIGHEST + 1, *origins.shape))
    sums[0] = np.bincount(codes, weights)[:, None]
    sums[1] = class_sums(deviations, codes, len(origins), weights)
    powers = deviations.copy()
    for power in range(2, _HIGHEST + 1):
        powers *= deviations
        sums[power] = class_sums(powers, codes, len(origins), weights)
    return sums


def sparse_sums(features: sparse.csr_array, codes: Array, weights: Array, origins: Array) -> Array:
    """The stored values one by one, and each class's zeros in a column together."""
    row_lengths = np.diff(features.indptr)
    cells = np.repeat(codes * origins.shape[1], row_lengths) + features.indices
    cell_weights = np.repeat(weights, row_lengths)
    deviations = features.data - origins.ravel()[cells]

    def by_cell(values: Array | None) -> Array:
        return np.bincount(cells, values, origins.size).reshape(origins.shape)

    has_zeros = by_cell(None) < np.bincount(codes)[:, None]
    zeros = has_zeros * (np.bincount(codes, weights)[:, None] - by_cell(cell_weights))
    sums = [
        by_cell(cell_weights * deviations**power) + zeros * (-origins) ** power
        for power in range(_HIGHEST + 1)
    ]
    return np.array(sums)
