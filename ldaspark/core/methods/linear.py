"""Linear discriminant analysis: one covariance for all classes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Self

from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_FEATURES, TooWideError
from ldaspark.core.methods.contestant import (
    MOST_FOR_MATRICES,
    Candidates,
)
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.shared_options import (
    Projecting,
)
from ldaspark.core.moments.accumulator import gather_support_moments
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.options import Check, at_least, one_of, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.iterative import estimate_shrinkage, iterative_whitener
from ldaspark.core.solve.scatter_operator import ScatterOperator
from ldaspark.core.solve.shrinkage import oas_shrinkage
from ldaspark.core.solve.trace_ratio import with_trace_ratio
from ldaspark.core.solve.whitening import Whitener, warn_of_flat_features, whitener_of
from ldaspark.core.solve.wide import (
    MAX_DUAL_CELLS,
    diagonal_whitener,
    dual_whitener,
    gather_deviations,
)
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.errors import InputError, progress

# What the automatic choice tries.
_SHRINKAGES = (0.0, 0.01, 0.1, 0.3, 0.6, 1.0)
_WIDE_SHRINKAGES = (0.3, 0.7, 1.0)
_TRIAL_TOLERANCE = 1e-2  # of their solver, which moves a log loss far less than its noise does


@dataclass(frozen=True, kw_only=True)
class LinearMethod(Projecting, GaussianMethod):
    name = "lda"
    form = "pooled"
    usual_grid = {"shrinkage": [0.0, 0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]}

    classifier_rank: int | None = option(
        None, "discriminants that the classifier uses; by default all", at_least(1)
    )
    criterion: str = option(
        "fisher",
        "'fisher', or 'trace-ratio' for an orthonormal projection",
        one_of("fisher", "trace-ratio"),
    )
    max_iter: int = option(
        100,
        "the most steps of the solver for wide data",
        at_least(1),
        details=f"That solver takes over beyond {MAX_FEATURES:,} features.",
    )
    tol: float = option(
        1e-4,
        "the relative residual at which that solver stops",
        Check(lambda tol: 0 <= tol < 1, "from 0 to below 1"),
    )

    def fit(self, data: Data) -> Fit:
        # The length of a vector may be known only once the pass has begun.
        with suppress(TooWideError):
            return super().fit(data)
        return self.fit_wide(data)

    @property
    def needs_matrix(self) -> bool:
        return self.shrinkage != 1

    def with_most_discriminants(self, most: int) -> Self:
        if not (self.k or self.classifier_rank):
            return self
        k = self.k and min(self.k, most)
        rank = self.classifier_rank and min(self.classifier_rank, most)
        return replace(self, k=k, classifier_rank=rank)

    def fit_moments(self, moments: Moments, names: Sequence[str]) -> Fit:
        if moments.form != "diagonal":
            return super().fit_moments(moments, names)
        self._check_works_wide(moments.width)
        if self.needs_matrix:
            raise InputError(
                f"The statistics of {moments.width:,} features hold only the diagonal, so they "
                "need shrinkage=1.",
                "Any other needs the rows.",
            )
        check_fittable(moments)
        return Fit(self._diagonal_rule(moments, names), moments)

    def rule(self, moments: Moments, names: Sequence[str]) -> LinearRule:
        moments = moments.pooled()
        if isinstance(self.shrinkage, str):
            shrinkage = oas_shrinkage(moments, self.shrinkage_target)
        else:
            shrinkage = self.shrinkage
        resolve_priors(self.priors, moments)  # so that wrong ones are refused before the solve
        whitener = whitener_of(moments, names, shrinkage, self.shrinkage_target)
        rule = self._fisher_rule(moments, whitener, shrinkage)
        if self.criterion == "trace-ratio":
            return with_trace_ratio(rule, moments, whitener)
        return rule

    def fit_wide(self, data: Data, is_trial: bool = False) -> Fit:
        """Fit without a d x d matrix, on the features that occur.

        Few rows are solved exactly, unless this is a trial, for which a few steps are far quicker.
        """
        self._check_works_wide(len(data.names))
        is_one_pass = self.shrinkage == 1
        with nullcontext() if is_one_pass else data.cached():
            gathered = gather_support_moments(data)
            moments = gathered.moments
            resolve_priors(self.priors, moments)  # so that wrong ones are refused before the solve
            support = None
            if len(gathered.support) < len(data.names):
                support = gathered.support
                data = data.choose(support.tolist())

            rows = moments.distinct_rows
            are_few = rows <= moments.width and rows * moments.width <= MAX_DUAL_CELLS
            if is_one_pass:
                rule = self._diagonal_rule(moments, data.names)
            elif are_few and not is_trial:
                rule = self._dual_rule(data, moments)
            else:
                rule = self.iterative_rule(data, moments, gathered.stored_values)
        return Fit(replace(rule, support=support), moments)

    def iterative_rule(self, data: Data, moments: Moments, stored_values: int) -> LinearRule:
        """From diagonal moments, and the number of values that the rows hold."""
        progress(
            f"Solving by conjugate gradients, as {moments.width:,} features occur in "
            f"{moments.distinct_rows:,.0f} rows"
        )
        warn_of_flat_features(moments, data.names)
        scatter = ScatterOperator(data.sparse(), moments, stored_values)
        target = self.shrinkage_target
        if isinstance(self.shrinkage, str):
            shrinkage = estimate_shrinkage(scatter, self.shrinkage, target, self.seed)
        else:
            shrinkage = self.shrinkage
        whitener = iterative_whitener(scatter, shrinkage, target, self.max_iter, self.tol)
        # This whitener spans only a few directions, so it cannot give distances.
        return self._fisher_rule(moments, whitener, shrinkage).trimmed(())

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        if len(held_out.names) <= MOST_FOR_MATRICES:
            training = held_out.training_moments("pooled")
            for shrinkage in _SHRINKAGES:
                yield partial(cls._try_on_moments, held_out, {"shrinkage": shrinkage}, training)
        else:
            for target, shrinkage in product(("diagonal", "identity"), _WIDE_SHRINKAGES):
                params = {"shrinkage": shrinkage, "shrinkageTarget": target}
                yield partial(cls._try_wide, held_out, params)

    @classmethod
    def _try_wide(cls, held_out: HeldOut, params: Mapping[str, Any]) -> list[Outcome]:
        method = cls.from_params({**params, "tol": _TRIAL_TOLERANCE})
        rules = held_out.refits(partial(method.fit_wide, is_trial=True))
        return [held_out.judge_rules(cls.name, params, rules)]

    def _diagonal_rule(self, moments: Moments, names: Sequence[str]) -> LinearRule:
        whitener = diagonal_whitener(moments, names, self.shrinkage_target)
        return self._fisher_rule(moments, whitener, 1.0)

    def _dual_rule(self, data: Data, moments: Moments) -> LinearRule:
        progress("Solving in the dual form, as the rows are few")
        deviations = gather_deviations(data, moments)
        whitener, shrinkage = dual_whitener(
            moments, deviations, data.names, self.shrinkage, self.shrinkage_target
        )
        return self._fisher_rule(moments, whitener, shrinkage)

    def _fisher_rule(self, moments: Moments, whitener: Whitener, shrinkage: float) -> LinearRule:
        priors = resolve_priors(self.priors, moments)
        rule = fisher_rule(moments, whitener, priors, self.k, self.classifier_rank)
        return replace(rule, shrinkage=shrinkage)

    def _check_works_wide(self, width: int) -> None:
        needs_matrix = {
            "LDA without shrinkage": self.shrinkage == 0,
            "robust": self.robust,
            "selection": self.selection != "none",
            "criterion='trace-ratio'": self.criterion != "fisher",
        }
        for param, is_set in needs_matrix.items():
            if is_set:
                raise InputError(
                    f"{param} needs the whole scatter matrix, which takes "
                    f"{8 * width**2 / 1e9:.1f} GB for {width:,} features; the limit is "
                    f"{MAX_FEATURES:,}.",
                    "Fit plain LDA with shrinkage above 0, or 'auto'.",
                )
