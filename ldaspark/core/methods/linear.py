"""Linear discriminant analysis: one covariance for all classes."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from ldaspark.core.accumulator import gather_occurring
from ldaspark.core.data import Data
from ldaspark.core.methods.fisher import LinearRule, fisher_rule
from ldaspark.core.methods.iterative import Scatter, estimated_shrinkage, iterative_whitener
from ldaspark.core.methods.method import GaussianMethod
from ldaspark.core.methods.shrinkage import oas
from ldaspark.core.methods.trace_ratio import with_trace_ratio
from ldaspark.core.methods.wide import (
    MAX_DUAL_CELLS,
    diagonal_whitener,
    dual_whitener,
    gather_deviations,
)
from ldaspark.core.moments import MAX_FEATURES, Moments, TooWideError, check_fittable
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.whitening import Whitener, warn_of_flat_features, whitener_of
from ldaspark.errors import InputError, require, require_one_of

log = logging.getLogger("ldaspark")


@dataclass(frozen=True, kw_only=True)
class LinearMethod(GaussianMethod):
    form = "pooled"
    usual_grid = {"shrinkage": [0.0, 0.001, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]}

    k: int | None = None
    classifier_rank: int | None = None
    criterion: str = "fisher"
    max_iter: int = 100
    tol: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("criterion", self.criterion, "fisher", "trace-ratio")
        require(0 <= self.tol < 1, "tol", self.tol, "from 0 to below 1")
        for param, value in (
            ("k", self.k),
            ("classifierRank", self.classifier_rank),
            ("maxIter", self.max_iter),
        ):
            require(value is None or value > 0, param, value, "at least 1")

    def fit(self, data: Data) -> Fit:
        try:
            return super().fit(data)
        except TooWideError:
            pass
        return self.fit_wide(data)

    def fit_moments(self, moments: Moments, names: Sequence[str]) -> Fit:
        if moments.form != "diagonal":
            return super().fit_moments(moments, names)
        self._check_wide(moments.width)
        if self.shrinkage != 1:
            raise InputError(
                f"The statistics of {moments.width:,} features hold only the diagonal, so they "
                "need shrinkage=1. Any other needs the rows."
            )
        check_fittable(moments)
        return Fit(
            self._fisher(moments, diagonal_whitener(moments, names, self.shrinkage_target), 1.0),
            moments,
        )

    def rule(self, moments: Moments, names: Sequence[str]) -> LinearRule:
        target, amount = self.shrinkage_target, self.shrinkage
        moments = moments.pooled()
        shrinkage = oas(moments, target) if isinstance(amount, str) else amount
        resolve_priors(self.priors, moments)  # so that wrong ones are refused before the solve
        whitener = whitener_of(moments, names, shrinkage, target)
        rule = self._fisher(moments, whitener, shrinkage)
        if self.criterion == "trace-ratio":
            return with_trace_ratio(rule, moments, whitener)
        return rule

    def fit_wide(self, data: Data) -> Fit:
        """Fit without a d x d matrix, on the features that occur, by the quickest route."""
        self._check_wide(len(data.names))
        with nullcontext() if self.shrinkage == 1 else data.cached():
            found = gather_occurring(data)
            moments, support = (
                found.moments,
                found.features if len(found.features) < len(data.names) else None,
            )
            resolve_priors(self.priors, moments)  # so that wrong ones are refused before the solve
            data = data if support is None else data.choose(support.tolist())
            rule = self._wide_rule(data, moments, found.stored)
        return Fit(replace(rule.trimmed(()), support=support), moments)

    def _wide_rule(self, data: Data, moments: Moments, stored: int) -> LinearRule:
        amount, target, rows = self.shrinkage, self.shrinkage_target, moments.different_rows
        if amount == 1:
            return self._fisher(moments, diagonal_whitener(moments, data.names, target), 1.0)
        if rows <= moments.width and rows * moments.width <= MAX_DUAL_CELLS:
            log.info("Solving in the dual form, as the rows are few")
            deviations = gather_deviations(data, moments)
            return self._fisher(
                moments, *dual_whitener(moments, deviations, data.names, amount, target)
            )
        return self.iterative_rule(data, moments, stored)

    def iterative_rule(self, data: Data, moments: Moments, stored: int) -> LinearRule:
        """From diagonal moments, and the number of values that the rows hold."""
        log.info(
            "Solving by conjugate gradients, as %s features occur in %s rows",
            f"{moments.width:,}",
            f"{moments.different_rows:,.0f}",
        )
        warn_of_flat_features(moments, data.names)
        scatter, amount, target = (
            Scatter(data.sparse(), moments, stored),
            self.shrinkage,
            self.shrinkage_target,
        )
        shrinkage = (
            estimated_shrinkage(scatter, amount, target, self.seed)
            if isinstance(amount, str)
            else amount
        )
        whitener = iterative_whitener(scatter, shrinkage, target, self.max_iter, self.tol)
        return self._fisher(moments, whitener, shrinkage).trimmed(())

    def _fisher(self, moments: Moments, whitener: Whitener, shrinkage: float) -> LinearRule:
        priors = resolve_priors(self.priors, moments)
        rule = fisher_rule(moments, whitener, priors, self.k, self.classifier_rank)
        return replace(rule, shrinkage=shrinkage)

    def _check_wide(self, width: int) -> None:
        needs_matrix = {
            "LDA without shrinkage": self.shrinkage == 0,
            "robust": self.robust,
            "selection": self.selection != "none",
            "criterion='trace-ratio'": self.criterion != "fisher",
        }
        if option := next((name for name, needed in needs_matrix.items() if needed), None):
            raise InputError(
                f"{option} needs the whole scatter matrix, which takes {8 * width**2 / 1e9:.1f} GB "
                f"for {width:,} features; the limit is {MAX_FEATURES:,}. Fit plain LDA with "
                "shrinkage above 0, or 'auto'."
            )
