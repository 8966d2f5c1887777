"""Whether far values, such as sentinels, make so much of a spread that they hide any move."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.analysis.spreads import TrainingSpread
from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.sampling.keys import feature_keys

KEPT_ROWS = 200
_MOST_CELLS = 2_000_000
_LEAST_SHARE = 0.1  # of the values; with fewer, the column is a flag, or nearly always 0
_LEAST_ROWS = 10  # fewer may huddle by chance
# Of a training deviation. So far apart are the outer deciles of values with a fortieth of it.
_HUDDLE = 1 / 16


@dataclass(frozen=True, eq=False)
class UsualValues:
    """The distinct rows with the least hashes. ``a + b`` is of the rows of both."""

    keys: Array
    values: Array

    @classmethod
    def none(cls, width: int) -> "UsualValues":
        return cls(np.zeros(0, np.uint64), np.zeros((0, width)))

    @classmethod
    def of(cls, values: Matrix, weights: Array) -> "UsualValues":
        if sparse.issparse(values):  # there nearly all are 0
            return cls.none(values.shape[1])
        counted = np.flatnonzero(weights)
        keys = feature_keys(values, seed=0)[counted]
        kept = _least(keys, values.shape[1])
        return cls(keys[kept], values[counted[kept]])

    def __add__(self, other: "UsualValues") -> "UsualValues":
        keys = np.r_[self.keys, other.keys]
        kept = _least(keys, self.values.shape[1])
        return UsualValues(keys[kept], np.vstack([self.values, other.values])[kept])

    def huddled(self, training: TrainingSpread) -> list[int]:
        """The numbers whose values mostly vary, but by far less than the training rows did."""
        if len(self.keys) < _LEAST_ROWS:
            return []
        reaches = _HUDDLE * np.sqrt(training.variance)
        return [
            number
            for number, values in enumerate(self.values.T)
            if _huddle(values[np.isfinite(values)], training.ranges[:, number], reaches[number])
        ]


def _least(keys: Array, width: int) -> Array:
    _, firsts = np.unique(keys, return_index=True)
    return firsts[: min(KEPT_ROWS, _MOST_CELLS // max(width, 1))]


def _huddle(values: Array, ends: Array, reach: float) -> bool:
    inner = values[~np.isin(values, ends)]  # there lie the sentinels, and the zeros of counts
    if len(inner) < max(_LEAST_SHARE * len(values), _LEAST_ROWS):
        return False
    lower, upper = np.quantile(inner, [0.1, 0.9], method="nearest")
    if lower < upper:
        return bool(upper - lower < reach)
    # One value varies only as a flag does: with an end beside it, and few rows elsewhere.
    near = values[np.abs(values - lower) < reach]
    return len(near) > (1 - _LEAST_SHARE) * len(values) and bool((near != lower).any())
