"""Scoring each row of a sample by a fit without its fold, and judging any method by that."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array, log_softmax, positions, rows_by_code
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.data import Block, BlockData, Data, Label
from ldaspark.core.limits import Form
from ldaspark.core.moments.accumulator import moments_by_key
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.rules.decision import Decision
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Calibration, Rule
from ldaspark.core.sampling.census import Census
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.keys import in_name_order
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.validation.calibration import MOST_SCORES, calibrate
from ldaspark.core.validation.evaluation import log_losses
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError

FOLDS = 5
_LEAST_SCORED = 200  # rows, however many the classes are


@dataclass(frozen=True, eq=False)
class Split:
    """One fold's part of a sample."""

    rows: Array  # positions of those that are held out, and whose class the other folds have
    classes: Array  # positions of the classes that the other folds have

    @classmethod
    def of(cls, sample: Block, is_held: Array, trained: Sequence[Label]) -> "Split":
        classes = positions(trained, sample.classes)
        return cls(np.flatnonzero(is_held & np.isin(sample.codes, classes)), classes)


def joined_scores(sample: Block, splits: Sequence[Split], scores: Iterable[Array]) -> Array:
    """n x K, from each split's. A row that none could score has -inf."""
    joined = np.full((len(sample), len(sample.classes)), -np.inf)
    for split, of_split in zip(splits, scores, strict=True):
        # A class that the fit lacks gets the least score.
        joined[split.rows] = of_split.min(axis=1, keepdims=True)
        joined[np.ix_(split.rows, split.classes)] = of_split
    return joined


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one candidate did on each scored row, once calibrated."""

    method: str  # by the jobs' name for it
    params: Mapping[str, Any]
    calibration: Calibration
    losses: Array  # log losses; 0 for a row whose class no other fold has
    predicted: Array  # positions of classes
    likeliest: Array  # the same at equal priors, and with no costs


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A repeated row has an entry in each fold that its copies fall in."""

    sample: Sample  # as a table of its own
    names: Sequence[str]
    variables: Sequence[Variable]
    folds: Folds
    entries: Block  # with their folds
    draws: Array  # how many observations each entry is
    scored: Array  # the positions of the entries that are judged
    counts: Array  # the classes' weights in the whole table
    decision: Decision

    @classmethod
    def of(
        cls,
        drawn: Sample,
        names: Sequence[str],
        variables: Sequence[Variable],
        decision: Decision,
        seed: int,
        by_group: bool,
    ) -> "HeldOut":
        sample = drawn.as_table()
        copies = replace(sample.rows, weights=sample.draws)
        folds = Folds(FOLDS, seed, by_group, hashed=in_name_order(names))
        keys = folds.keys_of(copies)
        folds = folds.planned_by(Census.of(copies, keys))
        shares = folds.shares_of(copies, keys)
        rows, fold_of = np.nonzero(shares)
        entries = sample.rows.take(rows)
        entries = replace(
            entries, weights=entries.row_weights * shares[rows, fold_of], folds=fold_of
        )

        classes = len(entries.classes)
        most = max(MOST_SCORES // classes, _LEAST_SCORED)
        scored = np.flatnonzero(np.isin(rows, sample.subsample(np.bincount(copies.codes), most)))
        counts = np.bincount(drawn.rows.codes, drawn.rows.row_weights, classes)
        draws = sample.draws[rows] * shares[rows, fold_of]
        return cls(sample, names, variables, folds, entries, draws, scored, counts, decision)

    @cached_property
    def rows(self) -> Block:
        """Those that are judged."""
        return self.entries.take(self.scored)

    @property
    def fold_of(self) -> Array:
        """For the rows that are judged."""
        assert self.rows.folds is not None
        return self.rows.folds

    @cached_property
    def _on_normal_scores(self) -> "HeldOut":
        scores = NormalScores.of(self.sample.rows, self.variables)
        entries = replace(self.entries, features=scores(self.entries.features))
        return replace(self, sample=self.sample.mapped(scores), entries=entries)

    def by_scaling(self) -> dict[str, "HeldOut"]:
        """The same rows, for each value of the param `scaling`."""
        return {"standard": self, "normal-scores": self._on_normal_scores}

    def fold_moments(self, form: Form, features: Array | None = None) -> FoldMoments:
        """Of the entries' own features, or of these."""
        entries = self.entries if features is None else replace(self.entries, features=features)
        assert entries.folds is not None
        pieces = ((fold, entries.take(rows)) for fold, rows in rows_by_code(entries.folds))
        by_fold = moments_by_key(pieces, form)
        return FoldMoments(reduce(add, by_fold.values()), by_fold, self.folds)

    def training_moments(self, form: Form) -> dict[int, Moments]:
        """For each fold, those of the others."""
        moments = self.fold_moments(form)
        training = {fold: moments.without(fold) for fold in moments.by_fold}
        for each in training.values():
            check_fittable(each)
        return training

    def refits(self, fit: Callable[[Data], Fit]) -> dict[int, Rule]:
        """For each fold, the rule from the rows of the others."""
        folds = self.entries.folds
        assert folds is not None
        return {
            fold: fit(BlockData(self.entries.take(folds != fold), self.names)).rule
            for fold in np.unique(folds).tolist()
        }

    def scores_of(self, rules: Mapping[int, Rule]) -> Array:
        """From the rule that was fitted without each fold."""
        rows = self.rows
        splits = [
            Split.of(rows, self.fold_of == fold, rule.classes) for fold, rule in rules.items()
        ]
        scores = [
            rule.log_likelihoods(rows.features[split.rows])
            for rule, split in zip(rules.values(), splits, strict=True)
        ]
        return joined_scores(rows, splits, scores)

    def judge(
        self, method: str, params: Mapping[str, Any], scores: Array, is_additive: bool = True
    ) -> Outcome:
        """Calibrate held-out scores, and decide by them."""
        rows = self.rows
        is_scored = np.isfinite(scores.min(axis=1))
        if not is_scored.any():
            raise InputError("Each class lies in one fold or group, so none can be held out.")
        draws = self.draws[self.scored]
        calibration = calibrate(
            scores, rows, draws, self.counts, is_additive=is_additive
        ).calibration

        logs = calibration(np.where(is_scored[:, None], scores, 0.0))
        logs[~is_scored, rows.codes[~is_scored]] = -np.inf  # so that such a row counts as an error
        log_priors = np.log(np.maximum(self.decision.priors, np.finfo(float).tiny))
        probabilities = np.exp(log_softmax(logs + log_priors))
        losses = log_losses(probabilities, rows.codes) * is_scored
        predicted = self.decision.decide(probabilities)
        return Outcome(method, params, calibration, losses, predicted, logs.argmax(axis=1))

    def judge_rules(
        self, method: str, params: Mapping[str, Any], rules: Mapping[int, Rule]
    ) -> Outcome:
        """From the rule that was fitted without each fold."""
        is_additive = all(rule.is_additive for rule in rules.values())
        return self.judge(method, params, self.scores_of(rules), is_additive)

    def best_of(self, outcomes: Sequence[Outcome], is_used: Array | bool = True) -> Outcome:
        """By the log loss of these rows. It is rounded, so that its last digits break no tie."""
        weights = self.weights(self.decision.priors) * is_used
        return min(outcomes, key=lambda outcome: round(float(weights @ outcome.losses), 7))

    def weights(self, class_weights: Array) -> Array:
        """For the judged rows. They sum to 1, and each class has its share."""
        rows = self.rows
        in_class = rows.row_weights / np.bincount(rows.codes, rows.row_weights)[rows.codes]
        weights = in_class * class_weights[rows.codes]
        return weights / max(weights.sum(), np.finfo(float).tiny)

    def mean_and_error(self, values: Array, class_weights: Array) -> tuple[float, float]:
        """The mean of a value of each judged row, and its standard error."""
        weights = self.weights(class_weights)
        mean = float(weights @ values)
        deviations = weights * (values - mean)
        if self.folds.by_group:  # a group's rows err together
            assert self.rows.groups is not None
            _, groups = np.unique(self.rows.groups, return_inverse=True)
            return mean, float(np.linalg.norm(np.bincount(groups, deviations)))
        return mean, float(np.sqrt((deviations**2 / self.draws[self.scored]).sum()))
