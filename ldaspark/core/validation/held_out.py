"""Scoring each row of a sample by a fit without its fold, and judging any method by that."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import (
    Array,
    Matrix,
    add_by_key,
    dense_columns,
    log_softmax,
    rows_by_code,
    take_rows,
)
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.data import Block, BlockData, Data
from ldaspark.core.limits import Form, expected_cells
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.by_fold import FoldMoments, moments_by_fold
from ldaspark.core.moments.moments import check_fittable
from ldaspark.core.rules.decision import Decision
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Calibration, Rule
from ldaspark.core.sampling.census import Census
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.keys import in_name_order
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.sampling.times import Times
from ldaspark.core.sampling.training_part import TrainingPart
from ldaspark.core.validation.budget import affordable
from ldaspark.core.validation.calibration import MOST_SCORES, calibrate, class_weighted
from ldaspark.core.validation.evaluation import log_losses
from ldaspark.core.validation.splits import Split, distances_by, joined_scores
from ldaspark.core.variables import Variable, narrow_features, select_variables
from ldaspark.errors import InputError

FOLDS = 5
_LEAST_SCORED = 200  # rows, however many the classes are


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one candidate did on each scored row, once calibrated."""

    method: str  # by the jobs' name for it
    params: Mapping[str, Any]
    calibration: Calibration
    losses: Array  # log losses; 0 for a row whose class no other fold has
    is_scored: Array  # false for such a row
    predicted: Array  # positions of classes
    likeliest: Array  # the same at equal priors, and with no costs
    rule: Rule | None = None  # on all rows and before calibration, if that is at hand
    distances: Array | None = None  # squared, to the nearest class, if the rules have a space


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A sample that is judged, and the table that candidates are fitted on, in the same folds.

    A repeated row has an entry in each fold that its copies fall in.
    """

    sample: Sample  # as a table of its own
    names: Sequence[str]
    variables: Sequence[Variable]
    folds: Folds
    entries: Block  # with their folds
    draws: Array  # how many observations each entry is
    scored: Array  # the positions of the entries that are judged
    counts: Array  # the classes' weights in the whole table
    decision: Decision
    table: Data  # all rows, or the entries
    # From the table's features to these: first the choice, and then the scaling.
    chosen: tuple[int, ...] | None = None
    scaling: NormalScores | None = None

    @classmethod
    def of(
        cls,
        drawn: Sample,
        names: Sequence[str],
        variables: Sequence[Variable],
        decision: Decision,
        folds: Folds,
        table: Data | None = None,
    ) -> "HeldOut":
        """`folds` are yet to be planned. Without a `table`, the sample stands for it."""
        sample = drawn.as_table()
        copies = replace(sample.rows, weights=sample.draws)
        folds = replace(folds, hashed=in_name_order(names))
        if folds.in_time:
            folds = folds.cut_by(Times.of(drawn.rows))
        else:
            folds = folds.planned_by(Census.of(copies, folds.keys_of(copies)))
        shares = folds.shares_of(copies)
        rows, fold_of = np.nonzero(shares)
        entries = sample.rows.take(rows)
        entries = replace(
            entries, weights=entries.row_weights * shares[rows, fold_of], folds=fold_of
        )

        classes = len(entries.classes)
        most = max(MOST_SCORES // classes, _LEAST_SCORED)
        most_judged = affordable(folds.count, sample.rows, least=2)
        most = most * folds.count // most_judged
        if folds.in_time:
            most_judged = min(most_judged, _fittable_runs(entries))
        folds = replace(folds, most_judged=most_judged)
        is_drawn = np.isin(rows, sample.subsample(np.bincount(copies.codes), most))
        by_fold = {fold: set(entries.codes[own].tolist()) for fold, own in rows_by_code(fold_of)}
        scored = np.flatnonzero(is_drawn & np.isin(fold_of, folds.judged_among(by_fold)))
        counts = np.bincount(drawn.rows.codes, drawn.rows.row_weights, classes)
        draws = sample.draws[rows] * shares[rows, fold_of]
        if drawn.complete:
            weights = drawn.rows.row_weights[rows] * shares[rows, fold_of]
            whole = replace(entries, weights=weights, relative=drawn.rows.relative)
            table = BlockData(whole, names, variables)
        table = table or BlockData(entries, names, variables)
        table = table.sparse() if sparse.issparse(entries.features) else table
        return cls(sample, names, variables, folds, entries, draws, scored, counts, decision, table)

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
    def center(self) -> Array:
        """The features' means in the table, as far as the sample tells."""
        rows = self.sample.rows
        return class_weighted(rows, self.counts) @ rows.features

    @cached_property
    def narrowed(self) -> "HeldOut":
        """Dense, and without the rarest of very many levels."""
        features = narrow_features(self.variables, self.center)
        if len(features) == len(self.names) and not sparse.issparse(self.entries.features):
            return self
        return replace(
            self._mapped(partial(dense_columns, columns=features)),
            names=[self.names[feature] for feature in features],
            variables=select_variables(self.variables, features.tolist()),
            chosen=tuple(features.tolist()),
        )

    @property
    def on_sample(self) -> "HeldOut":
        """With its entries for the table, which spares a pass."""
        table = BlockData(self.entries, self.names, self.variables)
        return replace(self, table=table, chosen=None, scaling=None)

    def scaled(self, scaling: str) -> "HeldOut":
        """For a value of the param `scaling`."""
        return self if scaling == "standard" else self._on_normal_scores

    @cached_property
    def _on_normal_scores(self) -> "HeldOut":
        scores = NormalScores.of(self.sample.rows, self.variables)
        return replace(self._mapped(scores), scaling=scores)

    def _mapped(self, transform: Callable[[Matrix], Array]) -> "HeldOut":
        entries = replace(self.entries, features=transform(self.entries.features))
        return replace(self, sample=self.sample.mapped(transform), entries=entries)

    def fold_moments(
        self, form: Form, derive: Callable[[Matrix], Matrix] | None = None, size: int = 0
    ) -> FoldMoments:
        """One pass, for these features or for the `size` others that they give."""
        select = None if self.chosen is None else partial(dense_columns, columns=self.chosen)
        steps = [step for step in (select, self.scaling, derive) if step]
        size = size or len(self.names)
        summarise = partial(moments_by_fold, self.folds, form, steps=steps, size=size)
        cells = self.folds.count * expected_cells(form, size)
        table = self.table if steps or form == "per-class" else self.table.sparse()
        by_fold = table.aggregate(summarise, add_by_key, "moments of each fold", lambda _: cells)
        by_fold = dict(sorted(by_fold.items()))
        return FoldMoments(reduce(add, by_fold.values()), by_fold, self.folds)

    def refits(self, fit: Callable[[Data], Fit]) -> dict[int, Rule]:
        """For each fold, the rule from the table's other rows."""
        return {
            fold: fit(TrainingPart(self.table, self.folds, fold)).rule
            for fold in np.unique(self.fold_of).tolist()
        }

    def scores_of(self, rules: Mapping[int, Rule], derived: Matrix | None = None) -> Array:
        """From the rule that was fitted without each fold: on the features, or on these."""
        rows = self.rows if derived is None else replace(self.rows, features=derived)
        splits = [
            Split.of(rows, self.fold_of == fold, rule.classes) for fold, rule in rules.items()
        ]
        scores = [
            rule.log_likelihoods(take_rows(rows.features, split.rows))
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
        return Outcome(
            method, params, calibration, losses, is_scored, predicted, logs.argmax(axis=1)
        )

    def judge_rules(
        self,
        method: str,
        params: Mapping[str, Any],
        rules: Mapping[int, Rule],
        whole: Rule | None = None,
    ) -> Outcome:
        """From the rule that was fitted without each fold. `whole` is that of all rows."""
        is_additive = all(rule.is_additive for rule in rules.values())
        outcome = self.judge(method, params, self.scores_of(rules), is_additive)
        has_space = all(rule.has_space for rule in rules.values())
        distances = distances_by(rules, self.rows) if has_space else None
        return replace(outcome, rule=whole, distances=distances)

    def with_unscored_rows(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Gives a class that no fold could score a say among one method's rules of all rows.

        Its rows get their losses under each rule, less those under the rule that suits them best.
        """
        if not outcomes or outcomes[0].is_scored.all():
            return list(outcomes)
        is_unscored = ~outcomes[0].is_scored
        rows = self.rows.take(is_unscored)
        losses = np.zeros((len(outcomes), len(self.rows)))
        for own, outcome in zip(losses, outcomes, strict=True):
            assert outcome.rule is not None
            rule = outcome.rule.with_calibration(outcome.calibration)
            own[is_unscored] = log_losses(rule.probabilities(rows.features), rows.codes)
        losses -= losses[(losses @ self.weights(self.decision.priors)).argmin()]
        pairs = zip(outcomes, losses, strict=True)
        return [replace(outcome, losses=outcome.losses + own) for outcome, own in pairs]

    def best_of(self, outcomes: Sequence[Outcome], is_used: Array | bool = True) -> Outcome:
        """By the log loss of these rows. It is rounded, so that its last digits break no tie."""
        weights = self.weights(self.decision.priors) * is_used
        return min(outcomes, key=lambda outcome: round(float(weights @ outcome.losses), 7))

    def weights(self, class_weights: Array) -> Array:
        """For the judged rows. They sum to 1, and each class has its share."""
        return class_weighted(self.rows, class_weights)

    @property
    def observations(self) -> float:
        """Kish's effective number of the judged rows, or of their groups."""
        return self._standard_error(self.weights(self.counts)) ** -2

    def mean_and_error(self, values: Array, class_weights: Array) -> tuple[float, float]:
        """The mean of a value of each judged row, and its standard error."""
        weights = self.weights(class_weights)
        mean = float(weights @ values)
        return mean, self._standard_error(weights * (values - mean))

    def _standard_error(self, deviations: Array) -> float:
        if self.folds.by_group:  # a group's rows err together
            assert self.rows.groups is not None
            _, groups = np.unique(self.rows.groups, return_inverse=True)
            return float(np.linalg.norm(np.bincount(groups, deviations)))
        return float(np.sqrt((deviations**2 / self.draws[self.scored]).sum()))


def _fittable_runs(entries: Block) -> int:
    """How many of the last runs of time have earlier rows that give a model."""
    assert entries.folds is not None
    later = np.unique(entries.folds)[1:]
    for place, run in enumerate(later):
        with suppress(InputError):
            check_fittable(moments_of([entries.take(entries.folds < run)], "diagonal"))
            return len(later) - place
    raise InputError(
        "Before the last run of time the rows give no model, as they have one class, one row a "
        "class or constant features. So nothing can be judged by earlier rows.",
        "Fit without timeCol.",
    )
