"""From a row to its kernel values with some landmarks, on a scale that far rows cannot set."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array, class_sums, pairwise_squared_distances, rows_by_code
from ldaspark.core.data import Block
from ldaspark.core.limits import LEAST_EXPONENT
from ldaspark.core.moments.moments import Moments
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.solve.ridge import Penalty
from ldaspark.core.solve.ties import medians, typical_steps
from ldaspark.core.variables import Variable

_REACH = 20  # typical steps, which are 6 deviations of a Gaussian; a value fades out by twice that
_MOST_SPREAD = 2.0  # times that within classes, which is where they stop overlapping


@dataclass(frozen=True, eq=False)
class KernelMap:
    """Standardises rows, and gives their kernel with each landmark."""

    kernel: str
    gamma: float
    degree: int
    center: Array
    factors: Array  # 1 / scale, or 0 for a redundant feature
    landmarks: Array  # m x d, standardised

    @property
    def size(self) -> int:
        return len(self.landmarks)

    @property
    def variables(self) -> list[Variable]:
        return []

    def penalty(self) -> Penalty:
        """The squared norm in the kernel's space, which the landmarks' own kernel matrix gives."""
        return Penalty.of(self.of_standardised(self.landmarks))

    def __call__(self, features: Array) -> Array:
        return self.of_standardised((features - self.center) * self.factors)

    def of_standardised(self, rows: Array) -> Array:
        """n x m kernel values."""
        if self.kernel == "rbf":
            exponents = pairwise_squared_distances(rows, self.landmarks)
            exponents *= -self.gamma
            np.maximum(exponents, LEAST_EXPONENT, out=exponents)
            return np.exp(exponents, out=exponents)
        products = rows @ self.landmarks.T
        if self.kernel == "linear":
            return products
        return (self.gamma * products + 1) ** self.degree


def centres_and_scales(moments: Moments, sample: Block) -> tuple[Array, Array]:
    """Each feature's mean and standard deviation, held to what the bulk of each class says.

    The scale stays within a factor of `_MOST_SPREAD` of the classes' own spread, though a flag may
    reach its one step. So far rows cannot widen it, and a huge class at one point cannot narrow it.
    """
    bulks = [
        _bulk_of(sample.features[rows], sample.row_weights[rows])
        for _, rows in rows_by_code(sample.codes)
    ]
    class_medians, steps, variances = np.stack(bulks, axis=1)
    spreads = np.sqrt(variances.mean(axis=0))
    narrowest = spreads / _MOST_SPREAD
    widest = np.maximum(_MOST_SPREAD * spreads, steps.max(axis=0))
    scales = np.clip(moments.total_deviation, narrowest, np.where(widest > 0, widest, np.inf))

    middle = np.median(class_medians, axis=0)
    reach = _MOST_SPREAD * scales
    return np.clip(moments.center, middle - reach, middle + reach), scales


def landmarks_of(sample: Sample, counts: Array, size: int) -> Array:
    """Centres of the sample's rows or, as far as it has spare rows, of those of each class.

    A centre of one class gives away its rows' class, so those cannot validate the fit.
    """
    # By the root of the classes' shares, since a rare class needs landmarks of its own.
    chosen = sample.rows.take(sample.subsample(np.sqrt(counts), size))
    landmarks = k_means_step(sample.as_table().rows, chosen.features)
    if sample.spare is None:
        return landmarks
    for code, own in rows_by_code(chosen.codes):
        spare = sample.spare.take(sample.spare.codes == code)
        count = min(len(own), len(spare))
        if count:
            landmarks[own[-count:]] = k_means_step(spare, spare.features[:count])
    return landmarks


def k_means_step(rows: Block, starts: Array) -> Array:
    """Move each start to the mean of the rows that it is the nearest to.

    Such centres span a kernel's space better than random rows do (Zhang, Tsang and Kwok, 2008).
    """
    nearest = pairwise_squared_distances(rows.features, starts).round(9).argmin(axis=1)
    totals = np.bincount(nearest, rows.row_weights, len(starts))[:, None]
    sums = class_sums(rows.features, nearest, len(starts), rows.row_weights)
    return np.divide(sums, totals, out=starts.copy(), where=totals > 0)


def _bulk_of(features: Array, weights: Array) -> Array:
    """3 x d: each column's median, its typical step, and its variance without the far values."""
    median = medians(features, weights)
    deviations = features - median
    steps = typical_steps(features, median)
    reach = _REACH * np.where(steps > 0, steps, np.inf)
    cell_weights = weights[:, None] * np.clip(2 - np.abs(deviations) / reach, 0, 1)
    mean = np.average(deviations, 0, cell_weights)
    variance = np.average((deviations - mean) ** 2, 0, cell_weights)
    return np.array([median, steps, variance * (steps > 0)])
