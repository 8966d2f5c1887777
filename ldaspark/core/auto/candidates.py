"""The candidates of each method, and their outcomes on held-out rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.bases.splines import Basis
from ldaspark.core.limits import MAX_FEATURES, Form
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.solve.ridge import Penalty
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.validation.ridge_choice import FeatureMap, by_folds
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError, quietly

METHODS = ("lda", "flexible", "qda", "kernel")  # the simplest first

GAUSSIAN_METHODS: dict[str, type[GaussianMethod]] = {"lda": LinearMethod, "qda": QuadraticMethod}

_Heat: TypeAlias = Callable[[], list[Outcome]]  # some candidates that share their work

_LDA_SHRINKAGES = (0.0, 0.01, 0.1, 0.3, 0.6, 1.0)
_WIDE_SHRINKAGES = (0.3, 0.7, 1.0)
_TRIAL_TOLERANCE = 1e-2  # of their solver, which moves a log loss far less than its noise does
_POOLINGS = (0.0, 0.2, 0.5, 0.8)
_QDA_SHRINKAGES = (0.001, 0.03, 0.3)
_GAMMAS = (1 / 16, 1 / 4, 1, 4)  # times the default
_LANDMARKS = 500
# These keep the trials to seconds.
MOST_FOR_MATRICES = 1000  # features; beyond it LDA takes the routes for wide data
_MOST_QDA_WORK = 5e7  # classes x features^3
_MOST_PIECES = 4000
_MOST_CLASSES = 200  # for any method but LDA


@dataclass(frozen=True, eq=False)
class Contest:
    outcomes: Sequence[Outcome]  # the simplest method's first
    passed_over: Mapping[str, str]  # methods, each with the reason


def hold_contest(
    held_out: HeldOut, variables: Sequence[Variable], methods: Sequence[str]
) -> Contest:
    candidates = _Candidates(held_out, variables)
    heats_of = {
        "lda": candidates.linear,
        "flexible": candidates.flexible,
        "qda": candidates.quadratic,
        "kernel": candidates.kernel,
    }
    heats = []
    failures = {}
    for method in METHODS:
        if method in methods:
            try:
                heats += [(method, heat) for heat in heats_of[method]()]
            except InputError as error:
                failures[method] = str(error)

    outcomes = []
    results = in_threads([partial(_run, heat) for _, heat in heats])
    for (method, _), result in zip(heats, results, strict=True):
        if isinstance(result, InputError):
            failures[method] = str(result)
        else:
            outcomes += result
    tried = {outcome.method for outcome in outcomes}
    passed_over = [method for method in METHODS if method in failures.keys() - tried]
    return Contest(outcomes, {method: failures[method] for method in passed_over})


def _run(heat: _Heat) -> list[Outcome] | InputError:
    try:
        with quietly():
            return heat()
    except InputError as error:
        return error


class _Candidates:
    """Each method gives its heats, or refuses with the reason why it does not suit."""

    def __init__(self, held_out: HeldOut, variables: Sequence[Variable]) -> None:
        self._held_out = held_out
        self._variables = variables
        self._width = len(held_out.names)
        self._classes = len(held_out.counts)

    def linear(self) -> Iterator[_Heat]:
        held_out = self._held_out
        if self._width <= MOST_FOR_MATRICES:
            training = _training_moments(held_out, "pooled")
            for shrinkage in _LDA_SHRINKAGES:
                yield partial(_from_moments, held_out, "lda", {"shrinkage": shrinkage}, training)
        else:
            for target, shrinkage in product(("diagonal", "identity"), _WIDE_SHRINKAGES):
                yield partial(_wide, held_out, {"shrinkage": shrinkage, "shrinkageTarget": target})

    def flexible(self) -> Iterator[_Heat]:
        self._check_is_narrow()
        method = FlexibleMethod()
        basis = Basis.of(self._held_out.sample.rows, self._variables, method.knots)
        if basis.size > _MOST_PIECES:
            raise InputError(f"Its curves would have {basis.size:,} pieces and levels.")
        yield partial(_along_ridges, self._held_out, "flexible", {}, basis, method.ridges)

    def quadratic(self) -> Iterator[_Heat]:
        self._check_is_narrow()
        if self._classes * self._width**3 > _MOST_QDA_WORK:
            raise InputError(
                f"{self._width:,} features are too many for a matrix in each of "
                f"{self._classes:,} classes."
            )
        for scaling, held_out in self._by_scaling.items():
            training = _training_moments(held_out, "per-class")
            for pooling, shrinkage in product(_POOLINGS, _QDA_SHRINKAGES):
                params = {"scaling": scaling, "pooling": pooling, "shrinkage": shrinkage}
                yield partial(_from_moments, held_out, "qda", params, training)

    def kernel(self) -> Iterator[_Heat]:
        self._check_is_narrow()
        group = "group" if self._held_out.folds.by_group else None
        for scaling, held_out in self._by_scaling.items():
            method = KernelMethod(landmarks=_LANDMARKS, scaling=scaling, group_col=group)
            usual = method.map_of(held_out.sample, self._variables)
            for factor in _GAMMAS:
                kernel_map = replace(usual, gamma=float(f"{factor * usual.gamma:.3g}"))
                params = {"scaling": scaling, "gamma": kernel_map.gamma}
                yield partial(_along_ridges, held_out, "kernel", params, kernel_map, method.ridges)

    @cached_property
    def _by_scaling(self) -> dict[str, HeldOut]:
        scores = NormalScores.of(self._held_out.sample.rows, self._variables)
        return {"standard": self._held_out, "normal-scores": self._held_out.mapped(scores)}

    def _check_is_narrow(self) -> None:
        if sparse.issparse(self._held_out.entries.features) or self._width > MAX_FEATURES:
            raise InputError(f"{self._width:,} features are too many.")
        if self._classes > _MOST_CLASSES:
            raise InputError(f"{self._classes:,} classes are too many.")


def _training_moments(held_out: HeldOut, form: Form) -> dict[int, Moments]:
    """For each fold, those of the others."""
    moments = held_out.fold_moments(form)
    training = {fold: moments.without(fold) for fold in moments.by_fold}
    for each in training.values():
        check_fittable(each)
    return training


def _from_moments(
    held_out: HeldOut, name: str, params: Mapping[str, Any], training: Mapping[int, Moments]
) -> list[Outcome]:
    method = GAUSSIAN_METHODS[name].from_params(params)
    rules = {fold: method.solve(moments, held_out.names).rule for fold, moments in training.items()}
    return [held_out.judge(name, params, held_out.scores_of(rules), is_additive=name == "lda")]


def _wide(held_out: HeldOut, params: Mapping[str, Any]) -> list[Outcome]:
    method = LinearMethod.from_params({**params, "tol": _TRIAL_TOLERANCE})
    rules = held_out.refits(partial(method.fit_wide, is_trial=True))
    return [held_out.judge("lda", params, held_out.scores_of(rules))]


def _along_ridges(
    held_out: HeldOut,
    name: str,
    params: Mapping[str, Any],
    feature_map: FeatureMap,
    ridges: Sequence[float],
) -> list[Outcome]:
    """At every second ridge, since the winner's own fit chooses again on all rows."""
    penalty = feature_map.penalty()
    derived = penalty.on_axes(feature_map(held_out.entries.features))
    if len(derived) < derived.shape[1]:  # the rows' own span is all that matters
        derived = np.transpose(np.linalg.qr(derived.T, mode="r"))
    identity = Penalty(None, np.ones(derived.shape[1]), penalty.size)
    moments = held_out.fold_moments("pooled", derived)
    scores_at = by_folds(identity, moments, held_out.rows, derived[held_out.scored])
    return [held_out.judge(name, params, scores_at(ridge)) for ridge in ridges[::-2]]
