"""Quadratic discriminant analysis: a covariance for each class, optionally regularised."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldaspark.core.data import Array
from ldaspark.core.methods.method import GaussianMethod
from ldaspark.core.methods.shrinkage import oas
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Rule, resolve_priors
from ldaspark.core.whitening import DEPENDENT, target_variances, whitener_of, within_variances
from ldaspark.errors import InputError, counted, require


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticRule(Rule):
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

    def log_likelihoods(self, features: Array) -> Array:
        return (self.squared_distances(features) + self.log_determinants) / -2


@dataclass(frozen=True, kw_only=True)
class QuadraticMethod(GaussianMethod):
    form = "per-class"
    usual_grid = {"pooling": [0.0, 0.1, 0.3, 0.6, 1.0], "shrinkage": [0.0, 0.01, 0.1, 0.4]}

    pooling: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.pooling <= 1, "pooling", self.pooling, "from 0 to 1")
        if self.shrinkage == "ledoit-wolf":
            raise InputError(
                "shrinkage='ledoit-wolf' estimates one shared covariance, so it is for LDA. "
                "Use shrinkage='auto' with QDA."
            )

    def rule(self, moments: Moments, names: Sequence[str]) -> QuadraticRule:
        priors, pooled = resolve_priors(self.priors, moments), moments.pooled()
        amount = self.shrinkage
        is_estimated = isinstance(amount, str)
        amounts = self._oas(moments) if is_estimated else [float(amount)] * len(priors)
        shrinkage = float(np.mean(amounts)) if is_estimated else amounts[0]

        # In the pooled covariance's white space, redundant features are gone and units cancel.
        common = whitener_of(pooled, names, shrinkage, self.shrinkage_target).matrix
        floor = np.zeros(1)
        if shrinkage <= DEPENDENT:  # directions that are flat in all classes keep their floor
            floor = np.diag(((pooled.scatter @ common) * common).sum(axis=0) < pooled.dof / 2)

        whiteners, log_determinants = [], []
        for code, shrunken in enumerate(self.covariances(moments, amounts)):
            values, vectors = linalg.eigh(common.T @ shrunken @ common + floor)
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
            shrinkages=np.array(amounts),
        )

    def covariances(self, moments: Moments, amounts: Iterable[float]) -> Iterator[Array]:
        """Each class's, after pooling and then its amount of shrinkage."""
        pooled = moments.pooled()
        variances, blended = (
            within_variances(pooled),
            self._blended(moments, pooled.scatter / pooled.dof),
        )
        for covariance, amount in zip(blended, amounts, strict=True):
            own = np.diagonal(covariance)
            own = np.where(own > DEPENDENT * variances, own, variances) * (variances > 0)
            target = np.diag(target_variances(own, self.shrinkage_target))
            yield (1 - amount) * covariance + amount * target

    def _blended(self, moments: Moments, pooled: Array) -> list[Array]:
        covariances = []
        for code, (dof, scatter) in enumerate(
            zip(moments.class_dofs, moments.scatter, strict=True)
        ):
            if not (dof or self.pooling):
                raise _singular(moments, code)
            own = scatter / dof if dof else pooled
            covariances.append((1 - self.pooling) * own + self.pooling * pooled)
        return covariances

    def _oas(self, moments: Moments) -> list[float]:
        """Each class's own estimate, by the rows behind its covariance."""
        covariances = self._blended(moments, moments.within / moments.dof)
        own = moments.class_dofs / moments.units
        dofs = np.maximum((1 - self.pooling) * own + self.pooling * moments.effective_dof, 1)
        alone = (
            Moments((0,), np.array([dof + 1]), mean[None], covariance * dof)
            for dof, mean, covariance in zip(dofs, moments.means, covariances, strict=True)
        )
        return [oas(one, self.shrinkage_target) for one in alone]


def _singular(moments: Moments, code: int) -> InputError:
    count = moments.effective_rows[code]
    cause = (
        f"it has only {counted(count, 'row')} for {counted(moments.width, 'feature')}"
        if count <= moments.width
        else "its rows lie on a line or a plane, or a feature is constant in it"
    )
    other = " (shrinkage helps too)" if count > 1 else ""
    return InputError(
        f"The covariance of class {moments.classes[code]!r} is singular: {cause}. "
        f"Set pooling, say to 0.1, to borrow from the other classes{other}."
    )
