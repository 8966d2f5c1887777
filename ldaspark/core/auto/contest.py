"""The methods' contest on held-out rows: which wins, and how well choosing in that way does."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.methods.contestant import Contestant, tried
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.budget import affordable
from ldaspark.core.validation.guessing import Guess
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.validation.tuning import Trial
from ldaspark.errors import InputError, progress

_SIMPLEST_FIRST: tuple[type[Contestant], ...] = (
    LinearMethod,
    FlexibleMethod,
    QuadraticMethod,
    KernelMethod,
)
METHODS = {method.name: method for method in _SIMPLEST_FIRST}
_NEGLIGIBLE = 1.5e-3  # of guessing's log loss; it decides where every candidate is nearly perfect


@dataclass(frozen=True, eq=False)
class Contest:
    outcomes: Sequence[Outcome]  # the simplest method's first
    passed_over: Mapping[str, str]  # methods, each with the reason
    dropped: Sequence[Trial] = ()  # those that a sample alone has judged

    def __post_init__(self) -> None:
        if not self.outcomes:
            reasons = [f"{method}: {why}" for method, why in self.passed_over.items()]
            raise InputError("No method can be validated on these rows.", " ".join(reasons))


def hold_contest(held_out: HeldOut, methods: Collection[str]) -> Contest:
    entered = []
    failures = {}
    for method, contestant in METHODS.items():
        if method in methods:
            try:
                entered += [(method, each) for each in contestant.candidates(held_out)]
            except InputError as error:
                failures[method] = str(error)

    outcomes = []
    results = in_threads([partial(tried, candidates) for _, candidates in entered])
    for (method, _), result in zip(entered, results, strict=True):
        if isinstance(result, InputError):
            failures[method] = str(result)
        else:
            outcomes += result
    judged = {outcome.method for outcome in outcomes}
    passed_over = [method for method in METHODS if method in failures.keys() - judged]
    return Contest(outcomes, {method: failures[method] for method in passed_over})


def hold_final(
    contest: Contest, heats: HeldOut, final: HeldOut, shared: Mapping[str, Any]
) -> Contest:
    """The winner and the best of the heats are fitted on all rows, and judged again.

    So is the flexible method, whose refinement and products are too slow for the heats. With
    very many classes it must first show that curves gain.
    """
    leaders = _winner_and_best(contest.outcomes, heats, np.ones(len(heats.rows)))
    finalists = {each.method for each in leaders}
    if final is heats:  # those were on all rows already, but the kernel's had fewer landmarks
        finalists &= {KernelMethod.name}
    has_many_classes = affordable(2, heats.sample.rows) == 1  # room for half the candidates
    if not has_many_classes or _curves_gain(contest.outcomes, heats):
        finalists.add(FlexibleMethod.name)
    if final is not heats and has_many_classes:  # each has few rows in the sample
        finalists.add(LinearMethod.name)
    outcomes = []
    dropped = []
    passed_over = dict(contest.passed_over)
    for method in dict.fromkeys(outcome.method for outcome in contest.outcomes):
        own = [outcome for outcome in contest.outcomes if outcome.method == method]
        if method in finalists:
            progress(f"Judging {method} on all rows")
            best = METHODS[method].from_params({**shared, **heats.best_of(own).params})
            result = tried(partial(best.finalists, final))
            if isinstance(result, InputError):
                passed_over[method] = str(result)
            else:
                outcomes += result
        elif final is heats and method != FlexibleMethod.name:  # whose heats give no rule
            outcomes += own
        else:
            dropped += _best_trials(own, heats)
    return Contest(outcomes, passed_over, dropped)


def _curves_gain(outcomes: Sequence[Outcome], heats: HeldOut) -> bool:
    """Over lines, where neither is refined."""
    rivals = (LinearMethod.name, FlexibleMethod.name)
    plain = [each for each in outcomes if each.method in rivals and not each.params.get("refine")]
    if not plain:
        return False
    winner, _ = _winner_and_best(plain, heats, np.ones(len(heats.rows)))
    return winner.method == FlexibleMethod.name


@dataclass(frozen=True, eq=False)
class Verdict:
    winner: Outcome

    reason: str
    trials: tuple[Trial, ...]  # the best of each method and scaling, or why it was passed over
    estimate: Trial  # of the whole procedure
    guess: Guess


def verdict_of(contest: Contest, held_out: HeldOut) -> Verdict:
    outcomes = contest.outcomes
    decision = held_out.decision
    everything = np.ones(len(held_out.rows))
    winner, best = _winner_and_best(outcomes, held_out, everything)

    loss, _ = held_out.mean_and_error(winner.losses, decision.priors)
    if winner is best:
        reason = f"{winner.method} has the least log loss, {loss:.4f}."
    else:
        gap, error = held_out.mean_and_error(winner.losses - best.losses, decision.priors)
        reason = (
            f"{winner.method} is simpler than {best.method}, and its log loss is only {gap:.4f} "
            f"more, which is within the noise of {error + _negligible(held_out):.4f}."
        )
    if not np.allclose(decision.priors, held_out.counts / held_out.counts.sum()):
        reason = f"With the classes in the shares of the priors, {reason}"

    if contest.dropped:
        methods = dict.fromkeys(trial.params["method"] for trial in contest.dropped)
        reason += f" Fitted on a sample alone, and behind there: {', '.join(methods)}."

    trials = [*_best_trials(outcomes, held_out), *contest.dropped]
    trials.sort(key=lambda trial: list(METHODS).index(trial.params["method"]))
    for method, failure in contest.passed_over.items():
        trials.append(Trial({"method": method}, failure=failure, metric="log-loss"))
    estimate = _trial_of(_nested(outcomes, held_out, winner), held_out)
    guess = Guess.of(decision.classes, held_out.counts, decision.costs)
    return Verdict(winner, reason, tuple(trials), estimate, guess)


def _best_trials(outcomes: Sequence[Outcome], held_out: HeldOut) -> list[Trial]:
    by_kind: dict[tuple[object, ...], list[Outcome]] = {}
    for outcome in outcomes:
        kind = (outcome.method, outcome.params.get("scaling"), outcome.params.get("refine"))
        by_kind.setdefault(kind, []).append(outcome)
    return [_trial_of(held_out.best_of(each), held_out) for each in by_kind.values()]


def _negligible(held_out: HeldOut) -> float:
    return _NEGLIGIBLE * float(special.entr(held_out.decision.priors).sum())


def _winner_and_best(
    outcomes: Sequence[Outcome], held_out: HeldOut, is_used: Array
) -> tuple[Outcome, Outcome]:
    """The simplest method within one standard error of the best (Breiman et al., 1984)."""
    priors = held_out.decision.priors
    best = held_out.best_of(outcomes, is_used)
    for method in dict.fromkeys(outcome.method for outcome in outcomes):
        own = held_out.best_of([each for each in outcomes if each.method == method], is_used)
        gap, error = held_out.mean_and_error((own.losses - best.losses) * is_used, priors)
        if gap <= error + _negligible(held_out):
            return own, best
    return best, best


def _nested(outcomes: Sequence[Outcome], held_out: HeldOut, winner: Outcome) -> Outcome:
    """Each fold's results under the candidate that the other folds choose."""
    folds = held_out.fold_of
    losses = np.zeros(len(folds))
    predicted = np.zeros(len(folds), np.intp)
    for fold, rows in rows_by_code(folds):
        chosen, _ = _winner_and_best(outcomes, held_out, folds != fold)
        losses[rows] = chosen.losses[rows]
        predicted[rows] = chosen.predicted[rows]
    return replace(winner, losses=losses, predicted=predicted)


def _trial_of(outcome: Outcome, held_out: HeldOut) -> Trial:
    """Every figure is of rows as the table has them, whatever the priors."""
    truth = held_out.rows.codes
    is_wrong = outcome.predicted != truth
    error_rate, error_rate_se = held_out.mean_and_error(is_wrong * 1.0, held_out.counts)
    least_se = 1 / (held_out.observations + 1)  # Wilson's, for no error at all
    costs = held_out.decision.costs
    mean_cost = None
    if costs is not None:
        mean_cost = float(held_out.weights(held_out.counts) @ costs[truth, outcome.predicted])
    return Trial(
        params={"method": outcome.method, **outcome.params},
        error_rate=error_rate,
        error_rate_se=max(error_rate_se, least_se),
        log_loss=float(held_out.weights(held_out.counts) @ outcome.losses),
        balanced_error=float(held_out.weights(np.ones(len(held_out.counts))) @ is_wrong),
        mean_cost=mean_cost,
        metric="log-loss",
    )
