"""Choosing a ridge, and its calibration, from scores that the fit has not seen."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Protocol, TypeAlias

import numpy as np

from ldaspark.core.arrays import Array, add_by_key
from ldaspark.core.data import Block, Data
from ldaspark.core.moments.accumulator import moments_by_key
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.decision import Priors, resolve_priors
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.reference import Ranks, Reference
from ldaspark.core.rules.rule import Calibration
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.ridge import Penalty, RidgePath
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.calibration import (
    MOST_SCORES,
    calibrate,
    class_weighted,
    own_probabilities,
)
from ldaspark.core.validation.splits import Split, joined_scores
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError

_OWN = -1  # in place of a fold, for the moments of the features themselves
# The sample tells an error rate to within 1%, and takes at most 80 MB.
_VALIDATION_ROWS = 5000
_VALIDATION_ROWS_A_CLASS = 300
VALIDATION_CELLS = 10_000_000

# From a ridge to n x K log likelihoods of a sample, each row's from a fit without it.
HeldOutScores: TypeAlias = Callable[[float], Array]


class FeatureMap(Protocol):
    """From n x d features to n x m derived ones."""

    @property
    def size(self) -> int:
        """m"""

    @property
    def variables(self) -> Sequence[Variable]:
        """Those that are still flags or categories among them."""

    def penalty(self) -> Penalty: ...

    def __call__(self, features: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class RidgeFit:
    moments: Moments  # of the features themselves
    path: RidgePath
    ridge: float
    calibration: Calibration
    loss: float  # the Brier score on held-out rows
    reference: Callable[[Array], Reference | None]  # from the priors

    def linear_rule(self, priors: Priors, k: int | None) -> LinearRule:
        """On the derived features, before calibration."""
        whitener = self.path.whitener(self.ridge)
        resolved = resolve_priors(priors, self.moments)
        return fisher_rule(self.path.moments, whitener, resolved, k).trimmed(())


def fit_ridge(
    data: Data,
    feature_map: FeatureMap,
    ridges: Sequence[float],
    sample: Sample,
    folds: Folds | None,
    moments: Moments | None,
) -> RidgeFit:
    """Make one pass, and take the ridge whose calibrated probabilities are best on the sample.

    Its rows are held out one at a time, exactly and with no refit, or else by the `folds`. If the
    features' own `moments` are not known yet, the pass gathers them too.
    """
    classes = len(sample.rows.classes)
    by_fold = _gather_moments(data, feature_map, folds, classes, with_own=moments is None)
    moments = moments or by_fold.pop(_OWN)
    derived_moments = reduce(add, by_fold.values())
    penalty = feature_map.penalty()
    path = RidgePath(penalty, derived_moments, feature_map.variables)

    validated = sample.subsample(np.bincount(sample.rows.codes), MOST_SCORES // classes)
    rows = sample.rows.take(validated)
    draws = sample.draws[validated]
    derived = feature_map(rows.features)
    scores_at: HeldOutScores
    if folds is None:
        points = path.points(derived)
        scores_at = partial(path.scores_without, points, rows.codes, sample.units[validated])
    else:
        fold_moments = FoldMoments(derived_moments, by_fold, folds)
        scores_at = by_folds(penalty, fold_moments, rows, derived, feature_map.variables)

    def fit_at(ridge: float) -> RidgeFit:
        found = calibrate(scores_at(ridge), rows, draws, derived_moments.counts)
        reference = partial(reference_at, ridge, found.calibration)
        return RidgeFit(moments, path, ridge, found.calibration, found.loss, reference)

    def reference_at(ridge: float, calibration: Calibration, priors: Array) -> Reference | None:
        scores = scores_at(ridge)
        usable = np.flatnonzero(np.isfinite(scores).all(axis=1))
        if not len(usable):
            return None
        own = own_probabilities(calibration(scores[usable]), priors, rows.codes[usable])
        weights = class_weighted(rows, derived_moments.counts)
        return Reference(priors, Ranks.of(own, weights[usable], draws[usable]))

    fits = in_threads([partial(fit_at, ridge) for ridge in ridges])
    # To four digits, so that the largest of equally good ridges wins.
    return min(fits, key=lambda fit: (float(f"{fit.loss:.3e}"), -fit.ridge))


def by_folds(
    penalty: Penalty,
    moments: FoldMoments,
    rows: Block,
    derived: Array,
    variables: Sequence[Variable] = (),
) -> HeldOutScores:
    """Each row is scored by the fit without its fold."""
    folds = moments.folds
    fold_of = rows.folds
    if fold_of is None:
        fold_of = folds.shares_of(rows, folds.keys_of(rows)).argmax(axis=1)
    paths = [RidgePath(penalty, moments.without(fold), variables) for fold in moments.judged]
    splits = [
        Split.of(rows, fold_of == fold, path.moments.classes)
        for fold, path in zip(moments.judged, paths, strict=True)
    ]
    if not any(len(split.rows) for split in splits):
        raise InputError("Each class lies in one group, so no group can be held out to validate.")
    points = [path.points(derived[split.rows]) for path, split in zip(paths, splits, strict=True)]

    def scores_at(ridge: float) -> Array:
        scores = [
            path.distances(held, ridge) / -2 for path, held in zip(paths, points, strict=True)
        ]
        return joined_scores(rows, splits, scores)

    return scores_at


def validation_size(stored_a_row: float, classes: int) -> tuple[int, int]:
    """The rows of a sample that validates a fit, and the least of each class."""
    rows = int(min(_VALIDATION_ROWS, VALIDATION_CELLS / stored_a_row))
    return rows, max(min(_VALIDATION_ROWS_A_CLASS, rows // classes), 1)


def _gather_moments(
    data: Data, feature_map: FeatureMap, folds: Folds | None, classes: int, with_own: bool
) -> dict[int, Moments]:
    """By fold. With no folds, all rows are in fold 0."""
    size = feature_map.size
    derived_cells = size * (size + classes + 2) * (folds.count if folds else 1)

    def cells(width: int) -> float:
        return derived_cells + (width**2 if with_own else 0)

    summarise = partial(_moments_of, feature_map, folds, with_own)
    return data.aggregate(summarise, add_by_key, "moments of the derived features", cells)


def _moments_of(
    feature_map: FeatureMap, folds: Folds | None, with_own: bool, blocks: Iterable[Block]
) -> dict[int, Moments]:
    def pieces() -> Iterator[tuple[int, Block]]:
        for block in blocks:
            if with_own:
                yield _OWN, block
            for fold, rows in folds.deal(block) if folds else [(0, block)]:
                for part in rows.split(feature_map.size):
                    yield fold, replace(part, features=feature_map(part.features))

    return moments_by_key(pieces(), "pooled")
