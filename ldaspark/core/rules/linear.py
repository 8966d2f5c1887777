"""The linear rule: a projection, and the Gaussian classifier that lives in its space."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special

from ldaspark.core.arrays import FEW_CLASSES, Array, Matrix, pairwise_squared_distances
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.rule import Rule
from ldaspark.core.solve.downdate import linear_scores_without
from ldaspark.errors import InputError

# The centre may add this much to a score before the rows must be centred first. Subtracting it
# afterwards is much cheaper, and as good to 1e-13.
_MOST_CENTER_TERM = 100
_CLEAR_LEAD = 1e-12  # in log odds, which no rounding of the probabilities closes


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearRule(Rule):
    """A row x has the discriminant scores z = (x - center) @ discriminants.

    There every class is a Gaussian with the identity as its covariance, so the log likelihood of
    class c is z'm_c - |m_c|^2 / 2, where m_c is its centroid.
    """

    center: Array  # d, the mean of all rows
    scalings: Array  # d x k, for the projection
    discriminants: Array  # d x r, for the classifier
    centroids: Array  # K x r, the class means on the discriminants
    eigenvalues: Array  # all min(K - 1, d) of them
    center_function: Array  # d, Sigma^-1 center: what centring takes off every class's function
    shrinkage: float = 0.0
    trace_ratio: float | None = None
    whitener: Array | None = None  # d x (the rank of Sigma), kept for distances
    white_means: Array | None = None  # the centred class means times that
    support: Array | None = None  # the d features among those of a row, if others never occurred
    # (1 + d) x K intercepts and slopes of the centred row, in place of the Gaussian likelihoods.
    refined: Array | None = None

    @property
    def takes_sparse(self) -> bool:
        return True

    @property
    def is_additive(self) -> bool:
        return True

    @property
    def used_features(self) -> Array | None:
        return self.support

    @property
    def plain_linear(self) -> "LinearRule":
        return self

    @property
    def linear(self) -> "LinearRule":
        """The rule that it projects with, as for an `ExtendedRule`."""
        return self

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

    @cached_property
    def is_near_zero(self) -> bool:
        """Whether rows can be multiplied first and centred afterwards, with no harm to digits."""
        return bool(self._center_terms.sum() < _MOST_CENTER_TERM or not self._is_far.any())

    def project(self, features: Array) -> Array:
        return self._centred_product(features, self.scalings)

    def own_log_likelihoods(self, features: Array) -> Array:
        if self.refined is not None or self._is_one_product:
            scores = self._centred_product(features, self.functions[1:])
            scores += self.functions[0]
            return scores
        # Laid out class by class, which makes the sums over a few classes many times faster.
        scores = self.centroids @ self._centred_product(features, self.discriminants).T
        return scores.T - (self.centroids**2).sum(axis=1) / 2

    def classify(self, features: Array) -> tuple[Array, Array]:
        """The raw scores are the classification functions of the centred row."""
        raw = self.log_likelihoods(features) + self.log_priors
        return raw, special.softmax(raw, axis=1)

    def predict(self, features: Array) -> Array:
        """Without the probabilities, but for rows whose best classes could round to a tie."""
        if self.gains is not None or len(self.classes) <= FEW_CLASSES:
            return super().predict(features)
        raw = self.log_likelihoods(features)
        raw += self.log_priors
        rows = np.arange(len(raw))
        predicted = raw.argmax(axis=1)
        best = raw[rows, predicted]
        raw[rows, predicted] = -np.inf
        close = np.flatnonzero(~(best - raw.max(axis=1) > _CLEAR_LEAD))
        raw[rows, predicted] = best
        predicted[close] = special.softmax(raw[close], axis=1).argmax(axis=1)
        return predicted

    @property
    def has_space(self) -> bool:
        """A refined rule's shrinkage is chosen for its slopes, and not for its discriminants."""
        return self.refined is None

    def nearest_distances(self, features: Array) -> Array:
        scores = self._centred_product(features, self.discriminants)
        return pairwise_squared_distances(scores, self.centroids).min(axis=1)

    def squared_distances(self, features: Array) -> Array:
        if self.whitener is None or self.white_means is None:
            raise InputError("Distances need the d x d covariance, which a wide model never forms.")
        white = (features - self.center) @ self.whitener
        return pairwise_squared_distances(white, self.white_means)

    @property
    def distance_dof(self) -> int | None:
        return None if self.whitener is None else int(self.whitener.shape[1])

    def class_whitener(self, code: int) -> Array:
        assert self.whitener is not None
        return self.whitener

    def scores_without(
        self, distances: Array, truth: Array, moments: Moments, left_out: Array
    ) -> tuple[Array, Array]:
        assert self.white_means is not None
        mean_distances = pairwise_squared_distances(self.white_means[truth], self.white_means)
        return linear_scores_without(distances, mean_distances, truth, moments, left_out)

    def trimmed(self, outputs: Collection[str]) -> Self:
        return self if "distance" in outputs else replace(self, whitener=None, white_means=None)

    def classification_functions(self) -> tuple[Array, Array]:
        """The K x d slopes Sigma^-1 mu_c, and the K intercepts log prior - mu_c' slopes_c / 2.

        Both are calibrated, if the rule is.
        """
        slopes, intercepts = self.centred_functions()
        if self.refined is not None:
            return slopes, intercepts
        shared_slopes = self.sharpness * self.center_function
        return slopes + shared_slopes, intercepts - shared_slopes @ self.center / 2

    def centred_functions(self) -> tuple[Array, Array]:
        """The same less a term that all classes share; these give the raw scores."""
        functions = self.functions
        slopes = self.sharpness * functions[1:].T
        (at_center,) = self.calibration(functions[:1])
        return slopes, self.log_priors + at_center - slopes @ self.center

    @cached_property
    def functions(self) -> Array:
        """The log likelihoods before calibration, in the form of `refined`."""
        if self.refined is not None:
            return self.refined
        return np.vstack(
            [(self.centroids**2).sum(axis=1) / -2, self.discriminants @ self.centroids.T]
        )

    def widened(self, features: Array, center: Array) -> "LinearRule":
        """For rows in which its own are these features. `center` has the means of the others."""

        def with_zeros(values: Array) -> Array:
            padded = np.zeros((len(center), *values.shape[1:]))
            padded[features] = values
            return padded

        refined = self.refined
        center = center.copy()
        center[features] = self.center
        return replace(
            self.trimmed(()),
            center=center,
            scalings=with_zeros(self.scalings),
            discriminants=with_zeros(self.discriminants),
            center_function=with_zeros(self.center_function),
            support=None,
            refined=None if refined is None else np.vstack([refined[:1], with_zeros(refined[1:])]),
        )

    def fisher_line(self) -> tuple[Array, float]:
        """For two classes, w and t such that the second is the likelier exactly when w'x > t."""
        if len(self.classes) != 2:
            raise InputError(
                f"Fisher's direction and threshold are for two classes, not {len(self.classes)}."
            )
        if self.refined is not None:
            slopes, intercepts = self.centred_functions()
            return slopes[1] - slopes[0], float(intercepts[0] - intercepts[1])
        direction = self.discriminants[:, 0]
        first = self.centroids[0, 0]
        second = self.centroids[1, 0]
        midpoint = direction @ self.center + (first + second) / 2
        biases = self.log_priors if self.offsets is None else self.log_priors + self.offsets
        with np.errstate(divide="ignore", invalid="ignore"):
            shift_by_priors = (biases[0] - biases[1]) / (self.sharpness * (second - first))
        return direction, float(midpoint + shift_by_priors)

    def _centred_product(self, features: Matrix, directions: Array) -> Array:
        """(features - center) @ directions, without filling sparse rows in."""
        if self.support is not None:
            features = features[:, self.support]
        if self.is_near_zero:
            products = features @ directions
            products -= self.center @ directions
            return products
        if not sparse.issparse(features):
            return (features - self.center) @ directions
        far = self._is_far  # a feature so far from zero is dense anyway
        near = ~far
        of_near = features[:, near] @ directions[near] - self.center[near] @ directions[near]
        of_far = (features[:, far].toarray() - self.center[far]) @ directions[far]
        return of_near + of_far

    @property
    def _is_one_product(self) -> bool:
        """Whether the classes are so many that going through the discriminants takes longer."""
        width, rank = self.discriminants.shape
        classes = len(self.classes)
        return classes > FEW_CLASSES and rank * (width + classes) > width * classes

    @cached_property
    def _center_terms(self) -> Array:
        """The most that each feature's centre adds to a score."""
        in_projection = np.abs(self.scalings).max(axis=1)
        in_classifier = np.abs(
            self.discriminants if self.refined is None else self.refined[1:]
        ).max(axis=1)
        return np.abs(self.center) * np.maximum(in_projection, in_classifier)

    @property
    def _is_far(self) -> Array:
        """Which features' centres add over a standard deviation to a score."""
        return self._center_terms > 1


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedRule(Rule):
    """A rule that is built on a linear one, and projects with it."""

    linear: LinearRule

    @property
    def used_features(self) -> Array | None:
        return self.linear.support

    @property
    def dimensions(self) -> int:
        return self.linear.dimensions

    def project(self, features: Array) -> Array:
        return self.linear.project(features)

    @property
    def has_space(self) -> bool:
        return True

    def nearest_distances(self, features: Array) -> Array:
        return self.linear.nearest_distances(features)
