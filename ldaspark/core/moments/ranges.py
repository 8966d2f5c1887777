"""Each feature's least and greatest value, as 2 x d. They bound its tails for drift."""

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix

_FOLDED_ROWS = 16


def ranges_of(features: Matrix) -> Array:
    if sparse.issparse(features):
        ends = [features.min(axis=0), features.max(axis=0)]
        return np.array([each.toarray().ravel() for each in ends])
    rows, width = features.shape
    if features.flags.c_contiguous and rows > _FOLDED_ROWS**2 and width:
        # NumPy is slow down short rows, so many are first laid side by side.
        folded = features[rows % _FOLDED_ROWS :].reshape(-1, _FOLDED_ROWS * width)
        ends = [each.reshape(-1, width) for each in (folded.min(axis=0), folded.max(axis=0))]
        features = np.vstack([features[:_FOLDED_ROWS], *ends])
    return np.array([features.min(axis=0), features.max(axis=0)])


def joint_ranges(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return None
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
