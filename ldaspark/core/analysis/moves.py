"""How far a number or a set of shares has moved from the training rows, on one scale.

A move is a standardised difference of means (Cohen, 1988): of a value, of its square, or of
shares, which Cohen's h measures. It is in standard deviations while small, and levels off at pi.
What the rows' noise would reach by chance is first taken off, in quadrature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.analysis.spreads import GAUSSIAN_KURTOSIS, Spread, TrainingSpread
from ldaspark.core.arrays import Array

CHANCE = 1e-3  # that any of a table's comparisons shows a move where there is none
_LEAST_VARIANCE = 1e-4  # of the larger one, so that a constant column has a scale
_ROUNDING = 1e-6  # of a constant, which may come in single precision


@dataclass(frozen=True)
class Judge:
    """Each method gives 0 where either side has no rows."""

    comparisons: int  # that are made of the whole table

    def shift(self, before: Spread, after: Spread) -> Array:
        gaps = self.mean_gap(before, after)
        return _levelled(np.abs(gaps), np.sqrt(_middle_variance(before, after)))

    def stretch(self, before: TrainingSpread, after: Spread) -> Array:
        scale = _middle_variance(before, after) * np.sqrt(_square_variance(after.kurtosis))
        return _levelled(np.abs(self.variance_gap(before, after)), scale)

    def mean_gap(self, before: Spread, after: Spread) -> Array:
        noise = np.maximum(before.variance, after.variance) * _scarcity(before.rows, after.rows)
        rounding = (_ROUNDING * before.mean) ** 2 * (before.variance < (1e-12 * before.mean) ** 2)
        return self.beyond_chance(after.mean - before.mean, noise + rounding)

    def variance_gap(self, before: TrainingSpread, after: Spread) -> Array:
        """The larger may rest on a few far rows that the other side lacks, so its tails count."""
        has_grown = after.variance > before.variance
        larger = np.maximum(before.variance, after.variance)
        kurtosis = np.where(has_grown, after.kurtosis, before.kurtosis)
        # A column that seldom varies rests at an end of its range. One that is stuck may not.
        least, greatest = before.ranges
        margin = _ROUNDING * (greatest - least)
        is_inside = (least + margin < after.mean) & (after.mean < greatest - margin)
        kurtosis = np.where((after.variance == 0) & is_inside, GAUSSIAN_KURTOSIS, kurtosis)
        noise = _square_variance(kurtosis) * _scarcity(before.rows, after.rows)
        with np.errstate(all="ignore"):
            gaps = self.beyond_chance((after.variance - before.variance) / larger, noise) * larger
        return np.where(larger > (1e-12 * before.mean) ** 2, gaps, 0)

    def share_gaps(self, before: Array, after: Array, rows: tuple[float, float]) -> Array:
        """Between the shares' roots, whose noise is the same for any share."""
        return self.beyond_chance(np.sqrt(after) - np.sqrt(before), _scarcity(*np.array(rows)) / 4)

    def beyond_chance(self, gaps: Array, noise: Array | float) -> Array:
        """What is left of each gap, with its sign. `noise` is the variance of its estimate."""
        critical = special.chdtri(1, CHANCE / self.comparisons)
        with np.errstate(all="ignore"):
            return np.copysign(np.sqrt(np.fmax(gaps**2 - critical * noise, 0)), gaps)


def angle_of(share_gaps: Array) -> Array:
    """Cohen's h for any number of shares, along the last axis."""
    return 4 * np.arcsin(np.minimum(np.linalg.norm(share_gaps, axis=-1), np.sqrt(2)) / 2)


def growth(before: Array, after: Array) -> Array:
    """The shift of a Gaussian that takes its share beyond a threshold from `before` to `after`."""
    with np.errstate(invalid="ignore"):
        return _levelled(special.ndtri(after) - special.ndtri(before), np.ones(1))


def _scarcity(before: Array, after: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / before + 1 / after


def _square_variance(kurtosis: Array) -> Array:
    """Of a squared standard score: at least a Gaussian's."""
    return np.maximum(kurtosis, GAUSSIAN_KURTOSIS) - 1


def _middle_variance(before: Spread, after: Spread) -> Array:
    """The geometric mean, so that a change of unit measures the same either way."""
    smaller = np.minimum(before.variance, after.variance)
    larger = np.maximum(before.variance, after.variance)
    return np.sqrt(np.maximum(smaller, _LEAST_VARIANCE * larger)) * np.sqrt(larger)


def _levelled(gaps: Array, scales: Array) -> Array:
    return np.where(gaps > 0, 2 * np.arctan2(gaps, 2 * scales), 0.0)
