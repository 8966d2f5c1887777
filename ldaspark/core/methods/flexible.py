"""Flexible discriminant analysis (Hastie, Tibshirani and Buja, 1994), in its additive form.

It is LDA on a piecewise-linear basis of each column, with a ridge. So each class's score is a sum
of one curve for each column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Data
from ldaspark.core.methods.contestant import Candidates, check_is_narrow
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.penalized import PenalizedMethod, PenalizedRule
from ldaspark.core.methods.shared_options import (
    Projecting,
)
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import above, between, option
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Calibration
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.validation.held_out import HeldOut
from ldaspark.core.validation.ridge_choice import fit_ridge, validation_size
from ldaspark.errors import InputError

_RIDGES = (10.0 ** np.arange(-2, 4.1, 0.5)).tolist()
_MOST_TRIAL_PIECES = 4000  # which keeps the automatic choice to seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleRule(PenalizedRule):
    basis: Basis
    ridge: float
    spreads: Array  # for each curve, the standard deviation of its part of the log odds

    @property
    def is_additive(self) -> bool:
        return True

    @property
    def feature_map(self) -> Basis:
        return self.basis

    @cached_property
    def on_basis(self) -> LinearRule:
        """The whole rule, for rows that are on the basis already."""
        rule = replace(
            self.linear, priors=self.priors, costs=self.costs, thresholds=self.thresholds
        )
        return rule.with_calibration(self.calibration)

    def classify(self, features: Array) -> tuple[Array, Array]:
        """The raw scores are sums of the curves, as LDA's are of lines."""
        return self.on_basis.classify(self.basis(features))


@dataclass(frozen=True, kw_only=True)
class FlexibleMethod(PenalizedMethod, Projecting, Method):
    name = "flexible"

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
            moments = self._gather_moments(data)
            size, least = validation_size(moments.width, len(moments.classes))
            sample = draw_sample(
                data, moments.classes, moments.counts, size, self.seed, least=least
            )
            return self.fit_sampled(data, sample, self._plan_folds(data), moments)

    def fit_sampled(
        self, data: Data, sample: Sample, folds: Folds | None, moments: Moments | None = None
    ) -> Fit:
        """The last pass, which also gathers the features' moments if they are not known."""
        basis = Basis.of(sample.as_table().rows, data.variables, self.knots)
        most = self._most_derived_features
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

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        check_is_narrow(held_out)
        method = cls()
        basis = Basis.of(held_out.sample.rows, held_out.variables, method.knots)
        if basis.size > _MOST_TRIAL_PIECES:
            raise InputError(f"Its curves would have {basis.size:,} pieces and levels.")
        yield partial(method._try_ridges, held_out, {}, basis)

    def fit_winner(
        self, data: Data, sample: Sample, folds: Folds | None, calibration: Calibration
    ) -> Fit:
        return self.fit_sampled(data, sample, folds)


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
