"""Choosing a ridge, and its calibration, from scores that the fit has not seen."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Protocol, TypeAlias

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Block, Data
from ldaspark.core.fold_moments import FoldMoments, add_by_key, moments_of_pieces
from ldaspark.core.methods.calibration import Calibration, calibrate
from ldaspark.core.methods.ridge import Penalty, RidgePath
from ldaspark.core.moments import Moments
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.errors import InputError

_MOST_SCORES = 500_000  # rows x classes, which every step of every calibration goes through

# From a ridge to n x K log likelihoods of a sample, each row's from a fit without it.
HeldOutScores: TypeAlias = Callable[[float], Array]


class FeatureMap(Protocol):
    """From n x d features to n x m derived ones."""

    @property
    def size(self) -> int:
        """m"""

    def penalty(self) -> Penalty: ...

    def __call__(self, features: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class RidgeFit:
    path: RidgePath
    ridge: float
    calibration: Calibration


def fit_ridge(
    data: Data,
    feature_map: FeatureMap,
    ridges: Sequence[float],
    sample: Sample,
    folds: Folds | None,
) -> RidgeFit:
    """Make one pass, and take the ridge whose calibrated probabilities are best on the sample.

    Its rows are held out one at a time, exactly and with no refit, or else by the `folds`.
    """
    classes = len(sample.rows.classes)
    by_fold = _gather_moments(data, feature_map, folds, classes)
    moments = reduce(add, by_fold.values())
    penalty = feature_map.penalty()
    path = RidgePath(penalty, moments)

    validated = sample.subsample(np.bincount(sample.rows.codes), _MOST_SCORES // classes)
    rows = sample.rows.take(validated)
    derived = feature_map(rows.features)
    scores_at: HeldOutScores
    if folds is None:
        points = path.points(derived)
        scores_at = partial(path.scores_without, points, rows.codes, sample.units[validated])
    else:
        scores_at = by_folds(penalty, FoldMoments(moments, by_fold, folds), rows, derived)

    fits = [
        RidgeFit(
            path, ridge, calibrate(scores_at(ridge), rows, sample.draws[validated], moments.counts)
        )
        for ridge in ridges
    ]
    # To four digits, so that the largest of equally good ridges wins.
    return min(fits, key=lambda fit: (float(f"{fit.calibration.loss:.3e}"), -fit.ridge))


@dataclass(frozen=True, eq=False)
class _HeldOutFold:
    path: RidgePath  # of the other folds
    rows: Array  # positions in the sample
    points: Array
    classes: Array  # positions of those that the other folds have


def by_folds(penalty: Penalty, moments: FoldMoments, rows: Block, derived: Array) -> HeldOutScores:
    """Each row is scored by the fit without its fold."""
    folds = moments.folds
    fold_of = folds.shares_of(rows, folds.keys_of(rows)).argmax(axis=1)
    held_out = []
    for fold in moments.by_fold:
        training = moments.without(fold)
        present = positions(training.classes, rows.classes)
        held = np.flatnonzero((fold_of == fold) & np.isin(rows.codes, present))
        path = RidgePath(penalty, training)
        held_out.append(_HeldOutFold(path, held, path.points(derived[held]), present))
    if not any(len(fold.rows) for fold in held_out):
        raise InputError("Each class lies in one group, so no group can be held out to validate.")

    def scores_at(ridge: float) -> Array:
        scores = np.full((len(rows), len(rows.classes)), -np.inf)
        for fold in held_out:
            of_present = fold.path.distances(fold.points, ridge) / -2
            # A class that the fit lacks gets the least score.
            scores[fold.rows] = of_present.min(axis=1, keepdims=True)
            scores[np.ix_(fold.rows, fold.classes)] = of_present
        return scores

    return scores_at


def _gather_moments(
    data: Data, feature_map: FeatureMap, folds: Folds | None, classes: int
) -> Mapping[int, Moments]:
    """By fold. With no folds, all rows are in fold 0."""
    size = feature_map.size
    cells = size * (size + classes) * (folds.count if folds else 1)
    summarise = partial(_moments_of, feature_map, folds)
    return data.aggregate(summarise, add_by_key, "moments of the derived features", lambda _: cells)


def _moments_of(
    feature_map: FeatureMap, folds: Folds | None, blocks: Iterable[Block]
) -> Mapping[int, Moments]:
    def pieces() -> Iterator[tuple[int, Block]]:
        for block in blocks:
            for fold, rows in folds.deal(block) if folds else [(0, block)]:
                for part in rows.split(feature_map.size):
                    yield fold, replace(part, features=feature_map(part.features))

    return moments_of_pieces(pieces(), "pooled")
