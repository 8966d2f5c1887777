"""Linear discriminant analysis: one covariance for all classes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

from ldaspark.core.data import Data
from ldaspark.core.limits import LEVELS_IN_MATRIX, MAX_FEATURES, MOST_FOR_MATRICES, TooWideError
from ldaspark.core.methods.contestant import Candidates, moments_for_summary, outcomes_of
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.shared_options import Projecting, Refining
from ldaspark.core.moments.accumulator import gather_support_moments
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.options import Check, at_least, one_of, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.iterative import estimate_shrinkage, iterative_whitener
from ldaspark.core.solve.rare_levels import LevelRidge, with_level_ridge
from ldaspark.core.solve.scatter_operator import ScatterOperator
from ldaspark.core.solve.shrinkage import oas_shrinkage
from ldaspark.core.solve.trace_ratio import with_trace_ratio
from ldaspark.core.solve.whitening import (
    Whitener,
    warn_of_flat_features,
    whitener_of,
)
from ldaspark.core.solve.wide import (
    MAX_DUAL_CELLS,
    diagonal_whitener,
    dual_whitener,
    gather_deviations,
)
from ldaspark.core.validation.budget import affordable
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.validation.references import linear_distances
from ldaspark.core.validation.refined_lda import refined_fit, refiner_of, ridges_of, rows_a_class
from ldaspark.core.validation.refined_rules import Start
from ldaspark.core.variables import Variable, select_variables, shrunken_ones
from ldaspark.errors import InputError, progress

# What the automatic choice tries.
_TRIALS: list[dict[str, Any]] = [
    *({"shrinkage": each} for each in (0.0, 0.001, 0.01, 0.1, 0.3, 0.6, 1.0)),
    *({"shrinkage": each, "shrinkageTarget": "identity"} for each in (0.3, 0.6, 1.0)),
]
_TRIAL_RIDGES = (1, 10, 100, 1000)
_MOST_RIDGE_A_FEATURE = 4
_LIKE_FULL_SHRINKAGE = 0.5  # a ridge from this on does as that of 1 does, so one is tried
_TRIAL_TOLERANCE = 1e-2  # of their solver, which moves a log loss far less than its noise does


@dataclass(frozen=True, kw_only=True)
class LinearMethod(Refining, Projecting, GaussianMethod):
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
        "the most steps of refine, and of the solver for wide data",
        at_least(1),
        details=f"That solver takes over beyond {MAX_FEATURES:,} features.",
    )
    tol: float = option(
        1e-4,
        "the relative residual at which they stop",
        Check(lambda tol: 0 <= tol < 1, "from 0 to below 1"),
        details="Refine ends with a step that promises under its square of the loss.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.refine and (self.robust or self.classifier_rank):
            other = "robust" if self.robust else "classifierRank"
            raise InputError(
                f"refine fits the classifier afresh on all rows, so {other} would have no effect."
            )

    def fit(self, data: Data) -> Fit:
        if self.refine:
            with data.cached():
                fit = replace(self, refine=False).fit(data)
                return refined_fit(data, fit, self.shrinkage_target, self.tol, self.max_iter)
        # The length of a vector may be known only once the pass has begun.
        with suppress(TooWideError):
            return super().fit(data)
        return self.fit_wide(data)

    @property
    def rereading_option(self) -> str | None:
        return "refine" if self.refine else super().rereading_option

    @property
    def most_levels(self) -> int:
        is_slow = self.robust or self.selection != "none" or self.criterion != "fisher"
        return 0 if is_slow else LEVELS_IN_MATRIX

    @property
    def needs_matrix(self) -> bool:
        return self.shrinkage != 1

    def with_most_discriminants(self, most: int) -> Self:
        if not (self.k or self.classifier_rank):
            return self
        k = self.k and min(self.k, most)
        rank = self.classifier_rank and min(self.classifier_rank, most)
        return replace(self, k=k, classifier_rank=rank)

    def fit_moments(
        self, moments: Moments, names: Sequence[str], variables: Sequence[Variable] = ()
    ) -> Fit:
        if moments.form != "diagonal":
            return super().fit_moments(moments, names, variables)
        self.check_needs_no_rows()
        self._check_works_wide(moments.width)
        if self.needs_matrix:
            raise InputError(
                f"The statistics of {moments.width:,} features hold only the diagonal, so they "
                "need shrinkage=1.",
                "Any other needs the rows.",
            )
        check_fittable(moments)
        return Fit(self._diagonal_rule(moments, names, variables), moments)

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
            variables = select_variables(shrunken_ones(data.variables), gathered.support.tolist())
            if len(gathered.support) < len(data.names):
                support = gathered.support
                data = data.choose(support.tolist())

            rows = moments.distinct_rows
            are_few = rows <= moments.width and rows * moments.width <= MAX_DUAL_CELLS
            if is_one_pass:
                rule = self._diagonal_rule(moments, data.names, variables)
            elif are_few and not (is_trial or variables):
                rule = self._dual_rule(data, moments)
            else:
                rule = self.iterative_rule(data, moments, gathered.stored_values, variables)
        return Fit(replace(rule, support=support), moments)

    def iterative_rule(
        self, data: Data, moments: Moments, stored_values: int, variables: Sequence[Variable] = ()
    ) -> LinearRule:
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
        ridge = LevelRidge.by_evidence(variables, moments)
        whitener = iterative_whitener(scatter, ridge, shrinkage, target, self.max_iter, self.tol)
        # This whitener spans only a few directions, so it cannot give distances.
        return self._fisher_rule(moments, whitener, shrinkage).trimmed(())

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        is_wide = len(held_out.names) > MOST_FOR_MATRICES
        moments = held_out.fold_moments("diagonal" if is_wide else "pooled")
        training = cls._training_moments(held_out, moments)
        yield partial(cls._try_refined, held_out, moments)
        for params in _TRIALS:
            if not is_wide:
                yield partial(cls._try_on_moments, held_out, params, training)
            elif params["shrinkage"]:
                yield partial(cls._try_wide, held_out, params)

    def finalists(self, held_out: HeldOut) -> list[Outcome]:
        """For wide rows, each candidate takes many passes, so only this one is tried again."""
        if len(held_out.names) <= MOST_FOR_MATRICES:
            refined, *plain = self.candidates(held_out)
            return [*outcomes_of(plain), *refined()]
        outcomes = self._try_refined(held_out, held_out.fold_moments("diagonal"))
        if self.refine:
            return outcomes
        params = {"shrinkage": self.shrinkage, "shrinkageTarget": self.shrinkage_target}
        return [*self._try_wide(held_out, params), *outcomes]

    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        if won.rule is None:
            is_wide = len(data.names) > MOST_FOR_MATRICES
            fit = self.fit_wide(data) if is_wide else self.fit(data)
        else:
            moments = moments_for_summary(data)
            fit = Fit(replace(won.rule, priors=resolve_priors(self.priors, moments)), moments)
        return replace(fit, rule=fit.rule.with_calibration(won.calibration))

    @classmethod
    def _try_wide(cls, held_out: HeldOut, params: Mapping[str, Any]) -> list[Outcome]:
        method = cls.from_params({**params, "tol": min(_TRIAL_TOLERANCE, params["shrinkage"] / 10)})
        rules = held_out.refits(partial(method.fit_wide, is_trial=True))
        return [held_out.judge_rules(cls.name, params, rules)]

    @classmethod
    def _try_refined(cls, held_out: HeldOut, moments: FoldMoments) -> list[Outcome]:
        whole = moments.whole
        training = moments.training_and_whole()
        methods = [cls(refine=True, shrinkage=each) for each in _trial_shrinkages(held_out, whole)]
        starts = [
            [method._trial_start(held_out, each, whole, held) for held, each in training.items()]
            for method in methods
        ]
        refiner = refiner_of(held_out.table, whole, held_out.variables)
        refiner = replace(refiner, folds=held_out.folds)
        distances = linear_distances(moments, held_out)
        outcomes = []
        for method, rules in zip(methods, refiner.by_fold(starts), strict=True):
            params = {"refine": True, "shrinkage": method.shrinkage}
            by_fold = {held: rule for held, rule in rules.items() if held is not None}
            outcome = held_out.judge_rules(cls.name, params, by_fold, rules[None])
            outcomes.append(replace(outcome, distances=distances))
        return outcomes

    def _trial_start(
        self, held_out: HeldOut, moments: Moments, whole: Moments, held: int | None
    ) -> Start:
        if moments.form == "diagonal":
            rule = self._diagonal_rule(moments, held_out.names, held_out.variables)
        else:
            rule = cast(LinearRule, self.solve(moments, held_out.names, held_out.variables).rule)
        rule = replace(rule, shrinkage=float(self.shrinkage))
        ridges = ridges_of(whole, rule.shrinkage, self.shrinkage_target)
        return Start(rule, moments.counts, ridges, held=held)

    def _diagonal_rule(
        self, moments: Moments, names: Sequence[str], variables: Sequence[Variable]
    ) -> LinearRule:
        whitener = diagonal_whitener(
            with_level_ridge(moments, variables), names, self.shrinkage_target
        )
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


def _trial_shrinkages(held_out: HeldOut, whole: Moments) -> list[float]:
    """Those that give the refinement the trial ridges, as far as a shrinkage of 1 reaches."""
    # A greater one would leave the scores so flat that all depends on their calibration.
    ridges = [ridge for ridge in _TRIAL_RIDGES if ridge <= _MOST_RIDGE_A_FEATURE * whole.width]
    # The least take the most passes, and suit many slopes least.
    ridges = ridges[-affordable(len(_TRIAL_RIDGES), held_out.sample.rows, least=2) :]
    shares = [float(f"{(ridge - 1) / rows_a_class(whole):.1g}") for ridge in ridges]
    if shares[-1] < 1:
        return shares
    return [*(share for share in shares if share < _LIKE_FULL_SHRINKAGE), 1.0]
