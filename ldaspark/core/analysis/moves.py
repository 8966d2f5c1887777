"""How far a number or a set of shares has moved from the training rows, on one scale.

A move is a standardised difference of means (Cohen, 1988): of a value, of its square, or of
shares, which Cohen's h measures. It is in standard deviations while small, and levels off at pi.
What the rows' noise would reach by chance is first taken off, in quadrature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.moments.powers import shifted_sums, sparse_sums

_CHANCE = 1e-3  # that any of a table's comparisons shows a move where there is none
_GAUSSIAN_KURTOSIS = 3
_LEAST_VARIANCE = 1e-4  # of the larger one, so that a constant column has a scale
_ROUNDING = 1e-6  # of a constant, which may come in single precision
_CACHED_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class Spread:
    """Of some numbers, without their missing cells. Each field has an entry for each."""

    rows: Array  # observations
    mean: Array
    variance: Array
    kurtosis: Array  # or a bound on it; infinite where there is none

    @classmethod
    def of_sums(cls, sums: Array, origins: Array, unit: float) -> "Spread":
        """From `power_sums`. `unit` is the weight of one observation."""
        with np.errstate(all="ignore"):
            gaps = sums[1] / sums[0]
            squares, _, fourths = shifted_sums(sums, gaps) / sums[0]
            varies = squares > 1e-6 * gaps**2  # or else its powers are lost to rounding
            kurtosis = np.where(varies, fourths / squares**2, _GAUSSIAN_KURTOSIS)
        return cls(sums[0] / unit, origins + gaps, np.maximum(squares, 0), kurtosis)


def power_sums(values: Matrix, origins: Array, weights: Array) -> Array:
    """5 x d sums of w (x - origin)^p for p = 0 to 4, over the finite cells."""
    if sparse.issparse(values):
        return _sparse_power_sums(values, origins, weights)
    sums = np.empty((5, len(origins)))
    step = max(_CACHED_CELLS // max(len(weights), 1), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(origins), step):
            part = slice(start, start + step)
            sums[:, part] = _dense_power_sums(values[:, part] - origins[part], weights)
    return sums


def _dense_power_sums(deviations: Array, weights: Array) -> Array:
    present = np.full(deviations.shape[1], weights.sum())
    firsts = weights @ deviations
    if not np.isfinite(firsts).all():
        is_present = np.isfinite(deviations)
        deviations = np.where(is_present, deviations, 0)
        present = weights @ is_present
        firsts = weights @ deviations
    squares = deviations * deviations
    seconds = weights @ squares
    deviations *= squares
    squares *= squares
    return np.array([present, firsts, seconds, weights @ deviations, weights @ squares])


def _sparse_power_sums(values: Matrix, origins: Array, weights: Array) -> Array:
    is_missing = ~np.isfinite(values.data)
    filled = values.copy()
    filled.data[is_missing] = origins[values.indices[is_missing]]
    sums = sparse_sums(filled, np.zeros(len(weights), np.intp), weights, origins[None])[:, 0]
    missing_weights = np.repeat(weights, np.diff(values.indptr))[is_missing]
    sums[0] -= np.bincount(values.indices[is_missing], missing_weights, len(origins))
    return sums


@dataclass(frozen=True)
class Judge:
    """Each method gives 0 where either side has no rows."""

    comparisons: int  # that are made of the whole table

    def shift(self, before: Spread, after: Spread) -> Array:
        gaps = self.mean_gap(before, after)
        return _levelled(np.abs(gaps), np.sqrt(_middle_variance(before, after)))

    def stretch(self, before: Spread, after: Spread) -> Array:
        scale = _middle_variance(before, after) * np.sqrt(_square_variance(after.kurtosis))
        return _levelled(np.abs(self.variance_gap(before, after)), scale)

    def mean_gap(self, before: Spread, after: Spread) -> Array:
        noise = np.maximum(before.variance, after.variance) * _scarcity(before.rows, after.rows)
        rounding = (_ROUNDING * before.mean) ** 2 * (before.variance < (1e-12 * before.mean) ** 2)
        return self.beyond_chance(after.mean - before.mean, noise + rounding)

    def variance_gap(self, before: Spread, after: Spread) -> Array:
        """The larger may rest on a few far rows that the other side lacks, so its tails count."""
        has_grown = after.variance > before.variance
        larger = np.maximum(before.variance, after.variance)
        kurtosis = np.where(has_grown, after.kurtosis, before.kurtosis)
        noise = _square_variance(kurtosis) * _scarcity(before.rows, after.rows)
        with np.errstate(all="ignore"):
            gaps = self.beyond_chance((after.variance - before.variance) / larger, noise) * larger
        return np.where(larger > (1e-12 * before.mean) ** 2, gaps, 0)

    def share_gaps(self, before: Array, after: Array, rows: tuple[float, float]) -> Array:
        """Between the shares' roots, whose noise is the same for any share."""
        return self.beyond_chance(np.sqrt(after) - np.sqrt(before), _scarcity(*np.array(rows)) / 4)

    def beyond_chance(self, gaps: Array, noise: Array | float) -> Array:
        """What is left of each gap, with its sign. `noise` is the variance of its estimate."""
        critical = special.chdtri(1, _CHANCE / self.comparisons)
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
    return np.maximum(kurtosis, _GAUSSIAN_KURTOSIS) - 1


def _middle_variance(before: Spread, after: Spread) -> Array:
    """The geometric mean, so that a change of unit measures the same either way."""
    smaller = np.minimum(before.variance, after.variance)
    larger = np.maximum(before.variance, after.variance)
    return np.sqrt(np.maximum(smaller, _LEAST_VARIANCE * larger)) * np.sqrt(larger)


def _levelled(gaps: Array, scales: Array) -> Array:
    return np.where(gaps > 0, 2 * np.arctan2(gaps, 2 * scales), 0.0)
