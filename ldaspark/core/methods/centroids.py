"""Nearest shrunken centroids (Tibshirani, Hastie, Narasimhan and Chu, 2002)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.accumulator import gather_occurring
from ldaspark.core.data import Data
from ldaspark.core.methods.fisher import fisher_rule
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.methods.wide import DualWhitener
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.whitening import within_variances
from ldaspark.errors import require, warn


@dataclass(frozen=True, kw_only=True)
class CentroidsMethod(MomentMethod):
    form = "diagonal"
    usual_grid = {"delta": [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 15.0]}

    delta: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.delta < np.inf, "delta", self.delta, "at least 0")

    def fit(self, data: Data) -> Fit:
        found = gather_occurring(data)
        fit = self.fit_moments(found.moments, ())
        return replace(fit, chosen=tuple(found.features[list(fit.chosen or ())].tolist()))

    def solve(self, moments: Moments, names: Sequence[str]) -> Fit:
        moments = replace(moments, scatter=moments.within_diagonal)
        priors, shares = resolve_priors(self.priors, moments), moments.counts / moments.total
        deviations = np.sqrt(within_variances(moments))
        # The median keeps a feature from standing out merely because it hardly varies.
        deviations += np.median(deviations[moments.varying])
        # The standard error of a class mean less the centre; unweighted, sqrt(1/N_c - 1/N).
        noise = shares**2 / moments.effective_rows
        errors = np.sqrt((1 - shares) ** 2 / moments.effective_rows + noise.sum() - noise)
        gaps, allowance = (
            (moments.means - moments.center) * moments.varying,
            errors[:, None] * deviations,
        )

        strengths = (np.abs(gaps) / allowance).max(axis=0)
        if not len(chosen := np.flatnonzero(strengths > self.delta)):
            chosen = strengths.argmax(keepdims=True)
            warn(
                f"delta={self.delta:g} leaves no feature, so the priors alone decide. The "
                "strongest "
                f"stays below a delta of {strengths.max():.4g}."
            )
        kept, gaps, limits = (
            moments.select(chosen),
            gaps[:, chosen],
            self.delta * allowance[:, chosen],
        )
        shrunken = replace(kept, means=kept.center + gaps - gaps.clip(-limits, limits))
        rule = fisher_rule(shrunken, DualWhitener.diagonal(1 / deviations[chosen]), priors)
        return Fit(rule, kept, tuple(chosen.tolist()))
