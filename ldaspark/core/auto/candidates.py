"""The candidates of each method, and their outcomes on held-out rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ldaspark.core.auto.held_out import HeldOut, Outcome
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.methods.basis import Basis
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.methods.ridge import Penalty
from ldaspark.core.methods.validation import FeatureMap, by_folds
from ldaspark.core.moments import check_fittable
from ldaspark.core.scaling import NormalScores
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError, quietly

METHODS = ("lda", "flexible", "qda", "kernel")  # the simplest first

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
    of_method = {
        "lda": candidates.linear,
        "flexible": candidates.flexible,
        "qda": candidates.quadratic,
        "kernel": candidates.kernel,
    }
    outcomes = []
    passed_over = {}
    for method in METHODS:
        if method in methods:
            try:
                with quietly():
                    outcomes += list(of_method[method]())
            except InputError as error:
                passed_over[method] = str(error)
    return Contest(outcomes, passed_over)


class _Candidates:
    """Each method gives its outcomes, or refuses with the reason why it does not suit."""

    def __init__(self, held_out: HeldOut, variables: Sequence[Variable]) -> None:
        self._held_out = held_out
        self._variables = variables
        self._names = held_out.names
        self._classes = len(held_out.counts)

    def linear(self) -> Iterator[Outcome]:
        held_out = self._held_out
        if len(self._names) <= MOST_FOR_MATRICES:
            grid = [{"shrinkage": shrinkage} for shrinkage in _LDA_SHRINKAGES]
            yield from self._from_moments(held_out, "lda", LinearMethod, grid)
            return
        for target, shrinkage in product(("diagonal", "identity"), _WIDE_SHRINKAGES):
            params = {"shrinkage": shrinkage, "shrinkageTarget": target}
            method = LinearMethod.from_params(params | {"tol": _TRIAL_TOLERANCE})
            yield held_out.judge(
                "lda", params, held_out.scores_of(held_out.refits(method.fit_wide))
            )

    def flexible(self) -> Iterator[Outcome]:
        self._check_is_dense()
        method = FlexibleMethod()
        basis = Basis.of(self._held_out.sample.rows, self._variables, method.knots)
        if basis.size > _MOST_PIECES:
            raise InputError(f"Its curves would have {basis.size:,} pieces and levels.")
        yield from self._along_ridges(self._held_out, "flexible", {}, basis, method.ridges)

    def quadratic(self) -> Iterator[Outcome]:
        self._check_is_dense()
        if self._classes * len(self._names) ** 3 > _MOST_QDA_WORK:
            raise InputError(
                f"{len(self._names):,} features are too many for a matrix in each of "
                f"{self._classes:,} classes."
            )
        for scaling, held_out in self._by_scaling.items():
            grid = [
                {"scaling": scaling, "pooling": pooling, "shrinkage": shrinkage}
                for pooling, shrinkage in product(_POOLINGS, _QDA_SHRINKAGES)
            ]
            yield from self._from_moments(held_out, "qda", QuadraticMethod, grid)

    def kernel(self) -> Iterator[Outcome]:
        self._check_is_dense()
        group = "group" if self._held_out.folds.by_group else None
        for scaling, held_out in self._by_scaling.items():
            method = KernelMethod(landmarks=_LANDMARKS, scaling=scaling, group_col=group)
            usual = method.map_of(held_out.sample, self._variables)
            for factor in _GAMMAS:
                kernel_map = replace(usual, gamma=float(f"{factor * usual.gamma:.3g}"))
                params = {"scaling": scaling, "gamma": kernel_map.gamma}
                yield from self._along_ridges(held_out, "kernel", params, kernel_map, method.ridges)

    @cached_property
    def _by_scaling(self) -> dict[str, HeldOut]:
        scores = NormalScores.of(self._held_out.sample.rows, self._variables)
        return {"standard": self._held_out, "normal-scores": self._held_out.mapped(scores)}

    def _check_is_dense(self) -> None:
        if sparse.issparse(self._held_out.entries.features) or len(self._names) > MAX_FEATURES:
            raise InputError(f"{len(self._names):,} features are too many.")
        if self._classes > _MOST_CLASSES:
            raise InputError(f"{self._classes:,} classes are too many.")

    def _from_moments(
        self,
        held_out: HeldOut,
        name: str,
        method_class: type[MomentMethod],
        grid: Sequence[Mapping[str, Any]],
    ) -> Iterator[Outcome]:
        """Those that can be fitted on every fold."""
        moments = held_out.fold_moments(method_class.form)
        training = {fold: moments.without(fold) for fold in moments.by_fold}
        for each in training.values():
            check_fittable(each)
        failures = []
        for params in grid:
            method = method_class.from_params(params)
            try:
                rules = {
                    fold: method.solve(each, self._names).rule for fold, each in training.items()
                }
            except InputError as error:
                failures.append(error)
            else:
                is_additive = method_class is LinearMethod
                yield held_out.judge(name, params, held_out.scores_of(rules), is_additive)
        if len(failures) == len(grid):
            raise failures[-1]

    def _along_ridges(
        self,
        held_out: HeldOut,
        name: str,
        params: Mapping[str, Any],
        feature_map: FeatureMap,
        ridges: Sequence[float],
    ) -> Iterator[Outcome]:
        """At every second ridge, since the winner's own fit chooses again on all rows."""
        penalty = feature_map.penalty()
        derived = feature_map(held_out.entries.features) @ penalty.basis
        if len(derived) < derived.shape[1]:  # the rows' own span is all that matters
            derived = linalg.qr(derived.T, mode="r")[0][: len(derived)].T
        size = derived.shape[1]
        identity = Penalty(np.eye(size), np.ones(size), penalty.size)
        moments = held_out.fold_moments("pooled", derived)
        scores_at = by_folds(identity, moments, held_out.rows, derived[held_out.scored])
        for ridge in ridges[::-2]:
            yield held_out.judge(name, params, scores_at(ridge))
