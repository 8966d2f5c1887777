"""Flexible discriminant analysis (Hastie, Tibshirani and Buja, 1994).

It is LDA on a piecewise-linear basis of each column, with a ridge. So each class's score is a sum
of one curve for each column, and perhaps of some products of columns.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.splines import Basis
from ldaspark.core.bases.terms import spreads_of, with_factor_means
from ldaspark.core.data import Data
from ldaspark.core.limits import LEVELS_IN_MATRIX
from ldaspark.core.methods.contestant import Candidates, check_size_of, moments_for_summary
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.penalized import PenalizedMethod, PenalizedRule
from ldaspark.core.methods.shared_options import Projecting, Refining
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import above, between, option
from ldaspark.core.rules.decision import Decision, resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.curve_fits import ByFold, CurveFits
from ldaspark.core.validation.drawing import draw_for_judging
from ldaspark.core.validation.held_out import FOLDS, HeldOut, Outcome
from ldaspark.core.validation.product_search import find_products
from ldaspark.core.validation.references import reference_of
from ldaspark.core.validation.ridge_choice import fit_ridge, validation_size
from ldaspark.errors import InputError

_RIDGES = (10.0 ** np.arange(-2, 4.1, 0.5)).tolist()
_REFINED_RIDGES = [0.3, 2.0, 10.0, 60.0]
_TOLERANCE = 1e-4  # of the refinement, as LDA's by default
# What the automatic choice tries.
_TRIAL_PIECES = 1000  # of all numbers' curves
_TRIAL_PRODUCTS = 90


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleRule(PenalizedRule):
    basis: Basis
    ridge: float
    spreads: Array  # for each term of the basis, the standard deviation of its part of the log odds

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
class FlexibleMethod(PenalizedMethod, Refining, Projecting, Method):
    name = "flexible"

    knots: int = option(10, "each curve bends at so many quantiles", between(1, 1000))
    ridge: float | None = option(
        None, "the penalty on the curves' rises; by default from the data", above(0)
    )
    interactions: int = option(
        0,
        "the most products of columns, and finer steps, to add",
        between(0, 1000),
        details="They are found on a sample, and taken for as long as held-out rows gain.",
    )

    @property
    def ridges(self) -> list[float]:
        if self.ridge:
            return [self.ridge]
        return _REFINED_RIDGES if self.refine else _RIDGES

    @property
    def most_levels(self) -> int:
        return LEVELS_IN_MATRIX

    def fit(self, data: Data) -> Fit:
        """Three passes: the features' moments, a sample for the knots, and the basis's moments.

        With groups, one more deals them into folds.
        """
        with data.cached():
            moments = self._gather_moments(data)
            if self.refine or self.interactions or self.time_col:
                return self._fit_by_folds(data, moments)
            size, least = validation_size(moments.width, len(moments.classes))
            sample = draw_sample(
                data, moments.classes, moments.counts, size, self.seed, least=least
            )
            basis = self._checked(Basis.of(sample.as_table().rows, data.variables, self.knots))
            fit = fit_ridge(data, basis, self.ridges, sample, self._plan_folds(data), moments)
        linear = fit.linear_rule(self.priors, self.k)
        rule = _described(_flexible_rule(basis, linear, fit.ridge), sample)
        reference = fit.reference(rule.priors)
        return Fit(rule.with_calibration(fit.calibration), fit.moments, reference=reference)

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        check_size_of(held_out, _TRIAL_PIECES)
        held_out = held_out.narrowed
        basis = Basis.of(held_out.sample.rows, held_out.variables, _affordable_knots(held_out))
        yield partial(cls()._try_ridges, held_out, {}, basis)

    def finalists(self, held_out: HeldOut) -> list[Outcome]:
        knots = _affordable_knots(held_out)
        basis = Basis.of(held_out.sample.rows, held_out.variables, knots)
        products = find_products(held_out, basis, _TRIAL_PRODUCTS)
        fits = CurveFits(held_out, basis, products, is_refined=True)
        params: dict[str, Any] = {} if knots == self.knots else {"knots": max(knots, 1)}
        ridges = _RIDGES[::-2] if fits.has_every_level else []
        additive = self._outcomes(fits, params, ridges, map(fits.discriminant, ridges))
        params["refine"] = True
        if products:
            params["interactions"] = len(products[None])
        refined = self._outcomes(fits, params, _REFINED_RIDGES, fits.refined(_REFINED_RIDGES))
        return additive + refined

    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        assert isinstance(won.rule, FlexibleRule)
        moments = moments_for_summary(data)
        rule = self._with_priors(_described(won.rule, sample), moments)
        return Fit(rule.with_calibration(won.calibration), moments)

    def _fit_by_folds(self, data: Data, moments: Moments) -> Fit:
        """Refined rules and products cannot leave one row out, so folds judge them.

        In time they do too, since a class that comes late then has its say.
        """
        sample = draw_for_judging(
            data, moments.classes, moments.counts, len(data.variables), self.seed
        )
        decision = Decision(classes=moments.classes, priors=resolve_priors(self.priors, moments))
        folds = self.folds(FOLDS, self.seed)
        held_out = HeldOut.of(
            sample.with_spare or sample, data.names, data.variables, decision, folds, data
        )
        basis = self._checked(Basis.of(held_out.sample.rows, data.variables, self.knots))
        products = find_products(held_out, basis, self.interactions) if self.interactions else {}
        fits = CurveFits(held_out, basis, products, self.refine, self.k)
        ridges = self.ridges[::-1]
        by_ridge = fits.refined(ridges) if self.refine else list(map(fits.discriminant, ridges))
        outcomes = self._outcomes(fits, {}, ridges, by_ridge)
        best = held_out.best_of(outcomes)
        ridge = ridges[outcomes.index(best)]
        linear = by_ridge[outcomes.index(best)][None]
        if self.refine:
            linear = fits.converged(ridge, linear, _TOLERANCE)
        rule = _described(_flexible_rule(*fits.delivered(linear), ridge), sample)
        rule = self._with_priors(rule, moments).with_calibration(best.calibration)
        return Fit(rule, moments, reference=reference_of(rule, best, held_out))

    def _outcomes(
        self,
        fits: CurveFits,
        params: Mapping[str, Any],
        ridges: Sequence[float],
        by_ridge: Iterable[ByFold],
    ) -> list[Outcome]:
        held_out = fits.held_out

        def outcome_of(ridge: float, rules: ByFold) -> Outcome:
            outcome = held_out.judge(self.name, {**params, "ridge": ridge}, fits.scores_of(rules))
            return replace(outcome, rule=_flexible_rule(*fits.delivered(rules[None]), ridge))

        pairs = zip(ridges, by_ridge, strict=True)
        outcomes = in_threads([partial(outcome_of, ridge, rules) for ridge, rules in pairs])
        return held_out.with_unscored_rows(outcomes)

    def _with_priors(self, rule: FlexibleRule, moments: Moments) -> FlexibleRule:
        priors = resolve_priors(self.priors, moments)
        return replace(rule, priors=priors, linear=replace(rule.linear, priors=priors))

    def _checked(self, basis: Basis) -> Basis:
        most = self._most_derived_features
        if basis.size > most:
            raise InputError(
                f"The curves have {basis.size:,} pieces and levels, and the limit is {most:,}.",
                "Lower knots, or use fewer columns.",
            )
        return basis


def _affordable_knots(held_out: HeldOut) -> int:
    """Fewer as the numbers grow many. With none, each has one straight piece."""
    numbers = sum(each.number is not None for each in held_out.variables)
    return int(np.clip(_TRIAL_PIECES // max(numbers, 1) - 2, 0, FlexibleMethod.knots))


def _flexible_rule(basis: Basis, linear: LinearRule, ridge: float) -> FlexibleRule:
    """It scores, but is yet to be `_described`."""
    return FlexibleRule(
        classes=linear.classes,
        priors=linear.priors,
        linear=linear,
        basis=basis,
        ridge=ridge,
        spreads=np.zeros(0),
    )


def _described(rule: FlexibleRule, sample: Sample) -> FlexibleRule:
    """With what its tables of curves need."""
    basis = with_factor_means(rule.basis, sample.rows)
    slopes, _ = rule.linear.centred_functions()
    return replace(rule, basis=basis, spreads=spreads_of(basis, slopes, sample.rows))
