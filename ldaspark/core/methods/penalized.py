"""LDA with a ridge on derived features: the recipe of the flexible and the kernel method."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Data
from ldaspark.core.limits import MAX_CELLS, MAX_FEATURES
from ldaspark.core.methods.contestant import Contestant
from ldaspark.core.methods.shared_options import Grouping
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.linear import ExtendedRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.validation.held_out import FOLDS, HeldOut, Outcome
from ldaspark.core.validation.ridge_choice import FeatureMap, by_folds


@dataclass(frozen=True, eq=False, kw_only=True)
class PenalizedRule(ExtendedRule):
    """`linear` is on the derived features."""

    @property
    @abstractmethod
    def feature_map(self) -> FeatureMap: ...

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), self.feature_map.size)

    @property
    def has_space(self) -> bool:
        return False

    def project(self, features: Array) -> Array:
        return self.linear.project(self.feature_map(features))

    def own_log_likelihoods(self, features: Array) -> Array:
        return self.linear.log_likelihoods(self.feature_map(features))


@dataclass(frozen=True, kw_only=True)
class PenalizedMethod(Grouping, Contestant):
    @property
    @abstractmethod
    def ridges(self) -> list[float]:
        """Those to choose from, ascending."""

    @property
    def _most_derived_features(self) -> int:
        """With groups, a task holds a matrix for each fold."""
        return int(np.sqrt(MAX_CELLS / FOLDS)) if self.has_groups else MAX_FEATURES

    def _gather_moments(self, data: Data) -> Moments:
        """The first pass, for the features themselves."""
        moments = gather_moments(data, "pooled")
        resolve_priors(self.priors, moments)  # so that wrong ones are refused before more passes
        return moments

    def _plan_folds(self, data: Data) -> Folds | None:
        """One pass if there are groups. Without, rows are held out one at a time."""
        return self.folds(FOLDS, self.seed).planned_for(data) if self.has_groups else None

    def _try_ridges(
        self, held_out: HeldOut, params: Mapping[str, Any], feature_map: FeatureMap
    ) -> list[Outcome]:
        """At every second ridge, since the winner chooses again."""
        penalty = feature_map.penalty()
        derived = feature_map(held_out.rows.features)
        variables = feature_map.variables
        moments = held_out.fold_moments("pooled", feature_map, feature_map.size)
        scores_at = by_folds(penalty, moments, held_out.rows, derived, variables)
        return [held_out.judge(self.name, params, scores_at(ridge)) for ridge in self.ridges[::-2]]
