"""The mean and spread of some numbers: in the training rows, and from sums of other rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.moments.powers import shifted_sums, sparse_sums

GAUSSIAN_KURTOSIS = 3
_CLIPPED_DEVIATIONS = 10
_LARGEST = 1e50  # whose fourth power is finite
_CACHED_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class NumberSums:
    """One far value would pass for so much noise that no move could be seen, so it is clipped."""

    plain: Array  # 5 x d power sums
    winsorised: Array  # the same
    far: Array  # d weights of the values that were clipped
    strayed: Array  # the same, but a value counts in full only from twice as far out

    @classmethod
    def none(cls, width: int) -> "NumberSums":
        powers = np.zeros((5, width))
        return cls(powers, powers, np.zeros(width), np.zeros(width))

    def __add__(self, other: "NumberSums") -> "NumberSums":
        with np.errstate(over="ignore", invalid="ignore"):
            sums = {name: value + vars(other)[name] for name, value in vars(self).items()}
        return NumberSums(**sums)


@dataclass(frozen=True, eq=False)
class Spread:
    """Without missing cells. Each field has an entry for each number."""

    rows: Array  # observations
    mean: Array
    variance: Array
    kurtosis: Array  # or a bound on it; infinite where there is none


@dataclass(frozen=True, eq=False)
class TrainingSpread(Spread):
    ranges: Array  # the least and the greatest values, or NaN

    @classmethod
    def of(cls, rows: Array, mean: Array, variance: Array, ranges: Array) -> "TrainingSpread":
        with np.errstate(all="ignore"):
            most_kurtosis = np.abs(ranges - mean).max(axis=0) ** 2 / variance
        return cls(
            rows, mean, variance, np.nan_to_num(most_kurtosis, nan=np.inf, posinf=np.inf), ranges
        )

    def sums_of(self, values: Matrix, weights: Array) -> NumberSums:
        reach = _CLIPPED_DEVIATIONS * np.sqrt(self.variance)
        reach = np.where(reach > 0, reach, _LARGEST)
        least = np.fmin(self._origins - reach, self.ranges[0])
        greatest = np.fmax(self._origins + reach, self.ranges[1])
        plain = _power_sums(values, self._origins, weights)
        clipped = _clipped(values, least, greatest)
        if clipped is values:
            return NumberSums(plain, plain, np.zeros(len(least)), np.zeros(len(least)))
        with np.errstate(invalid="ignore"):
            rows, numbers = (abs(clipped - values) > 0).nonzero()
        beyond = abs(values[rows, numbers] - clipped[rows, numbers])
        farness = (np.minimum(beyond, reach[numbers]) / reach[numbers]) ** 2
        return NumberSums(
            plain=plain,
            winsorised=_power_sums(clipped, self._origins, weights),
            far=np.bincount(numbers, weights[rows], len(least)),
            strayed=np.bincount(numbers, weights[rows] * farness, len(least)),
        )

    def spread_of(self, sums: Array, unit: float) -> Spread:
        """From power sums. `unit` is the weight of one observation."""
        with np.errstate(all="ignore"):
            gaps = sums[1] / sums[0]
            squares, _, fourths = shifted_sums(sums, gaps) / sums[0]
            varies = squares > 1e-6 * gaps**2  # or else its powers are lost to rounding
            kurtosis = np.where(varies, fourths / squares**2, GAUSSIAN_KURTOSIS)
            squares = np.where(squares > 1e-12 * gaps**2, squares, 0 * squares)
        return Spread(sums[0] / unit, self._origins + gaps, np.abs(squares), kurtosis)

    @property
    def _origins(self) -> Array:
        return np.nan_to_num(self.mean)


def _clipped(values: Matrix, least: Array, greatest: Array) -> Matrix:
    """The same object if no finite value lies beyond."""
    is_sparse = sparse.issparse(values)
    cells = values.data if is_sparse else values
    if is_sparse:
        least = least[values.indices]
        greatest = greatest[values.indices]
    if not ((cells < least).any() or (cells > greatest).any()):
        return values
    cells = np.where(np.isfinite(cells), cells.clip(least, greatest), cells)
    return (
        sparse.csr_array((cells, values.indices, values.indptr), values.shape)
        if is_sparse
        else cells
    )


def _power_sums(values: Matrix, origins: Array, weights: Array) -> Array:
    """5 x d sums of w (x - origin)^p for p = 0 to 4, over the finite cells."""
    with np.errstate(over="ignore", invalid="ignore"):
        if sparse.issparse(values):
            return _sparse_power_sums(values, origins, weights)
        sums = np.empty((5, len(origins)))
        step = max(_CACHED_CELLS // max(len(weights), 1), 1)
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
