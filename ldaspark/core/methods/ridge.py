"""Choosing the kernel's ridge, and its calibration, from scores that the fit has not seen."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, pairwise_squared_distances, positions
from ldaspark.core.data import Block
from ldaspark.core.fold_moments import FoldMoments
from ldaspark.core.methods.calibration import Calibration, calibrate
from ldaspark.core.methods.downdate import linear_scores_without
from ldaspark.core.methods.kernel_map import KernelMap
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import DEPENDENT, MatrixWhitener
from ldaspark.errors import InputError

# From a ridge to n x K log likelihoods of a sample, each row's from a fit without it.
HeldOutScores: TypeAlias = Callable[[float], Array]


class RidgePath:
    """The whitener of S_w + ridge K for any ridge, where K is the landmarks' own kernel matrix.

    On one set of axes K is the identity and S_w is diagonal, so a ridge only rescales those axes.
    """

    def __init__(self, kernel_map: KernelMap, moments: Moments) -> None:
        gram = kernel_map.of_standardised(kernel_map.landmarks)
        values, vectors = linalg.eigh(gram, driver="evd")
        spanned = values > DEPENDENT * values[-1]
        basis = vectors[:, spanned] / np.sqrt(values[spanned])
        scatter = basis.T @ moments.scatter @ basis
        # This outweighs the rounding in the scatter, however many rows there are.
        jitter = 1e-15 * np.trace(moments.scatter) / values[spanned]
        scatter[np.diag_indices_from(scatter)] += jitter
        spectrum, rotation = linalg.eigh(scatter, driver="evd")

        self._moments = moments
        self._map = kernel_map
        self._axes = basis @ rotation
        self._spectrum = np.maximum(spectrum, 0)
        self._ridge_unit = np.diagonal(gram).mean() * moments.unit
        self._means = (moments.means - moments.center) @ self._axes

    def whitener(self, ridge: float) -> MatrixWhitener:
        return MatrixWhitener(self._axes * self._scales(ridge))

    def points(self, features: Array) -> Array:
        """Rows on the axes."""
        return (self._map(features) - self._moments.center) @ self._axes

    def distances(self, points: Array, ridge: float) -> Array:
        """n x K squared ones, to the class means."""
        scales = self._scales(ridge)
        return pairwise_squared_distances(points * scales, self._means * scales)

    def scores_without(self, points: Array, truth: Array, left_out: Array, ridge: float) -> Array:
        """n x K log likelihoods, each row's from the fit without its weight `left_out`."""
        present, codes = np.unique(truth, return_inverse=True)
        distances = self.distances(points, ridge)
        mean_distances = self.distances(self._means[present], ridge)[codes]
        scores, _ = linear_scores_without(distances, mean_distances, truth, self._moments, left_out)
        return scores

    def _scales(self, ridge: float) -> Array:
        dof = max(self._moments.dof, self._moments.unit)  # a fold may leave one row a class
        return np.sqrt(dof / (self._spectrum + ridge * self._ridge_unit))


def by_leave_one_out(path: RidgePath, rows: Block, units: Array) -> HeldOutScores:
    """Exactly, with no refit. `units` are the weights of one observation of each row."""
    return partial(path.scores_without, path.points(rows.features), rows.codes, units)


def by_folds(kernel_map: KernelMap, moments: FoldMoments, rows: Block) -> HeldOutScores:
    """Each row is scored by the fit without its fold."""
    folds = moments.folds
    fold_of = folds.shares_of(rows, folds.keys_of(rows)).argmax(axis=1)
    trials = []
    is_scored = np.zeros(len(rows), dtype=bool)
    for fold in moments.by_fold:
        training = moments.without(fold)
        present = positions(training.classes, rows.classes)
        held = np.flatnonzero((fold_of == fold) & np.isin(rows.codes, present))
        path = RidgePath(kernel_map, training)
        trials.append((path, path.points(rows.features[held]), held, present))
        is_scored[held] = True
    if not is_scored.any():
        raise InputError("Each class lies in one group, so no group can be held out to validate.")

    def scores_at(ridge: float) -> Array:
        scores = np.full((len(rows), len(rows.classes)), -np.inf)
        for path, points, held, present in trials:
            of_present = path.distances(points, ridge) / -2
            scores[held] = of_present.min(axis=1, keepdims=True)  # for a class that the fit lacks
            scores[np.ix_(held, present)] = of_present
        return scores

    return scores_at


def best_ridge(
    ridges: Sequence[float], scores_at: HeldOutScores, rows: Block, draws: Array, counts: Array
) -> tuple[float, Calibration]:
    """The one whose calibrated probabilities are best. The other arguments are `calibrate`'s."""
    calibrations = {ridge: calibrate(scores_at(ridge), rows, draws, counts) for ridge in ridges}
    # To four digits, so that the largest of equally good ridges wins.
    best = min(ridges, key=lambda ridge: (float(f"{calibrations[ridge].loss:.3e}"), -ridge))
    return best, calibrations[best]
