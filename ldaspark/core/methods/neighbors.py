"""Nearest-neighbour votes in the discriminant space."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ldaspark.core.arrays import Array, row_slices
from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_CELLS
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.shared_options import (
    Projecting,
    Shrinking,
)
from ldaspark.core.options import at_least, option
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import ExtendedRule, LinearRule
from ldaspark.core.rules.rule import CLASSIFYING, Posterior
from ldaspark.core.sampling.sample import ENTRY_CELLS, draw_sample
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

    @property
    def plain_linear(self) -> LinearRule:
        return self.linear

    def trimmed(self, outputs: Collection[str]) -> Self:
        return self if CLASSIFYING & set(outputs) else replace(self, points=self.points[:0])

    def own_log_likelihoods(self, features: Array) -> Array:
        """With one more vote, shared out as the rows are, so that no class is impossible."""
        return np.log1p(self._votes(features).round(12) / self._shares)

    def classify(self, features: Array) -> tuple[Array, Array]:
        """Until it is calibrated, the raw scores are the votes, and the priors reweight them."""
        if self.offsets is not None:
            return super().classify(features)
        # Rounded, so that under the default priors a tied vote stays exactly tied.
        votes = self._votes(features).round(12) * np.round(self.priors / self._shares, 12)
        has_votes = votes.any(axis=1, keepdims=True)  # not if the voters' classes have a prior of 0
        odds = np.where(has_votes, votes, self.priors)
        return votes, odds / odds.sum(axis=1, keepdims=True)

    def posterior(self, features: Array) -> Posterior:
        probabilities = self.probabilities(features)
        with np.errstate(divide="ignore"):
            return Posterior(np.log(probabilities), probabilities)

    def _votes(self, features: Array) -> Array:
        """n x K votes. A row whose tie may reach further is asked again, with more neighbours."""
        queries = self.project(features)
        votes = np.zeros((len(queries), len(self.classes)))
        pending = np.arange(len(queries))
        fetched = self.neighbors + 1
        while len(pending):
            fetched = min(fetched, len(self.points))
            is_open = np.zeros(len(pending), dtype=bool)
            for run in row_slices(len(pending), fetched):
                rows = pending[run]
                votes[rows], is_open[run] = self._votes_among(queries[rows], fetched)
            if fetched == len(self.points):
                break
            pending = pending[is_open]
            fetched *= 4
        return votes

    def _votes_among(self, queries: Array, fetched: int) -> tuple[Array, Array]:
        """The votes of the nearest `fetched` points, and whether the last of them is in a tie.

        Nearer points vote in full, and all that tie at the last distance share the rest.
        """
        rows = np.arange(len(queries))
        distances, nearest = self._tree.query(queries, np.arange(1, fetched + 1))
        draws = (self.weights if self.draws is None else self.draws)[nearest]
        last = np.minimum((np.cumsum(draws, axis=1) < self.neighbors).sum(axis=1), fetched - 1)
        last_distance = distances[rows, last][:, None]
        is_tied = np.abs(distances - last_distance) <= _TIE * (1 + last_distance)
        is_nearer = (distances < last_distance) & ~is_tied

        votes_left = self.neighbors - (draws * is_nearer).sum(axis=1, keepdims=True)
        tied_draws = (draws * is_tied).sum(axis=1, keepdims=True)
        parts = is_nearer + is_tied * np.minimum(votes_left / tied_draws, 1)

        weights = self.weights[nearest] * parts
        votes = np.zeros((len(queries), len(self.classes)))
        np.add.at(votes, (rows[:, None], self.codes[nearest]), weights)
        # Weights share out the votes, but do not change their number.
        votes_a_weight = (draws * parts).sum(axis=1) / weights.sum(axis=1)
        return votes * votes_a_weight[:, None], is_tied[:, -1]

    @cached_property
    def _shares(self) -> Array:
        return np.bincount(self.codes, self.weights) / self.weights.sum()

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and only this method needs it

        return KDTree(self.points, balanced_tree=False)


@dataclass(frozen=True, kw_only=True)
class NeighborsMethod(Shrinking, Projecting, Method):
    neighbors: int = option(5, "training rows that vote", at_least(1))
    max_points: int = option(2_000_000, "the most rows that are kept; beyond it they are sampled")

    def __post_init__(self) -> None:
        super().__post_init__()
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
            linear = fit.rule.trimmed(())
            assert isinstance(linear, LinearRule)
            moments = fit.moments
            size = int(min(self.max_points, moments.distinct_rows))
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
            linear=linear,
            neighbors=self.neighbors,
            points=sample.rows.features,
            codes=sample.rows.codes,
            weights=sample.rows.row_weights,
            exact=sample.complete,
            draws=sample.draws,
        )
        return Fit(rule, moments)

    def _check_size(self, points: float, dimensions: int) -> None:
        cells_a_point = dimensions + ENTRY_CELLS
        if points * cells_a_point > MAX_CELLS:
            raise InputError(
                f"{points:,.0f} points in {dimensions:,} dimensions take over "
                f"{8 * MAX_CELLS / 1e9:.1f} GB.",
                "Lower k or maxPoints.",
            )
