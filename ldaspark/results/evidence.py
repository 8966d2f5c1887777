"""What a report is drawn from: the model, its errors on all rows, and a sample by class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data
from ldaspark.core.labels import label_text
from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import ExtendedRule, LinearRule
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.validation.tuning import Trial
from ldaspark.core.variables import Variable
from ldaspark.results.curves import curves_of
from ldaspark.results.evaluation import Evaluation
from ldaspark.results.importances import importance_table, sample_by_class
from ldaspark.results.summary import Summary

_MOST_SHUFFLED = 300  # columns, unless the rule is linear: each takes a scoring of the sample
_RARE = 1 / 4  # of the largest class's rows


@dataclass(frozen=True, eq=False)
class Evidence:
    fit: Fit
    names: Sequence[str]
    variables: Sequence[Variable]
    trials: Sequence[Trial]
    evaluation: Evaluation
    sample: Sample
    params: Mapping[str, Any]  # of the model
    columns: Mapping[str, Sequence[int]]  # each one's features
    seed: int

    @classmethod
    def gather(
        cls,
        fit: Fit,
        trials: Sequence[Trial],
        params: Mapping[str, Any],
        evaluation: Evaluation,
        data: Data,
        columns: Mapping[str, Sequence[int]],
        seed: int,
    ) -> "Evidence":
        """Make one pass, for the sample."""
        names = data.names
        sample = sample_by_class(fit, data, seed)
        if params.get("scaling") == "normal-scores":
            numbers = {variable.number for variable in data.variables}
            names = [
                f"{name} (normal score)" if feature in numbers else name
                for feature, name in enumerate(names)
            ]
        return cls(fit, names, data.variables, trials, evaluation, sample, params, columns, seed)

    @property
    def rows(self) -> Block:
        """Of the sample."""
        return self.sample.rows

    @property
    def has_rare_class(self) -> bool:
        """Then the plain error hardly notices whether that class is found."""
        counts = self.evaluation.byClass["rows"]
        return bool(counts[counts > 0].min() < _RARE * counts.max())

    @cached_property
    def curves(self) -> dict[str, pd.DataFrame]:
        """Of a flexible model, strongest first."""
        rule = self.fit.rule
        if not isinstance(rule, FlexibleRule):
            return {}
        return curves_of(rule, self.fit.moments.center, self.evaluation.positiveLabel)

    @cached_property
    def importances(self) -> pd.DataFrame | None:
        if not self.is_linear and len(self.columns) > _MOST_SHUFFLED:
            return None
        return importance_table(self.fit.rule, self.sample, self.columns, self.seed)

    @property
    def is_linear(self) -> bool:
        """Whether the summary's coefficients are the model's own."""
        return isinstance(self.fit.rule, LinearRule)

    @property
    def segments(self) -> pd.DataFrame | None:
        """Of a segmented model. Each has a space of its own, so no one plot shows the classes."""
        return self.evaluation.bySegment

    @property
    def projects(self) -> bool:
        """Whether `projecting` is the model's own."""
        return self.is_linear or isinstance(self.fit.rule, ExtendedRule)

    @property
    def is_automatic(self) -> bool:
        """Whether its trials are of several methods."""
        return any("method" in trial.params for trial in self.trials)

    @cached_property
    def summary(self) -> Summary:
        return Summary(self.fit, self.names, self.evaluation.positiveLabel)

    @property
    def class_names(self) -> list[str]:
        return [label_text(label) for label in self.fit.rule.classes]

    @property
    def linear(self) -> LinearRule:
        """The discriminants of the features as they are: the model's own, or plain LDA's."""
        return self.summary._linear

    @property
    def projecting(self) -> LinearRule:
        """The rule whose eigenvalues belong to `scores`."""
        rule = self.fit.rule
        return rule.linear if isinstance(rule, ExtendedRule) else self.linear

    @cached_property
    def scores(self) -> Array:
        """The sample in the discriminant space."""
        features = self.rows.features
        if isinstance(self.fit.rule, ExtendedRule):
            return self.fit.rule.project(features)
        return (features - self.linear.center) @ self.linear.discriminants

    @cached_property
    def components(self) -> tuple[Array, Array]:
        """The sample's principal component scores, and each component's share of the variance."""
        moments = self.fit.moments
        features = self.rows.features
        if self.fit.support is not None:
            features = features[:, self.fit.support]
        deviations = np.where(moments.varying, moments.total_deviation, np.inf)
        standardised = (features - moments.center) / deviations
        weights = self.rows.row_weights / self.rows.row_weights.sum()
        centred = standardised - weights @ standardised
        _, singular, axes = linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)
        return centred @ axes.T, singular**2 / ((singular**2).sum() or 1.0)

    @cached_property
    def distances(self) -> tuple[Array, int] | None:
        """Squared distances to each row's own class, and their chi-square's degrees of freedom.

        None where no chi-square applies: for other methods, or with too few rows for the features.
        """
        rule = self.fit.rule
        if rule.distance_dof is None or self.summary.manova is None:
            return None
        own_distances = [
            rule.squared_distances(part.features)[np.arange(len(part)), part.codes]
            for part in self.rows.split(rule.cells_per_row)
        ]
        return np.concatenate(own_distances), rule.distance_dof
