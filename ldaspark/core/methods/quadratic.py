"""Quadratic discriminant analysis: a covariance for each class, optionally regularised.

As in Friedman (1989), a class's covariance is first blended with the pooled one, and then shrunk:
C = (1 - pooling) Sigma_c + pooling Sigma, and then (1 - shrinkage) C + shrinkage T.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Data
from ldaspark.core.methods.contestant import Candidates, narrowed, outcomes_of
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.normal_scores import fit_on_normal_scores
from ldaspark.core.methods.shared_options import (
    SCALINGS,
    Scaling,
)
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import between, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Rule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.solve.downdate import quadratic_scores_without
from ldaspark.core.solve.shrinkage import oas_shrinkage
from ldaspark.core.solve.whitening import DEPENDENT, target_variances, whitener_of, within_variances
from ldaspark.core.validation.budget import affordable
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.errors import InputError, counted

# What the automatic choice tries, as far as it can afford, in this order.
_POOLINGS = (0.2, 0.8, 0.5, 0.0)
_SHRINKAGES = (0.03, 0.001, 0.3)
_MOST_TRIAL_WORK = 1.2e9  # candidates x classes x features^3, which keeps the trials to seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticRule(Rule):
    """The log likelihood of class c is -(|(x - mu_c) A_c|^2 + log det Sigma_c) / 2."""

    means: Array  # K x d
    whiteners: Array  # K x d x r
    log_determinants: Array  # K, relative to the pooled covariance
    shrinkage: float  # the mean, if each class has its own
    shrinkages: Array | None = None  # K; unknown in format 1, where they are equal

    def squared_distances(self, features: Array) -> Array:
        distances = np.empty((len(features), len(self.classes)))
        for code, (mean, whitener) in enumerate(zip(self.means, self.whiteners, strict=True)):
            white = (features - mean) @ whitener
            distances[:, code] = np.einsum("ij,ij->i", white, white)
        return distances

    @property
    def has_space(self) -> bool:
        return True

    @property
    def distance_dof(self) -> int:
        return int(self.whiteners.shape[2])

    def class_whitener(self, code: int) -> Array:
        return self.whiteners[code]

    def scores_without(
        self, distances: Array, truth: Array, moments: Moments, left_out: Array
    ) -> tuple[Array, Array]:
        return quadratic_scores_without(
            distances, self.log_determinants, self.distance_dof, truth, moments, left_out
        )

    def own_log_likelihoods(self, features: Array) -> Array:
        return (self.squared_distances(features) + self.log_determinants) / -2


@dataclass(frozen=True, kw_only=True)
class QuadraticMethod(Scaling, GaussianMethod):
    name = "qda"
    form = "per-class"
    usual_grid = {"pooling": [0.0, 0.1, 0.3, 0.6, 1.0], "shrinkage": [0.0, 0.01, 0.1, 0.4]}

    pooling: float = option(
        0.0,
        "from 0 to 1: the pooled covariance's share in each class's own",
        between(0, 1),
        details="Shrinkage is applied after it, and 'auto' estimates that for each class.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shrinkage == "ledoit-wolf":
            raise InputError(
                "shrinkage='ledoit-wolf' estimates one shared covariance, so it is for LDA.",
                "Use shrinkage='auto' with QDA.",
            )

    @property
    def rereading_option(self) -> str | None:
        is_scaled = self.scaling == "normal-scores"
        return "scaling='normal-scores'" if is_scaled else super().rereading_option

    def fit(self, data: Data) -> Fit:
        if self.scaling == "standard":
            return super().fit(data)
        with data.cached():
            return fit_on_normal_scores(replace(self, scaling="standard").fit, data, self.seed)

    def rule(self, moments: Moments, names: Sequence[str]) -> QuadraticRule:
        priors = resolve_priors(self.priors, moments)
        if isinstance(self.shrinkage, str):
            shrinkages = self._oas_shrinkages(moments)
            shrinkage = float(np.mean(shrinkages))
        else:
            shrinkage = float(self.shrinkage)
            shrinkages = [shrinkage] * len(priors)

        # In the pooled covariance's white space, redundant features are gone and units cancel.
        pooled = moments.pooled()
        common = whitener_of(pooled, names, shrinkage, self.shrinkage_target).matrix
        floor = np.zeros(1)
        if shrinkage <= DEPENDENT:
            # A direction has a variance of 1 there, or of 0 if it is flat in all classes and was
            # given a floor. Each class gets that floor too.
            white_scatter = ((pooled.scatter @ common) * common).sum(axis=0)
            floor = np.diag(white_scatter < pooled.dof / 2)

        whiteners = []
        log_determinants = []
        for code, covariance in enumerate(self.covariances(moments, shrinkages)):
            values, vectors = np.linalg.eigh(common.T @ covariance @ common + floor)
            if values[0] <= DEPENDENT * values[-1]:
                raise _singular(moments, code)
            whiteners.append(common @ (vectors / np.sqrt(values)))
            log_determinants.append(np.log(values).sum())
        return QuadraticRule(
            classes=moments.classes,
            priors=priors,
            means=moments.means,
            whiteners=np.array(whiteners),
            log_determinants=np.array(log_determinants),
            shrinkage=shrinkage,
            shrinkages=np.array(shrinkages),
        )

    def covariances(self, moments: Moments, shrinkages: Iterable[float]) -> Iterator[Array]:
        """Each class's, after pooling and then its own shrinkage."""
        pooled_variances = within_variances(moments.pooled())
        for covariance, shrinkage in zip(self._blended(moments), shrinkages, strict=True):
            # A feature that is flat in this class alone is shrunk towards its pooled variance.
            own = np.diagonal(covariance)
            variances = np.where(own > DEPENDENT * pooled_variances, own, pooled_variances)
            variances *= pooled_variances > 0
            target = np.diag(target_variances(variances, self.shrinkage_target))
            yield (1 - shrinkage) * covariance + shrinkage * target

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        held_out = narrowed(held_out)
        trials = _affordable_trials(held_out)
        for scaling in SCALINGS[:trials]:
            yield from cls._grid(held_out, scaling, max(trials // len(SCALINGS), 1))

    def finalists(self, held_out: HeldOut) -> list[Outcome]:
        """More rows need less pooling and shrinkage, so the whole grid is tried again."""
        held_out = narrowed(held_out)
        return outcomes_of(self._grid(held_out, self.scaling, _affordable_trials(held_out)))

    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        if self.scaling == "standard":
            return super().fit_winner(data, sample, folds, won)
        return replace(self, scaling="standard").fit_winner(data, sample, folds, won)

    @classmethod
    def _grid(cls, held_out: HeldOut, scaling: str, most: int) -> Iterator[Candidates]:
        scaled = held_out.scaled(scaling)
        training = cls._training_moments(scaled, scaled.fold_moments("per-class"))
        for shrinkage, pooling in islice(product(_SHRINKAGES, _POOLINGS), most):
            params = {"scaling": scaling, "pooling": pooling, "shrinkage": shrinkage}
            yield partial(cls._try_on_moments, scaled, params, training)

    def _blended(self, moments: Moments) -> list[Array]:
        """Each class's covariance after pooling. A class of one row has only the pooled one."""
        pooled = moments.within / moments.dof
        covariances = []
        for code, dof in enumerate(moments.class_dofs):
            if not (dof or self.pooling):
                raise _singular(moments, code)
            own = moments.scatter[code] / dof if dof else pooled
            covariances.append((1 - self.pooling) * own + self.pooling * pooled)
        return covariances

    def _oas_shrinkages(self, moments: Moments) -> list[float]:
        """Each class's own estimate, by the rows behind its covariance."""
        own_dofs = moments.class_dofs / moments.units
        dofs = np.maximum((1 - self.pooling) * own_dofs + self.pooling * moments.effective_dof, 1)
        shrinkages = []
        for dof, mean, covariance in zip(dofs, moments.means, self._blended(moments), strict=True):
            one_class = Moments((0,), np.array([dof + 1]), mean[None], covariance * dof)
            shrinkages.append(oas_shrinkage(one_class, self.shrinkage_target))
        return shrinkages


def _affordable_trials(held_out: HeldOut) -> int:
    width = len(held_out.names)
    classes = len(held_out.counts)
    if classes * width**3 > _MOST_TRIAL_WORK:
        raise InputError(
            f"{width:,} features are too many for a matrix in each of {classes:,} classes."
        )
    every = len(_POOLINGS) * len(_SHRINKAGES) * len(SCALINGS)
    by_matrices = int(_MOST_TRIAL_WORK / (classes * max(width, 1) ** 3))
    return min(by_matrices, affordable(every, held_out.sample.rows))


def _singular(moments: Moments, code: int) -> InputError:
    count = moments.effective_rows[code]
    if count <= moments.width:
        cause = f"it has only {counted(count, 'row')} for {counted(moments.width, 'feature')}"
    else:
        cause = "its rows lie on a line or a plane, or a feature is constant in it"
    other = " (shrinkage helps too)" if count > 1 else ""
    return InputError(
        f"The covariance of class {moments.classes[code]!r} is singular: {cause}.",
        f"Set pooling, say to 0.1, to borrow from the other classes{other}.",
    )
