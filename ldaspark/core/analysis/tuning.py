"""Cross-validation in two passes, whatever the number of folds and candidates.

The first pass gathers each fold's moments. A fold's training moments are the sum of the others',
so every candidate is solved on the driver. The second pass scores them all. If the first finds
that rows repeat, it is made again with their copies dealt out.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from ldaspark.core.accumulator import Accumulator
from ldaspark.core.analysis.evaluation import log_losses
from ldaspark.core.analysis.ranking import Ranking
from ldaspark.core.data import Array, Block, Data, Label, positions
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.moments import Form, Moments, check_fittable, expected_cells
from ldaspark.core.rule import CLASSIFYING, Costs, Fit, checked_costs, resolve_priors
from ldaspark.core.sampling.folds import Census, Folds, in_long_blocks
from ldaspark.core.sampling.keys import row_keys
from ldaspark.errors import InputError, quietly, warn

# Each metric's field in a trial.
METRICS = {
    "error": "error_rate",
    "log-loss": "log_loss",
    "balanced-error": "balanced_error",
    "cost": "mean_cost",
    "auc": "auc",
}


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
    auc: float | None = None  # only where it is the metric
    metric: str = "error"  # what the candidates were ranked by

    @property
    def badness(self) -> tuple[float, float]:
        score = getattr(self, METRICS[self.metric]) * (-1 if self.metric == "auc" else 1)
        tie_break = self.error_rate if self.metric == "log-loss" else self.log_loss
        return round(score, 12), round(tie_break or 0.0, 12)


@dataclass(frozen=True)
class Candidate:
    params: Mapping[str, Any]
    method: MomentMethod
    costs: Costs | None = None  # that it decides by
    thresholds: Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class _Losses:
    totals: Array  # folds x candidates x (errors, log loss, cost, balanced error)
    rankings: Mapping[int, Ranking]  # by candidate

    def __add__(self, other: "_Losses") -> "_Losses":
        return _Losses(self.totals + other.totals, _merged(self.rankings, other.rankings))


def cross_validate(
    data: Data,
    candidates: Sequence[Candidate],
    folds: Folds,
    metric: str,
    costs: Costs | None = None,
) -> tuple[Moments, tuple[Trial, ...], int]:
    """The moments of all rows, every candidate's trial, and the position of the best.

    `costs` are those that all candidates are judged by.
    """
    form = candidates[0].method.form
    data = data if form == "per-class" else data.sparse()
    moments, by_fold, folds = _gather(data, form, folds)
    if metric == "auc" and len(moments.classes) != 2:
        raise InputError(f"The metric 'auc' is for two classes, not {len(moments.classes)}.")
    prices = None if costs is None else checked_costs(costs, moments.classes)
    fits, failures = _solve_folds(by_fold, moments, candidates, data.names)
    if len(failures) == len(candidates):
        raise InputError(f"No candidate can be fitted on every fold. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} candidates cannot be fitted on every fold: {failures[min(failures)]}"
        )
    usable = [place for place in range(len(candidates)) if place not in failures]
    scored = {fold: [fits[fold, place] for place in usable] for fold in by_fold}
    judge = _Judge(moments.classes, moments.counts, prices, ranks=metric == "auc")
    cells = 1e4 + 1e6 * len(usable) * judge.ranks
    losses = data.aggregate(partial(judge, folds, scored), add, "held-out scores", lambda _: cells)

    sizes = np.array([by_fold[fold].total for fold in sorted(by_fold)])
    trials = [
        Trial(c.params, failure=failures.get(p), metric=metric) for p, c in enumerate(candidates)
    ]
    for number, place in enumerate(usable):
        wrong, loss, cost, balanced = losses.totals[:, number].T
        trials[place] = replace(
            trials[place],
            error_rate=float(wrong.sum() / sizes.sum()),
            error_rate_se=float(np.std(wrong / sizes, ddof=1) / np.sqrt(len(sizes))),
            log_loss=float(loss.sum() / sizes.sum()),
            balanced_error=float(balanced.sum()),
            mean_cost=None if prices is None else float(cost.sum() / sizes.sum()),
            auc=losses.rankings[number].auc if judge.ranks else None,
        )
    return moments, tuple(trials), min(usable, key=lambda place: trials[place].badness)


def _gather(data: Data, form: Form, folds: Folds) -> tuple[Moments, dict[int, Moments], Folds]:
    def one_pass(folds: Folds, purpose: str) -> tuple[dict[int, Moments], Census | None]:
        return data.aggregate(
            partial(_fold_moments, folds, form),
            _merge_folds,
            purpose,
            lambda width: folds.count * expected_cells(form, width),
        )

    by_fold, census = one_pass(folds, "moments of each fold")
    whole = reduce(add, by_fold.values())
    check_fittable(whole)
    if census is not None and (folds := folds.knowing(census)).repeats is not None:
        dealt = one_pass(folds, "moments of each fold, with repeated rows dealt out")[0]
        by_fold = {fold: _as_part_of(whole, part) for fold, part in dealt.items()}
    if len(by_fold) < 2:
        raise InputError("All rows are in one fold, but cross-validation needs at least two.")
    return whole, by_fold, folds


def _as_part_of(whole: Moments, part: Moments) -> Moments:
    """Dealing cuts weights into fractions, which say nothing of what the weights mean."""
    assert whole.rows is not None and whole.row_weights is not None
    present = positions(part.classes, whole.classes)
    return replace(
        part,
        counts=part.counts if whole.relative else part.counts.round(9),
        rows=whole.rows[present] * part.counts / whole.counts[present],
        row_weights=whole.row_weights[present],
        relative=whole.relative,
    )


def _solve_folds(
    by_fold: Mapping[int, Moments],
    whole: Moments,
    candidates: Sequence[Candidate],
    names: Sequence[str],
) -> tuple[dict[tuple[int, int], Fit], dict[int, str]]:
    fits, failures = {}, {}
    for fold in by_fold:
        training = reduce(add, (moments for other, moments in by_fold.items() if other != fold))
        training = replace(training, relative=whole.relative)
        for place, candidate in enumerate(candidates):
            try:
                with quietly():
                    fits[fold, place] = _solve(candidate, training, whole, names)
            except InputError as error:
                failures[place] = str(error)
    return fits, failures


def _solve(candidate: Candidate, training: Moments, whole: Moments, names: Sequence[str]) -> Fit:
    method, costs = candidate.method, candidate.costs
    # A rare class may lie wholly in the held-out fold; given priors and costs then lose its entry.
    present = positions(training.classes, whole.classes)
    if method.priors is not None:
        method = replace(method, priors=resolve_priors(method.priors, whole)[present].tolist())
    if costs is not None:
        costs = checked_costs(costs, whole.classes)[np.ix_(present, present)].tolist()
    fit = method.fit_moments(training, names)
    lean = replace(fit.moments, means=np.zeros(0), scatter=np.zeros(0))
    thresholds = candidate.thresholds
    if thresholds is not None and len(thresholds) == len(whole.classes):
        thresholds = [thresholds[place] for place in present]
    rule = fit.rule.trimmed(CLASSIFYING).with_costs(costs).with_thresholds(thresholds)
    return Fit(rule, lean, fit.chosen)


def _fold_moments(
    folds: Folds, form: Form, blocks: Iterable[Block]
) -> tuple[dict[int, Moments], Census | None]:
    census: Census | None = None

    def pieces() -> Iterator[tuple[int, Block]]:
        nonlocal census
        for block in blocks:
            keys = row_keys(block, folds.seed) if block.folds is None else None
            if keys is not None and folds.repeats is None:
                census = census + Census.of(block, keys) if census else Census.of(block, keys)
            yield from folds.deal(block, keys)

    accumulators: dict[int, Accumulator] = {}
    for fold, block in in_long_blocks(pieces()):
        accumulators.setdefault(fold, Accumulator(form)).add(block)
    return {fold: each.moments() for fold, each in accumulators.items()}, census


def _merge_folds(
    left: tuple[dict[int, Moments], Census | None], right: tuple[dict[int, Moments], Census | None]
) -> tuple[dict[int, Moments], Census | None]:
    return _merged(left[0], right[0]), left[1] and right[1] and left[1] + right[1]


def _merged(left: Mapping[int, Any], right: Mapping[int, Any]) -> dict[int, Any]:
    return {**left, **right, **{key: left[key] + right[key] for key in left.keys() & right.keys()}}


@dataclass(frozen=True, eq=False)
class _Judge:
    """Scores every candidate on the rows that its fold held out."""

    classes: Sequence[Label]
    counts: Array
    costs: Array | None
    ranks: bool

    def __call__(
        self, folds: Folds, fits: Mapping[int, Sequence[Fit]], blocks: Iterable[Block]
    ) -> _Losses:
        places = {fold: place for place, fold in enumerate(sorted(fits))}
        totals = np.zeros((len(fits), len(next(iter(fits.values()))), 4))
        rankings: dict[int, Ranking] = {}
        for fold, rows in in_long_blocks(piece for block in blocks for piece in folds.deal(block)):
            rule = fits[fold][0].rule
            known = positions(rule.classes, self.classes)
            for block in rows.split(rule.cells_per_row):
                own, truth = block.codes_in(rule.classes), block.codes_in(self.classes)
                weights = block.frequencies
                balancing = weights / self.counts[truth] / len(self.classes)
                for number, fit in enumerate(fits[fold]):
                    features = (
                        block.features
                        if fit.chosen is None
                        else block.features[:, list(fit.chosen)]
                    )
                    probabilities = fit.rule.classify(features)[1]
                    said = known[fit.rule.decide(probabilities)]
                    totals[places[fold], number] += (
                        weights @ (said != truth),
                        weights @ log_losses(probabilities, own),
                        0 if self.costs is None else weights @ self.costs[truth, said],
                        balancing @ (said != truth),
                    )
                    if self.ranks:
                        rankings = _merged(
                            rankings, {number: Ranking.of(probabilities, truth, weights)}
                        )
        return _Losses(totals, rankings)
