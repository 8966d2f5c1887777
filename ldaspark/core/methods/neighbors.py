"""Nearest-neighbour votes in the discriminant space."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ldaspark.core.data import Array, Data
from ldaspark.core.methods.fisher import ExtendedRule
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import MAX_CELLS
from ldaspark.core.rule import CLASSIFYING, Fit
from ldaspark.core.sample import draw_sample, proportional_quotas
from ldaspark.errors import InputError, require, warn


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighborsRule(ExtendedRule):
    neighbors: int
    points: Array  # n x k distinct training rows, projected
    codes: Array
    weights: Array  # how many rows each point stands for
    exact: bool  # the points are all training rows, not a sample

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), self.neighbors)

    def trimmed(self, outputs: Collection[str]) -> Self:
        return self if CLASSIFYING & set(outputs) else replace(self, points=self.points[:0])

    def log_likelihoods(self, features: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._votes(features) / self._shares)

    def classify(self, features: Array) -> tuple[Array, Array]:
        """The raw scores are the votes, reweighted if the priors are not the points' shares."""
        # Rounded, so that under the default priors a tied vote stays exactly tied.
        votes = self._votes(features) * np.round(self.priors / self._shares, 12)
        support = np.where(votes.any(axis=1, keepdims=True), votes, self.priors)
        return votes, support / support.sum(axis=1, keepdims=True)

    def _votes(self, features: Array) -> Array:
        ranks = np.arange(1, min(self.neighbors, len(self.points)) + 1)
        nearest = self._tree.query(self.project(features), ranks)[1]
        # A point of weight w is w neighbours, of which the last may count only in part.
        reached = np.minimum(np.cumsum(self.weights[nearest], axis=1), self.neighbors)
        votes = np.zeros((len(features), len(self.classes)))
        cells = (np.arange(len(features))[:, None], self.codes[nearest])
        np.add.at(votes, cells, np.diff(reached, axis=1, prepend=0))
        return votes

    @cached_property
    def _shares(self) -> Array:
        return np.bincount(self.codes, self.weights) / self.weights.sum()

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and only this method needs it

        return KDTree(self.points, balanced_tree=False)


@dataclass(frozen=True, kw_only=True)
class NeighborsMethod(Method):
    k: int | None = None
    shrinkage: float | str = 0.0
    shrinkage_target: str = "diagonal"
    neighbors: int = 5
    max_points: int = 2_000_000

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.neighbors > 0, "neighbors", self.neighbors, "at least 1")
        require(
            self.max_points >= self.neighbors, "maxPoints", self.max_points, "at least neighbors"
        )

    def fit(self, data: Data) -> Fit:
        projection = LinearMethod(
            priors=self.priors,
            k=self.k,
            shrinkage=self.shrinkage,
            shrinkage_target=self.shrinkage_target,
        )
        with data.cached():
            fit = projection.fit(data)
            linear, moments = fit.rule.trimmed(()), fit.moments
            self._check_size(min(self.max_points, moments.total), linear.dimensions)
            quotas = proportional_quotas(moments.counts, self.max_points, self.neighbors)
            if moments.total > self.max_points >= data.count():  # heavy rows, but few
                quotas[:] = self.max_points
            sample = draw_sample(data, moments.classes, quotas, self.seed, transform=linear.project)
        if not sample.complete:
            warn(
                f"The neighbours are a seeded sample of {len(sample.rows):,} rows, drawn by class, "
                f"as there are more than maxPoints={self.max_points:,}."
            )
        rule = NeighborsRule(
            classes=linear.classes,
            priors=linear.priors,
            linear=linear,  # type: ignore[arg-type]
            neighbors=self.neighbors,
            points=sample.rows.features,
            codes=sample.rows.codes,
            weights=sample.rows.frequencies,
            exact=bool(sample.complete),
        )
        return Fit(rule, moments)

    def _check_size(self, points: float, dimensions: int) -> None:
        if points * (dimensions + 3) > MAX_CELLS:
            raise InputError(
                f"{points:,.0f} points in {dimensions:,} dimensions take over "
                f"{8 * MAX_CELLS / 1e9:.1f} GB. Lower k or maxPoints."
            )
