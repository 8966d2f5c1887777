"""Nearest-neighbour votes in the discriminant space."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ldaspark.core.data import Array, Data, row_slices
from ldaspark.core.methods.fisher import ExtendedRule
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import MAX_CELLS
from ldaspark.core.rule import CLASSIFYING, Fit
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.errors import InputError, require, warn

_TIE = 1e-9  # distances closer than this differ only by rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighborsRule(ExtendedRule):
    neighbors: int
    points: Array  # n x k distinct training rows, projected
    codes: Array
    weights: Array  # how many rows each point stands for
    exact: bool  # the points are all training rows, not a sample
    draws: Array | None = None  # how many neighbours each point is; in format 1, its weight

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
        votes = self._votes(features).round(12) * np.round(self.priors / self._shares, 12)
        support = np.where(votes.any(axis=1, keepdims=True), votes, self.priors)
        return votes, support / support.sum(axis=1, keepdims=True)

    def _votes(self, features: Array) -> Array:
        """Nearer points vote in full, and all that tie at the last distance share the rest."""
        places, votes = self.project(features), np.zeros((len(features), len(self.classes)))
        open_rows, fetched = np.arange(len(places)), self.neighbors + 1
        while len(open_rows):
            fetched, unsettled = min(fetched, len(self.points)), []
            for run in row_slices(len(open_rows), fetched):
                rows = open_rows[run]
                votes[rows], may_go_on = self._votes_among(places[rows], fetched)
                unsettled.append(rows[may_go_on & (fetched < len(self.points))])
            open_rows, fetched = np.concatenate(unsettled), 4 * fetched
        return votes

    def _votes_among(self, places: Array, fetched: int) -> tuple[Array, Array]:
        """The votes of the nearest few, and whether the tie may reach beyond them."""
        distances, nearest = self._tree.query(places, np.arange(1, fetched + 1))
        draws = (self.weights if self.draws is None else self.draws)[nearest]
        last = np.minimum((np.cumsum(draws, axis=1) < self.neighbors).sum(axis=1), fetched - 1)
        edge = distances[np.arange(len(places)), last][:, None]
        tied = np.abs(distances - edge) <= _TIE * (1 + edge)
        inside = (distances < edge) & ~tied
        left = self.neighbors - (draws * inside).sum(axis=1, keepdims=True)
        parts = inside + tied * np.minimum(left / (draws * tied).sum(axis=1, keepdims=True), 1)

        weights, votes = self.weights[nearest] * parts, np.zeros((len(places), len(self.classes)))
        np.add.at(votes, (np.arange(len(places))[:, None], self.codes[nearest]), weights)
        return votes * ((draws * parts).sum(axis=1) / weights.sum(axis=1))[:, None], tied[:, -1]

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
            size = int(min(self.max_points, moments.different_rows))
            self._check_size(size, linear.dimensions)
            sample = draw_sample(
                data,
                moments.classes,
                moments.counts,
                size,
                self.seed,
                least=self.neighbors,
                transform=linear.project,
            )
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
            exact=sample.complete,
            draws=sample.draws,
        )
        return Fit(rule, moments)

    def _check_size(self, points: float, dimensions: int) -> None:
        if points * (dimensions + 5) > MAX_CELLS:
            raise InputError(
                f"{points:,.0f} points in {dimensions:,} dimensions take over "
                f"{8 * MAX_CELLS / 1e9:.1f} GB. Lower k or maxPoints."
            )
