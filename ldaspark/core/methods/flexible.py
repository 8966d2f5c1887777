"""Flexible discriminant analysis (Hastie, Tibshirani and Buja, 1994), in its additive form.

It is LDA on a piecewise-linear basis of each column, with a ridge. So each class's score is a sum
of one curve for each column.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_CELLS, MAX_FEATURES
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.shared_options import (
    Grouping,
    Projecting,
)
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import above, between, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import ExtendedRule, LinearRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.validation.held_out import FOLDS
from ldaspark.core.validation.ridge_choice import fit_ridge, validation_size
from ldaspark.errors import InputError

_RIDGES = (10.0 ** np.arange(-2, 4.1, 0.5)).tolist()


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleRule(ExtendedRule):
    """`linear` is on the basis."""

    basis: Basis
    ridge: float
    spreads: Array  # for each curve, the standard deviation of its part of the log odds

    @property
    def is_additive(self) -> bool:
        return True

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), self.basis.size)

    @cached_property
    def on_basis(self) -> LinearRule:
        """The whole rule, for rows that are on the basis already."""
        rule = replace(
            self.linear, priors=self.priors, costs=self.costs, thresholds=self.thresholds
        )
        return rule.with_calibration(self.calibration)

    def project(self, features: Array) -> Array:
        return self.linear.project(self.basis(features))

    def classify(self, features: Array) -> tuple[Array, Array]:
        """The raw scores are sums of the curves, as LDA's are of lines."""
        return self.on_basis.classify(self.basis(features))

    def own_log_likelihoods(self, features: Array) -> Array:
        return self.linear.log_likelihoods(self.basis(features))


@dataclass(frozen=True, kw_only=True)
class FlexibleMethod(Grouping, Projecting, Method):
    knots: int = option(10, "each curve bends at so many quantiles", between(1, 1000))
    ridge: float | None = option(
        None, "the penalty on the curves' rises; by default from the data", above(0)
    )

    @property
    def ridges(self) -> list[float]:
        return [self.ridge] if self.ridge else _RIDGES

    def fit(self, data: Data) -> Fit:
        """Three passes: the features' moments, a sample for the knots, and the basis's moments.

        With groups, one more deals them into folds.
        """
        with data.cached():
            moments = gather_moments(data, "pooled")
            resolve_priors(
                self.priors, moments
            )  # so that wrong ones are refused before more passes
            size, least = validation_size(moments.width, len(moments.classes))
            sample = draw_sample(
                data, moments.classes, moments.counts, size, self.seed, least=least
            )
            folds = None
            if self.group_col:
                folds = Folds(FOLDS, self.seed, by_group=True).planned_for(data)
            return self.fit_sampled(data, sample, folds, moments)

    def fit_sampled(
        self, data: Data, sample: Sample, folds: Folds | None, moments: Moments | None = None
    ) -> Fit:
        """The last pass, which also gathers the features' moments if they are not known."""
        basis = Basis.of(sample.as_table().rows, data.variables, self.knots)
        most = int(np.sqrt(MAX_CELLS / FOLDS)) if folds else MAX_FEATURES
        if basis.size > most:
            raise InputError(
                f"The curves have {basis.size:,} pieces and levels, and the limit is {most:,}.",
                "Lower knots, or use fewer columns.",
            )
        fit = fit_ridge(data, basis, self.ridges, sample, folds, moments)
        linear = fit.linear_rule(self.priors, self.k)
        rule = FlexibleRule(
            classes=linear.classes,
            priors=linear.priors,
            linear=linear,
            basis=basis,
            ridge=fit.ridge,
            spreads=_spreads(basis, linear, fit.path.moments),
        )
        return Fit(rule.with_calibration(fit.calibration), fit.moments)


def _spreads(basis: Basis, linear: LinearRule, moments: Moments) -> Array:
    """Over the rows. With more than two classes, it is the root mean square over their pairs."""
    slopes, _ = linear.centred_functions()
    slopes = slopes - slopes.mean(axis=0)
    covariance = (moments.within + moments.between) / moments.total
    variances = [
        ((slopes[:, part] @ covariance[part, part]) * slopes[:, part]).sum()
        for _, part in basis.parts()
    ]
    return np.sqrt(2 * np.maximum(variances, 0) / (len(slopes) - 1))
