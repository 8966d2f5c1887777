"""Fisher's discriminants, and the Gaussian classifier that lives in their space."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from ldaspark.core.data import Array, Rows
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Rule
from ldaspark.core.whitening import MatrixWhitener, Whitener
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearRule(Rule):
    center: Array  # d, the mean of all rows
    scalings: Array  # d x k, for the projection
    discriminants: Array  # d x r, for the classifier
    centroids: Array  # K x r, the class means on the discriminants
    eigenvalues: Array  # all min(K - 1, d) of them
    center_function: Array  # d, Sigma^-1 center: what centring takes off every class's function
    shrinkage: float = 0.0
    trace_ratio: float | None = None
    whitener: Array | None = None  # d x r, kept for distances
    white_means: Array | None = None
    support: Array | None = None  # the d features among those of a row, if others never occurred

    @property
    def takes_sparse(self) -> bool:
        return True

    @property
    def dimensions(self) -> int:
        return int(self.scalings.shape[1])

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.eigenvalues))

    @property
    def shares(self) -> Array:
        """Each discriminant's share of the separation."""
        return self.eigenvalues / (self.eigenvalues.sum() or 1.0)

    def project(self, features: Array) -> Array:
        return self._centred_product(features, self.scalings)

    def log_likelihoods(self, features: Array) -> Array:
        # Laid out class by class, which makes the sums over a few classes many times faster.
        scores = self.centroids @ self._centred_product(features, self.discriminants).T
        return scores.T - (self.centroids**2).sum(axis=1) / 2

    def classify(self, features: Array) -> tuple[Array, Array]:
        raw = self.log_likelihoods(features) + self.log_priors
        odds = np.exp(raw - raw.max(axis=1, keepdims=True))
        return raw, odds / odds.sum(axis=1, keepdims=True)

    def _centred_product(self, features: Rows, directions: Array) -> Array:
        features = features if self.support is None else features[:, self.support]
        if self.is_near_zero:  # centring the product is much cheaper, and as good to 1e-13
            return features @ directions - self.center @ directions
        if not sparse.issparse(features):
            return (features - self.center) @ directions
        far, near = self._reach > 1, self._reach <= 1  # a feature so far from zero is dense anyway
        product = features[:, near] @ directions[near] - self.center[near] @ directions[near]
        return product + (features[:, far].toarray() - self.center[far]) @ directions[far]

    @cached_property
    def is_near_zero(self) -> bool:
        return bool(self._reach.sum() < 100 or self._reach.max() <= 1)

    @cached_property
    def _reach(self) -> Array:
        """How much of a score each feature's centre makes."""
        largest = (np.abs(part).max(axis=1) for part in (self.scalings, self.discriminants))
        return np.abs(self.center) * np.maximum(*largest)

    def squared_distances(self, features: Array) -> Array:
        if self.whitener is None or self.white_means is None:
            raise InputError("Distances need the d x d covariance, which a wide model never forms.")
        return squared_gaps((features - self.center) @ self.whitener, self.white_means)

    def trimmed(self, outputs: Collection[str]) -> Self:
        return self if "distance" in outputs else replace(self, whitener=None, white_means=None)

    def classification_functions(self) -> tuple[Array, Array]:
        """K x d coefficients and K intercepts of the textbook functions, on uncentred features."""
        slopes, intercepts = self.centred_functions()
        return slopes + self.center_function, intercepts - self.center_function @ self.center / 2

    def centred_functions(self) -> tuple[Array, Array]:
        """The same less a term that all classes share; these give the raw scores."""
        slopes = self.centroids @ self.discriminants.T
        return slopes, self.log_priors - (self.centroids**2).sum(axis=1) / 2 - slopes @ self.center

    def fisher_line(self) -> tuple[Array, float]:
        """For two classes, w and t such that the second is the likelier exactly when w'x > t."""
        if len(self.classes) != 2:
            raise InputError(
                f"Fisher's direction and threshold are for two classes, not {len(self.classes)}."
            )
        direction, (first, second) = self.discriminants[:, 0], self.centroids[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = (self.log_priors[0] - self.log_priors[1]) / (second - first)
        return direction, float(direction @ self.center + (first + second) / 2 + shift)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRule(Rule):
    """A method that is built on a linear rule, and projects with it."""

    linear: LinearRule

    @property
    def dimensions(self) -> int:
        return self.linear.dimensions

    def project(self, features: Array) -> Array:
        return self.linear.project(features)


def fisher_rule(
    moments: Moments,
    whitener: Whitener,
    priors: Array,
    k: int | None = None,
    classifier_rank: int | None = None,
) -> LinearRule:
    """Solve S_b w = lambda S_w w by the SVD of the whitened class means.

    Directions that do not exist, because the means span fewer, are columns of zeros.
    """
    most = min(len(moments.classes) - 1, moments.width)
    k = checked_dimensions("k", k, most)
    classifier_rank = checked_dimensions("classifierRank", classifier_rank, most)
    center = moments.center
    white_means = whitener.whiten(moments.means - center)
    weighted = white_means * np.sqrt(moments.counts / moments.dof)[:, None]
    _, singular, axes = linalg.svd(weighted, full_matrices=False)
    rank = min(most, int((singular > max(1e-10 * singular[0], 1e-12)).sum()))

    basis = np.pad(axes[:rank].T, ((0, 0), (0, most - rank)))
    basis *= signs(white_means @ basis)
    directions = np.ascontiguousarray(whitener.unwhiten(basis))
    scalings = np.ascontiguousarray(directions[:, :k])
    matrix = whitener.matrix if isinstance(whitener, MatrixWhitener) else None
    return LinearRule(
        classes=moments.classes,
        priors=priors,
        center=center,
        scalings=scalings,
        discriminants=scalings if classifier_rank == k else directions[:, :classifier_rank].copy(),
        centroids=white_means @ basis[:, :classifier_rank],
        eigenvalues=np.pad(singular[:rank] ** 2, (0, most - rank)),
        center_function=whitener.unwhiten(whitener.whiten(center[None]).T)[:, 0],
        whitener=matrix,
        white_means=None if matrix is None else white_means,
    )


def held_out_scores(
    distances: Array, gaps: Array, truth: Array, moments: Moments, left_out: Array
) -> tuple[Array, Array]:
    """Each row's log likelihoods had its weight `left_out` not been there (Sherman and Morrison).

    `distances` are n x K squared ones to the class means, and `gaps` those from each row's own
    mean to all. Also gives the share of the scatter's volume that remains without the row.
    """
    own, dof = (np.arange(len(truth)), truth), moments.dof
    stretch, class_dofs = without_rows(moments, truth, left_out)
    gain = left_out * stretch / dof
    remainder = 1 - gain * distances[own]
    # The inner products (x - own mean)' Sigma^-1 (x - each mean), by the law of cosines.
    inner = (distances + distances[own][:, None] - gaps) / 2
    distances = distances + (gain / np.maximum(remainder, 1e-12))[:, None] * inner**2
    distances[own] *= stretch**2
    scores = distances * ((dof - moments.class_dofs[truth] + class_dofs) / dof / -2)[:, None]
    scores[own] = np.where(stretch > 0, scores[own], -np.inf)
    return scores, remainder


def without_rows(moments: Moments, truth: Array, left_out: Array) -> tuple[Array, Array]:
    """How far each row's class mean recedes (0 if the class is gone), and the new N_c - 1."""
    counts, units = moments.counts[truth], moments.units[truth]
    remaining = np.where(counts - left_out > 1e-9 * counts, counts - left_out, np.inf)
    stretch = counts / remaining
    if moments.relative:
        units = units * stretch - left_out * (left_out / remaining)
    return stretch, np.where(stretch > 0, np.maximum(remaining - units, 0), 0)


def signs(centroids: Array) -> Array:
    """Point each direction so that the last class that is off the centre lies on its plus side."""
    off_centre = np.abs(centroids) > 1e-6 * np.abs(centroids).max(axis=0)
    last = len(centroids) - 1 - off_centre[::-1].argmax(axis=0)
    return np.where(centroids[last, np.arange(centroids.shape[1])] < 0, -1.0, 1.0)


def squared_gaps(rows: Array, others: Array) -> Array:
    """Squared Euclidean distances between two sets of centred rows, by one matrix product."""
    gaps = rows @ (-2 * others.T)
    gaps += np.einsum("ij,ij->i", rows, rows)[:, None]
    gaps += np.einsum("ij,ij->i", others, others)
    return np.maximum(gaps, 0, out=gaps)


def checked_dimensions(param: str, asked: int | None, most: int) -> int:
    if asked is not None and not 1 <= asked <= most:
        raise InputError(
            f"{param} is {asked}, but it must be from 1 to {most}: there are no more discriminants "
            "than features, and fewer than classes."
        )
    return most if asked is None else asked
