"""Whether far values, such as sentinels, make so much of a spread that they hide any move."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.analysis.spreads import TrainingSpread
from ldaspark.core.arrays import Array, Matrix

_LEAST_SHARE = 0.1  # of the values; with fewer, the column is a flag, or nearly always 0
_LEAST_ROWS = 20  # fewer may huddle by chance
_FIRST_ROWS = 64
_HUDDLE = 0.2  # of a training deviation: the range of values whose own is about a fortieth of it


@dataclass(frozen=True, eq=False)
class UsualValues:
    """Those within a training deviation of the mean, but not at an end of the training range.

    Each field has an entry for each number. ``a + b`` is of the rows of both.
    """

    rows: Array
    least: Array
    greatest: Array

    @classmethod
    def none(cls, width: int) -> "UsualValues":
        return cls(np.zeros(width), np.full(width, np.inf), np.full(width, -np.inf))

    @classmethod
    def of(cls, values: Matrix, weights: Array, training: TrainingSpread) -> "UsualValues":
        """Once a number is seen not to huddle, its other rows are left out, for speed."""
        found = cls.none(values.shape[1])
        if sparse.issparse(values):  # there nearly all are 0
            return found
        deviations = np.sqrt(training.variance)
        lower = np.fmax(training.mean - deviations, training.ranges[0])
        upper = np.fmin(training.mean + deviations, training.ranges[1])
        for rows in (slice(_FIRST_ROWS), slice(_FIRST_ROWS, None)):
            numbers = found._are_close(training)
            cells = values[rows, numbers]
            is_usual = (lower[numbers] < cells) & (cells < upper[numbers])
            is_usual[weights[rows] == 0] = False
            usual = np.where(is_usual, cells, np.nan)
            part = cls.none(values.shape[1])
            part.rows[numbers] = is_usual.sum(axis=0)
            part.least[numbers] = np.fmin.reduce(usual, initial=np.inf)
            part.greatest[numbers] = np.fmax.reduce(usual, initial=-np.inf)
            found += part
        return found

    def __add__(self, other: "UsualValues") -> "UsualValues":
        return UsualValues(
            rows=self.rows + other.rows,
            least=np.minimum(self.least, other.least),
            greatest=np.maximum(self.greatest, other.greatest),
        )

    def are_huddled(self, training: TrainingSpread, all_rows: int) -> Array:
        """Whether they vary, but by far less than the training rows did."""
        are_many = self.rows > max(_LEAST_SHARE * all_rows, _LEAST_ROWS)
        return are_many & (self.least < self.greatest) & self._are_close(training)

    def _are_close(self, training: TrainingSpread) -> Array:
        return self.greatest - self.least < _HUDDLE * np.sqrt(training.variance)
