"""Turn the pooled covariance into a map under which every class has unit spread.

Features are first scaled to unit variance, so no decision about rank depends on their units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.variables import MISSING_SUFFIX
from ldaspark.errors import listing, warn

# A feature depends on others when they leave less than this share of its variance unexplained.
# Rounding leaves up to about 1e-13 of an exact combination, and real columns leave far more.
DEPENDENT = 1e-10
# The least variance within classes that a direction gets, as a share of that between them. It puts
# the classes 10,000 deviations apart, and is large enough not to count as dependent.
FLOOR = 1e-8


class Whitener(Protocol):
    """A d x r matrix A with A' Sigma A = I, which need not be written out."""

    def whiten(self, rows: Array) -> Array:
        """rows @ A"""

    def unwhiten(self, directions: Array) -> Array:
        """A @ directions"""


@dataclass(frozen=True, eq=False)
class MatrixWhitener:
    matrix: Array

    def whiten(self, rows: Array) -> Array:
        return rows @ self.matrix

    def unwhiten(self, directions: Array) -> Array:
        return self.matrix @ directions

    @property
    def used(self) -> Array:
        """The features that are not redundant."""
        return np.flatnonzero(self.matrix.any(axis=1))


def within_variances(moments: Moments) -> Array:
    """The diagonal of Sigma: floored where only the classes differ, 0 where nothing does."""
    floor = FLOOR * moments.total_deviation**2 * moments.varying
    return np.where(moments.varying_within, moments.within_diagonal / moments.dof, floor)


def within_deviations(moments: Moments) -> Array:
    """Each feature's standard deviation within classes, with no floor."""
    return np.sqrt(np.maximum(moments.within_diagonal, 0) / moments.dof)


def target_variances(variances: Array, target: str) -> Array:
    """The diagonal that shrinkage pulls towards. Constant features stay out of it."""
    if target == "diagonal":
        return variances
    return np.where(variances > 0, variances[variances > 0].mean(), 0.0)


def shrunken_variances(moments: Moments, shrinkage: float, target: str) -> Array:
    """The diagonal of (1 - shrinkage) Sigma + shrinkage T."""
    variances = within_variances(moments)
    return (1 - shrinkage) * variances + shrinkage * target_variances(variances, target)


def warn_of_flat_features(moments: Moments, names: Sequence[str]) -> None:
    warn_of_redundant(np.flatnonzero(~moments.varying), names, "are constant")
    warn_of_separating_features(moments, names)


def warn_of_separating_features(moments: Moments, names: Sequence[str]) -> None:
    _warn_of_separating(np.flatnonzero(moments.varying & ~moments.varying_within), names)


def warn_of_redundant(features: Array, names: Sequence[str], reason: str) -> None:
    # Cells are often missing together, and nobody asked for their flags by name.
    named = [names[each] for each in features if not names[each].endswith(MISSING_SUFFIX)]
    if named:
        warn(f"Redundant columns are ignored, as they {reason}: {listing(named)}.")


def whitener_of(
    moments: Moments, names: Sequence[str], shrinkage: float = 0.0, target: str = "diagonal"
) -> MatrixWhitener:
    """Whiten (1 - shrinkage) Sigma + shrinkage T, ignoring features that add nothing."""
    warn_of_flat_features(moments, names)
    varying = np.flatnonzero(moments.varying)
    deviations = np.sqrt(shrunken_variances(moments, shrinkage, target)[varying])
    correlation = moments.within[np.ix_(varying, varying)]
    correlation *= ((1 - shrinkage) / moments.dof / deviations)[:, None]
    correlation /= deviations
    np.fill_diagonal(correlation, 1.0)

    if shrinkage <= DEPENDENT and not moments.is_determined:
        warn(
            f"{len(varying):,} features are more than {moments.distinct_rows:,.0f} rows can "
            "determine, so only the directions that the rows span are used. shrinkage='auto' "
            "usually does better."
        )
        values, vectors = linalg.eigh(correlation)
        spanned = values > DEPENDENT * values[-1]
        root = vectors[:, spanned] / np.sqrt(values[spanned])
    else:
        between = moments.between_root[:, varying] / (deviations * np.sqrt(moments.total))
        varying_names = [names[feature] for feature in varying.tolist()]
        root = _triangular_root(correlation, between, varying_names)

    matrix = np.zeros((moments.width, root.shape[1]))
    matrix[varying] = root / deviations[:, None]
    return MatrixWhitener(matrix)


def informative_features(moments: Moments, names: Sequence[str]) -> Array:
    """The features that vary and, where there are rows enough to tell, repeat no others."""
    if moments.is_determined:
        return whitener_of(moments, names).used
    warn_of_flat_features(moments, names)
    return np.flatnonzero(moments.varying)


def ordered_cholesky(correlation: Array) -> tuple[Array, Array]:
    """Factor the columns that do not depend on earlier ones.

    Returns a mask of them and their lower Cholesky factor. Pivoting would let rounding choose
    between two copies of a column; this always keeps the first.
    """
    size = len(correlation)
    factor, failed = linalg.lapack.dpotrf(correlation, lower=True)
    if not failed and (np.diagonal(factor) ** 2 > DEPENDENT).all():
        return np.ones(size, dtype=bool), factor
    if size == 1:
        return np.zeros(1, dtype=bool), np.zeros((0, 0))

    # Factor the first half, and then what that leaves of the second: its Schur complement.
    half = size // 2
    first_kept, upper_left = ordered_cholesky(correlation[:half, :half])
    cross = _solve_lower(upper_left, correlation[:half, half:][first_kept]).T
    second_kept, lower_right = ordered_cholesky(correlation[half:, half:] - cross @ cross.T)
    factor = linalg.block_diag(upper_left, lower_right)
    factor[len(upper_left) :, : len(upper_left)] = cross[second_kept]
    return np.concatenate([first_kept, second_kept]), factor


def _solve_lower(factor: Array, right: Array) -> Array:
    return linalg.solve_triangular(factor, right, lower=True) if right.size else right


def invert_lower(factor: Array) -> Array:
    return linalg.lapack.dtrtri(factor, lower=True)[0]


def cholesky_whitener(covariance: Array) -> Array:
    """A with A' covariance A = I, for a covariance that is known to be positive definite."""
    return invert_lower(linalg.cholesky(covariance, lower=True)).T


def _triangular_root(correlation: Array, between: Array, names: Sequence[str]) -> Array:
    """Whiten the independent features, then each dependent one that still tells classes apart.

    `between` is the K x d root of the covariance between classes, in the units of `correlation`.
    """
    independent, factor = ordered_cholesky(correlation)
    root = np.zeros((len(correlation), len(factor)))
    root[independent] = invert_lower(factor).T
    dependent = np.flatnonzero(~independent)

    # What is left of each dependent feature, once regressed on the others, is flat within classes.
    residuals = -root @ (root.T @ correlation[:, dependent])
    residuals[dependent, np.arange(len(dependent))] = 1.0
    residual_between = ((between @ residuals) ** 2).sum(axis=0)
    total_variances = 1 + (between[:, dependent] ** 2).sum(axis=0)
    separating = residual_between > FLOOR * total_variances
    warn_of_redundant(dependent[~separating], names, "are combinations of earlier columns")
    _warn_of_separating(dependent[separating], names)

    floored = residuals[:, separating] / np.sqrt(FLOOR * residual_between[separating])
    return np.hstack([root, floored])


def _warn_of_separating(features: Array, names: Sequence[str]) -> None:
    if len(features):
        warn(
            "These columns, alone or with earlier ones, are constant within each class but differ "
            f"between classes: {_named(features, names)}. They can decide every prediction, "
            "so check that they do not leak the label."
        )


def _named(features: Array, names: Sequence[str]) -> str:
    return listing(names[feature] for feature in features)
