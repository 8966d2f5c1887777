"""Linear discriminant analysis: one covariance for all classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.data import Data
from ldaspark.core.methods.fisher import LinearRule, fisher_rule
from ldaspark.core.methods.method import GaussianMethod
from ldaspark.core.methods.shrinkage import oas
from ldaspark.core.methods.trace_ratio import with_trace_ratio
from ldaspark.core.methods.wide import diagonal_whitener, dual_whitener, gather_rows
from ldaspark.core.moments import MAX_FEATURES, Moments, TooWideError
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.whitening import Whitener, whitener_of
from ldaspark.errors import InputError, require, require_one_of


@dataclass(frozen=True, kw_only=True)
class LinearMethod(GaussianMethod):
    form = "pooled"

    k: int | None = None
    classifier_rank: int | None = None
    criterion: str = "fisher"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("criterion", self.criterion, "fisher", "trace-ratio")
        for param, value in (("k", self.k), ("classifierRank", self.classifier_rank)):
            require(value is None or value > 0, param, value, "at least 1")

    def fit(self, data: Data) -> Fit:
        try:
            return super().fit(data)
        except TooWideError:
            pass
        return self.fit_wide(data)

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
        """Fit without a d x d matrix: from its diagonal alone, or from the rows if they are few."""
        self._check_wide(len(data.names))
        if self.shrinkage == 1:
            moments, shrinkage = gather_moments(data, "diagonal"), 1.0
            whitener = diagonal_whitener(moments, data.names, self.shrinkage_target)
        else:
            moments, deviations = gather_rows(data)
            whitener, shrinkage = dual_whitener(
                moments, deviations, data.names, self.shrinkage, self.shrinkage_target
            )
        return Fit(self._fisher(moments, whitener, shrinkage), moments)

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
                "shrinkage=1 (any number of rows) or shrinkage='auto' (a few thousand rows)."
            )
