"""A score for each class, whose mean and variance over the training rows the moments give.

It is a row's discriminant scores along the line from the mean of all rows, at 0, to the class's
centroid, at 1. If a share s of the rows is replaced by rows of that class, the score's mean and its
mean square both rise by about s. So a rare class is seen to grow, with no labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ldaspark.core.analysis.moves import Judge
from ldaspark.core.analysis.spreads import Spread, TrainingSpread
from ldaspark.core.arrays import Array, Matrix, inverse_roots
from ldaspark.core.methods.penalized import PenalizedRule
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule
from ldaspark.core.solve.plain import plain_lda


@dataclass(frozen=True, eq=False)
class ClassScores:
    projector: Rule  # onto the r discriminants
    center: Array  # r
    axes: Array  # K x r
    shares: Array  # K, of the training rows
    within: Array  # K variances within the classes
    training: TrainingSpread

    @classmethod
    def all_of(cls, rule: Rule, moments: Moments, names: Sequence[str]) -> list["ClassScores"]:
        """On linear discriminants, and on those of the rule's derived features, if it has any.

        The ridge leaves the latter's variance a little too large, so they see less of a slight
        growth, but they see a class that no line sets apart.
        """
        linear = _onto_discriminants(rule.plain_linear or plain_lda(moments, names))
        directions = linear.discriminants
        is_diagonal = moments.form == "diagonal"
        left = directions.T * moments.within if is_diagonal else directions.T @ moments.within
        centroids = (moments.means - linear.center) @ directions
        scores = [cls._of(linear, centroids, left @ directions / moments.total, moments)]
        if isinstance(rule, PenalizedRule):
            projector = replace(rule, linear=_onto_discriminants(rule.linear))
            centroids = rule.linear.centroids
            scores.append(cls._of(projector, centroids, np.eye(centroids.shape[1]), moments))
        return scores

    @classmethod
    def _of(
        cls, projector: Rule, centroids: Array, covariance: Array, moments: Moments
    ) -> "ClassScores":
        shares = moments.counts / moments.total
        center = shares @ centroids
        gaps = centroids - center
        axes = gaps * inverse_roots((gaps**2).sum(axis=1))[:, None] ** 2
        within = ((axes @ covariance) * axes).sum(axis=1)
        between = ((axes @ (gaps.T * shares) @ gaps) * axes).sum(axis=1)
        rows = np.full(len(shares), moments.effective_rows.sum())
        zeros = np.zeros(len(shares))
        # The range is unknown, but a row at twice its class's centroid is no stray.
        ranges = np.array([zeros + np.nan, zeros + 2])
        training = TrainingSpread.of(rows, zeros, within + between, ranges)
        return cls(projector, center, axes, shares, within, training)

    def __call__(self, features: Matrix) -> Array:
        """n x K"""
        return (self.axes @ (self.projector.project(features) - self.center).T).T

    def implied_shares(self, after: Spread, judge: Judge) -> Array:
        """Each class's share, if it has grown by as much as both the mean and the square show.

        Only the part of a class counts that its score tells from the other rows, or else a slight
        shift of a weak score would pass for a flood.
        """
        by_mean = judge.mean_gap(self.training, after)
        by_square = judge.variance_gap(self.training, after) + by_mean**2
        told_apart = special.erf(1 / np.sqrt(8 * np.maximum(self.within, 1e-12)))
        grown = told_apart * np.minimum(by_mean, by_square).clip(0, 1)
        return self.shares + grown * (1 - self.shares)


def _onto_discriminants(linear: LinearRule) -> LinearRule:
    return replace(linear.trimmed(()), scalings=linear.discriminants)
