"""Cross-validation in two or three passes, whatever the number of folds and candidates.

One or two passes gather each fold's moments. A fold's training moments are the sum of the others',
so every candidate is solved on the driver. The last pass scores them all.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array, add_by_key, positions
from ldaspark.core.data import Block, Data, Label, in_long_blocks
from ldaspark.core.labels import positive_code
from ldaspark.core.limits import TooWideError
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.moments.by_fold import FoldMoments, gather_fold_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.decision import ByClass, Costs, Decision, checked_costs, resolve_priors
from ldaspark.core.rules.rule import CLASSIFYING, Posterior, Rule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.validation.evaluation import log_losses
from ldaspark.core.validation.ranking import Ranking, log_odds
from ldaspark.errors import InputError, counted, quietly, warn

# Each metric's field in a trial.
METRICS = {
    "error": "error_rate",
    "log-loss": "log_loss",
    "balanced-error": "balanced_error",
    "cost": "mean_cost",
    "auc": "auc",
}


@dataclass(frozen=True)
class Candidate:
    params: Mapping[str, Any]
    method: MomentMethod
    costs: Costs | None = None  # that it decides by
    thresholds: ByClass | None = None


@dataclass(frozen=True)
class Trial:
    """One candidate's results on held-out rows, or why it could not be fitted."""

    params: Mapping[str, Any]
    error_rate: float | None = None
    error_rate_se: float | None = None  # from the spread between folds
    log_loss: float | None = None
    failure: str | None = None
    balanced_error: float | None = None
    mean_cost: float | None = None
    auc: float | None = None  # only where it is the metric, or a positive class is named
    metric: str = "error"  # what the candidates were ranked by

    def value_of(self, metric: str) -> Any:
        return getattr(self, METRICS[metric])

    @property
    def sort_key(self) -> tuple[float, float]:
        """Least for the best. It is rounded, so that the last digits never break a tie."""
        value = self.value_of(self.metric)
        loss = -value if self.metric == "auc" else value
        tie_break = self.error_rate if self.metric == "log-loss" else self.log_loss
        return round(loss, 12), round(tie_break or 0.0, 12)


def cross_validate(
    data: Data,
    candidates: Sequence[Candidate],
    folds: Folds,
    metric: str,
    costs: Costs | None = None,
    positive_label: Label | None = None,
) -> tuple[Moments, tuple[Trial, ...], int]:
    """The moments of all rows, every candidate's trial, and the position of the best.

    `costs` are those that all candidates are judged by.
    """
    form = candidates[0].method.form
    if form != "per-class":
        data = data.sparse()
    try:
        moments = gather_fold_moments(data, form, folds)
    except TooWideError as error:
        remedy = (
            "The tuner needs that matrix. The automatic choice and CrossValidator do not, for LDA "
            "with shrinkage above 0."
        )
        raise TooWideError(error.cause, remedy) from None
    classes = moments.whole.classes
    positive = positive_code(positive_label, classes)
    if metric == "auc" and positive is None:
        raise InputError(
            f"The metric 'auc' is for two classes, not {len(classes)}.",
            "Set positiveLabel to rank one class against the rest.",
        )
    cost_matrix = None if costs is None else checked_costs(costs, classes)

    unjudged = len(moments.by_fold) - len(moments.judged) - folds.in_time
    if unjudged:
        warn(f"The trials lack {counted(unjudged, 'fold')}, whose training rows have one class.")
    classifiers, failures = _fit_every_fold(moments, candidates, data)
    if len(failures) == len(candidates):
        raise InputError("No candidate can be fitted on every fold.", f"The first: {failures[0]}")
    if failures:
        first_failure = failures[min(failures)]
        warn(f"{len(failures)} candidates cannot be fitted on every fold: {first_failure}")

    scoring = _HeldOutScoring(
        folds=moments.folds,
        classifiers=classifiers,
        classes=classes,
        class_counts=_judged_counts(moments),
        costs=cost_matrix,
        positive=positive if metric == "auc" or positive_label is not None else None,
    )
    losses = data.aggregate(scoring.losses_of, add_by_key, "held-out scores", scoring.cells)

    fold_weights = np.array([moments.by_fold[fold].total for fold in moments.judged])
    trials = []
    for index, candidate in enumerate(candidates):
        trial = Trial(candidate.params, failure=failures.get(index), metric=metric)
        if index in losses:
            trial = _with_results(trial, losses[index], fold_weights, costs is not None)
        trials.append(trial)
    best = min(sorted(losses), key=lambda index: trials[index].sort_key)
    return moments.whole, tuple(trials), best


def _judged_counts(moments: FoldMoments) -> Array:
    counts = np.zeros(len(moments.whole.classes))
    for part in map(moments.by_fold.__getitem__, moments.judged):
        counts[positions(part.classes, moments.whole.classes)] += part.counts
    return counts


@dataclass(frozen=True, eq=False)
class _Classifier:
    """As little of a fit as executors need."""

    rule: Rule
    chosen: tuple[int, ...] | None

    def posterior(self, features: Array) -> Posterior:
        if self.chosen is not None:
            features = features[:, list(self.chosen)]
        return self.rule.posterior(features)


def _fit_every_fold(
    moments: FoldMoments, candidates: Sequence[Candidate], data: Data
) -> tuple[dict[int, dict[int, _Classifier]], dict[int, str]]:
    """The classifiers by fold and candidate, and the reason of each candidate that failed."""
    classifiers: dict[int, dict[int, _Classifier]] = {fold: {} for fold in moments.judged}
    failures = {}
    for fold, of_fold in classifiers.items():
        training = moments.without(fold)
        for index, candidate in enumerate(candidates):
            try:
                with quietly():
                    of_fold[index] = _fit_candidate(candidate, training, moments.whole, data)
            except InputError as error:
                failures[index] = str(error)
    for of_fold in classifiers.values():
        for index in failures:
            of_fold.pop(index, None)
    return classifiers, failures


def _fit_candidate(
    candidate: Candidate, training: Moments, whole: Moments, data: Data
) -> _Classifier:
    # A rare class may lie wholly in the held-out fold; what is given by class then loses its entry.
    priors = resolve_priors(candidate.method.priors, whole)
    decision = Decision(classes=whole.classes, priors=priors).with_costs(candidate.costs)
    method = candidate.method.with_priors_of(decision, training.classes)
    fit = method.fit_moments(training, data.names, data.variables)
    rule = fit.rule.trimmed(CLASSIFYING).deciding_as(decision.with_thresholds(candidate.thresholds))
    return _Classifier(rule, fit.chosen)


@dataclass(eq=False)
class _Losses:
    """One candidate's losses on held-out rows. Each array has a weighted sum for each fold."""

    errors: Array
    log_loss: Array
    cost: Array
    balanced_error: Array
    ranking: Ranking | None = None

    def __add__(self, other: "_Losses") -> "_Losses":
        return _Losses(
            errors=self.errors + other.errors,
            log_loss=self.log_loss + other.log_loss,
            cost=self.cost + other.cost,
            balanced_error=self.balanced_error + other.balanced_error,
            ranking=self.ranking + other.ranking if self.ranking and other.ranking else None,
        )


@dataclass(frozen=True, eq=False)
class _HeldOutScoring:
    """The last pass: each fold's rows meet the classifiers that were fitted without them."""

    folds: Folds
    classifiers: Mapping[int, Mapping[int, _Classifier]]  # by fold and candidate
    classes: Sequence[Label]
    class_counts: Array
    costs: Array | None
    positive: int | None  # the class to rank, if any

    def cells(self, width: int) -> float:
        return 1e4 if self.positive is None else 1e6 * len(self._candidates)

    def losses_of(self, blocks: Iterable[Block]) -> dict[int, _Losses]:
        """By candidate."""
        fold_order = sorted(self.classifiers)
        losses = {index: _Losses(*np.zeros((4, len(fold_order)))) for index in self._candidates}
        pieces = (piece for block in blocks for piece in self.folds.deal(block))
        for fold, rows in in_long_blocks(pieces):
            for index, classifier in self.classifiers.get(fold, {}).items():
                for block in rows.split(classifier.rule.cells_per_row):
                    self._add_block(losses[index], fold_order.index(fold), classifier, block)
        return losses

    @property
    def _candidates(self) -> list[int]:
        return list(next(iter(self.classifiers.values())))

    def _add_block(self, losses: _Losses, slot: int, classifier: _Classifier, block: Block) -> None:
        rule = classifier.rule
        weights = block.row_weights
        logs, probabilities = classifier.posterior(block.features)
        truth = block.codes_in(self.classes)
        predicted = positions(rule.classes, self.classes)[rule.decide(probabilities)]
        is_wrong = predicted != truth
        balancing_weights = weights / self.class_counts[truth] / np.count_nonzero(self.class_counts)

        losses.errors[slot] += weights @ is_wrong
        losses.log_loss[slot] += weights @ log_losses(probabilities, block.codes_in(rule.classes))
        losses.balanced_error[slot] += balancing_weights @ is_wrong
        if self.costs is not None:
            losses.cost[slot] += weights @ self.costs[truth, predicted]
        if self.positive is not None:
            (in_rule,) = positions([self.classes[self.positive]], rule.classes)
            ranking = Ranking.of(log_odds(logs, in_rule), truth == self.positive, weights)
            losses.ranking = losses.ranking + ranking if losses.ranking else ranking


def _with_results(trial: Trial, losses: _Losses, fold_weights: Array, has_costs: bool) -> Trial:
    total = fold_weights.sum()
    fold_error_rates = losses.errors / fold_weights
    spread = np.std(fold_error_rates, ddof=1) if len(fold_weights) > 1 else np.nan
    return replace(
        trial,
        error_rate=float(losses.errors.sum() / total),
        error_rate_se=float(spread / np.sqrt(len(fold_weights))),
        log_loss=float(losses.log_loss.sum() / total),
        balanced_error=float(losses.balanced_error.sum()),
        mean_cost=float(losses.cost.sum() / total) if has_costs else None,
        auc=losses.ranking.auc if losses.ranking else None,
    )
