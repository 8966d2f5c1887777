"""The rules of all segments as stacked arrays, so that a batch is scored without a loop over them.

A row's last feature is its segment's number, or -1 for one that the fit did not see. The overall
rule stands last in each stack, so -1 finds it. Each segment's priors are in its intercepts, and a
class that it lacks has the intercept minus infinity.
"""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, positions, row_slices, rows_by_code
from ldaspark.core.methods.quadratic import QuadraticRule
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule

_CELLS_A_PRODUCT = 5000  # copying so many numbers takes as long as starting a matrix product


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedRule(Rule):
    intercepts: Array  # S x K

    @abstractmethod
    def put(self, number: int, fit: Fit) -> None:
        """While it is built: give this segment that fit's rule."""

    def predictions(self, features: Array, probabilities: Array) -> Array:
        if self.costs is None:
            return self.decide(probabilities)
        lacks_class = np.isneginf(self.intercepts[_segments(features)])
        return np.where(lacks_class, np.inf, probabilities @ self.costs).argmin(axis=1)

    def _places(self, fit: Fit, width: int) -> tuple[Array, Array]:
        """Of a fit's classes and features among all."""
        features = np.arange(width) if fit.chosen is None else np.array(fit.chosen)
        return positions(fit.rule.classes, self.classes), features


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedLinearRule(SegmentedRule):
    centers: Array  # S x d
    slopes: Array  # S x d x K, of the centred row
    scalings: Array  # S x d x k, with zeros past a segment's own discriminants
    whiteners: Array | None  # S x d x d, kept for distances
    white_means: Array | None  # S x K x d

    @classmethod
    def blank(cls, overall: Fit, size: int, width: int, k: int | None) -> "SegmentedLinearRule":
        rule = overall.rule
        assert isinstance(rule, LinearRule)
        classes = len(rule.classes)
        has_distances = rule.whitener is not None
        return cls(
            classes=rule.classes,
            priors=np.ones(classes),
            intercepts=np.zeros((size, classes)),
            centers=np.zeros((size, width)),
            slopes=np.zeros((size, width, classes)),
            scalings=np.zeros((size, width, k or min(classes - 1, width))),
            whiteners=np.zeros((size, width, width)) if has_distances else None,
            white_means=np.zeros((size, classes, width)) if has_distances else None,
        )

    def put(self, number: int, fit: Fit) -> None:
        rule = fit.rule
        assert isinstance(rule, LinearRule)
        codes, features = self._places(fit, self.centers.shape[1])
        self.intercepts[number] = -np.inf
        self.intercepts[number, codes] = rule.log_priors - (rule.centroids**2).sum(axis=1) / 2
        self.centers[number, features] = rule.center
        self.slopes[number, features[:, None], codes] = rule.discriminants @ rule.centroids.T
        self.scalings[number, features, : rule.dimensions] = rule.scalings
        if self.whiteners is not None and self.white_means is not None:
            assert rule.whitener is not None
            rank = rule.whitener.shape[1]
            self.whiteners[number, features, :rank] = rule.whitener
            self.white_means[number] = np.inf
            self.white_means[number, codes] = 0
            self.white_means[number, codes, :rank] = rule.white_means

    @property
    def dimensions(self) -> int:
        return int(self.scalings.shape[2])

    def trimmed(self, outputs: Collection[str]) -> Self:
        return self if "distance" in outputs else replace(self, whiteners=None, white_means=None)

    def project(self, features: Array) -> Array:
        return self._centred_product(features, self.scalings)

    def own_log_likelihoods(self, features: Array) -> Array:
        return self._centred_product(features, self.slopes) + self.intercepts[_segments(features)]

    def classify(self, features: Array) -> tuple[Array, Array]:
        """With the raw scores that each segment's own linear rule gives."""
        raw = self.own_log_likelihoods(features)
        return raw, special.softmax(raw, axis=1)

    def squared_distances(self, features: Array) -> Array:
        assert self.whiteners is not None and self.white_means is not None
        white = self._centred_product(features, self.whiteners)
        segments = _segments(features)
        codes = range(len(self.classes))
        gaps = (white - self.white_means[segments, code] for code in codes)
        return np.column_stack([np.einsum("ij,ij->i", gap, gap) for gap in gaps])

    def _centred_product(self, features: Array, matrices: Array) -> Array:
        segments = _segments(features)
        return _products(features[:, :-1] - self.centers[segments], matrices, segments)


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentedQuadraticRule(SegmentedRule):
    means: Array  # S x K x d
    whiteners: Array  # S x K x d x d
    has_class: Array  # S x K, as 0 or 1

    @classmethod
    def blank(cls, overall: Fit, size: int, width: int) -> "SegmentedQuadraticRule":
        classes = len(overall.rule.classes)
        return cls(
            classes=overall.rule.classes,
            priors=np.ones(classes),
            intercepts=np.zeros((size, classes)),
            means=np.zeros((size, classes, width)),
            whiteners=np.zeros((size, classes, width, width)),
            has_class=np.zeros((size, classes), int),
        )

    def put(self, number: int, fit: Fit) -> None:
        rule = fit.rule
        assert isinstance(rule, QuadraticRule)
        codes, features = self._places(fit, self.means.shape[2])
        self.intercepts[number] = -np.inf
        self.intercepts[number, codes] = rule.log_priors - rule.log_determinants / 2
        self.means[number, codes[:, None], features] = rule.means
        self.whiteners[number, codes[:, None], features, : rule.whiteners.shape[2]] = rule.whiteners
        self.has_class[number, codes] = 1

    def own_log_likelihoods(self, features: Array) -> Array:
        return self.intercepts[_segments(features)] - self.squared_distances(features) / 2

    def squared_distances(self, features: Array) -> Array:
        segments = _segments(features)
        distances = np.empty((len(features), len(self.classes)))
        for code in range(len(self.classes)):
            centred = features[:, :-1] - self.means[segments, code]
            white = _products(centred, self.whiteners[:, code], segments)
            distances[:, code] = np.einsum("ij,ij->i", white, white)
        return np.where(self.has_class[segments], distances, np.inf)


def blank_rule(overall: Fit, segments: int, width: int, k: int | None) -> SegmentedRule:
    """With room for so many segments, and after them the overall fit."""
    rule: SegmentedRule
    if isinstance(overall.rule, LinearRule):
        rule = SegmentedLinearRule.blank(overall, segments + 1, width, k)
    else:
        rule = SegmentedQuadraticRule.blank(overall, segments + 1, width)
    rule.put(-1, overall)
    return rule


def _segments(features: Array) -> Array:
    return features[:, -1].astype(np.intp)


def _products(rows: Array, matrices: Array, segments: Array) -> Array:
    """Each row times its segment's matrix."""
    products = np.empty((len(rows), matrices.shape[2]))
    size = matrices[0].size
    # Where a segment has few rows, a copy of its matrix for each is quicker than a product.
    has_few = np.bincount(segments + 1)[segments + 1] * size < _CELLS_A_PRODUCT
    few = np.flatnonzero(has_few)
    for run in row_slices(len(few), size):
        some = few[run]
        products[some] = np.einsum("nd,ndr->nr", rows[some], matrices[segments[some]])
    many = np.flatnonzero(~has_few)
    for segment, among_many in rows_by_code(segments[many]):
        own = many[among_many]
        products[own] = rows[own] @ matrices[segment]
    return products
