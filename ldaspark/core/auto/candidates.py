"""Trying every method's candidates on held-out rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ldaspark.core.methods.contestant import Candidates, Contestant
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.errors import InputError, quietly

_SIMPLEST_FIRST: tuple[type[Contestant], ...] = (
    LinearMethod,
    FlexibleMethod,
    QuadraticMethod,
    KernelMethod,
)
METHODS = {method.name: method for method in _SIMPLEST_FIRST}


@dataclass(frozen=True, eq=False)
class Contest:
    outcomes: Sequence[Outcome]  # the simplest method's first
    passed_over: Mapping[str, str]  # methods, each with the reason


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
    results = in_threads([partial(_run, candidates) for _, candidates in entered])
    for (method, _), result in zip(entered, results, strict=True):
        if isinstance(result, InputError):
            failures[method] = str(result)
        else:
            outcomes += result
    tried = {outcome.method for outcome in outcomes}
    passed_over = [method for method in METHODS if method in failures.keys() - tried]
    return Contest(outcomes, {method: failures[method] for method in passed_over})


def _run(candidates: Candidates) -> list[Outcome] | InputError:
    try:
        with quietly():
            return candidates()
    except InputError as error:
        return error
