"""Cross-validation in two passes, whatever the number of folds and candidates.

The first pass gathers each fold's moments. A fold's training moments are the sum of the others',
so every candidate is solved on the driver. The second pass scores them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from ldaspark.core.accumulator import Accumulator
from ldaspark.core.analysis.evaluation import log_losses
from ldaspark.core.data import Array, Block, Data, joined, positions, rows_by_code
from ldaspark.core.methods.method import GaussianMethod
from ldaspark.core.moments import Form, Moments, check_fittable, expected_cells
from ldaspark.core.rule import CLASSIFYING, Fit, checked_costs, resolve_priors
from ldaspark.core.sample import row_keys
from ldaspark.errors import InputError, quietly, warn

MAX_FOLDS = 100


@dataclass(frozen=True)
class Trial:
    """One candidate's results on held-out rows, or why it could not be fitted."""

    params: Mapping[str, Any]
    error_rate: float | None = None
    error_rate_se: float | None = None  # from the spread between folds
    log_loss: float | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Candidate:
    params: Mapping[str, Any]
    method: GaussianMethod
    costs: Sequence[Sequence[float]] | None = None


@dataclass(frozen=True)
class Folds:
    count: int
    seed: int

    def of(self, block: Block) -> Array:
        """Each row's fold: the table's own, or else from a hash of the row."""
        if block.folds is None:
            return (row_keys(block, self.seed) % np.uint64(self.count)).astype(np.intp)
        odd = (block.folds < 0) | (block.folds >= MAX_FOLDS) | (block.folds % 1 != 0)
        if odd.any():
            raise InputError(
                f"Folds must be integers from 0 to {MAX_FOLDS - 1}, not {block.folds[odd][0]:g}."
            )
        return block.folds.astype(np.intp)

    def split(self, blocks: Iterable[Block]) -> Iterator[tuple[int, Block]]:
        """Each fold's rows, gathered into blocks as long as those that came."""
        waiting: dict[int, list[Block]] = {}
        for block in blocks:
            for fold, rows in rows_by_code(self.of(block)):
                waiting.setdefault(fold, []).append(block.take(rows))
                if sum(map(len, waiting[fold])) >= len(block):
                    yield fold, joined(waiting.pop(fold))
        yield from ((fold, joined(parts)) for fold, parts in waiting.items())


def cross_validate(
    data: Data, candidates: Sequence[Candidate], folds: Folds, metric: str
) -> tuple[Moments, tuple[Trial, ...], int]:
    """The moments of all rows, every candidate's trial, and the position of the best."""
    form = candidates[0].method.form
    by_fold = data.aggregate(
        partial(_fold_moments, folds, form),
        _merge_folds,
        "moments of each fold",
        lambda width: folds.count * expected_cells(form, width),
    )
    moments = reduce(add, by_fold.values())
    check_fittable(moments)
    if len(by_fold) < 2:
        raise InputError("All rows are in one fold, but cross-validation needs at least two.")

    fits, failures = _solve_folds(by_fold, moments, candidates, data.names)
    if len(failures) == len(candidates):
        raise InputError(f"No candidate can be fitted on every fold. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} candidates cannot be fitted on every fold: {failures[min(failures)]}"
        )
    usable = [place for place in range(len(candidates)) if place not in failures]
    scored = {fold: [fits[fold, place] for place in usable] for fold in by_fold}
    losses = data.aggregate(
        partial(_score_folds, folds, scored), add, "held-out scores", lambda _: 1e4
    )

    sizes = np.array([by_fold[fold].total for fold in sorted(by_fold)])
    trials = {
        place: Trial(candidates[place].params, failure=why) for place, why in failures.items()
    }
    for place, (wrong, loss) in zip(usable, losses.transpose(1, 2, 0), strict=True):
        spread = float(np.std(wrong / sizes, ddof=1) / np.sqrt(len(sizes)))
        rate, mean_loss = float(wrong.sum() / sizes.sum()), float(loss.sum() / sizes.sum())
        trials[place] = Trial(candidates[place].params, rate, spread, mean_loss)

    def badness(place: int) -> tuple[float, ...]:
        figures = (trials[place].error_rate, trials[place].log_loss)
        return tuple(round(f or 0.0, 12) for f in (figures if metric == "error" else figures[::-1]))

    return moments, tuple(trials[place] for place in sorted(trials)), min(usable, key=badness)


def _solve_folds(
    by_fold: Mapping[int, Moments],
    whole: Moments,
    candidates: Sequence[Candidate],
    names: Sequence[str],
) -> tuple[dict[tuple[int, int], Fit], dict[int, str]]:
    fits, failures = {}, {}
    for fold in by_fold:
        training = reduce(add, (moments for other, moments in by_fold.items() if other != fold))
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
    lean = replace(fit.moments, scatter=np.zeros(0))
    return Fit(fit.rule.trimmed(CLASSIFYING).with_costs(costs), lean, fit.chosen)


def _fold_moments(folds: Folds, form: Form, blocks: Iterable[Block]) -> dict[int, Moments]:
    accumulators: dict[int, Accumulator] = {}
    for fold, block in folds.split(blocks):
        accumulators.setdefault(fold, Accumulator(form)).add(block)
    return {fold: accumulator.moments() for fold, accumulator in accumulators.items()}


def _merge_folds(left: dict[int, Moments], right: dict[int, Moments]) -> dict[int, Moments]:
    return left | right | {fold: left[fold] + right[fold] for fold in left.keys() & right.keys()}


def _score_folds(folds: Folds, fits: Mapping[int, Sequence[Fit]], blocks: Iterable[Block]) -> Array:
    """For each fold and candidate, the weight of its errors and its total log loss."""
    places = {fold: place for place, fold in enumerate(sorted(fits))}
    losses = np.zeros((len(fits), len(next(iter(fits.values()))), 2))
    for fold, rows in folds.split(blocks):
        rule = fits[fold][0].rule
        for block in rows.split(rule.cells_per_row):
            truth, weights = block.codes_in(rule.classes), block.frequencies
            for candidate, fit in enumerate(fits[fold]):
                features = block.features if fit.chosen is None else block.features[:, fit.chosen]
                probabilities = fit.rule.classify(features)[1]
                wrong = fit.rule.decide(probabilities) != truth
                losses[places[fold], candidate] += (
                    weights @ wrong,
                    weights @ log_losses(probabilities, truth),
                )
    return losses
