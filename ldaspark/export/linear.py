"""A linear rule as plain matrices, and the features that they multiply."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.linear_rule import LinearRule
from ldaspark.core.rule import IndexedRule
from ldaspark.engine.scorer import Scorer
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False)
class Affine:
    """(x - center) @ slopes + intercepts, where x is every feature before any is chosen."""

    slopes: Array
    intercepts: Array


@dataclass(frozen=True, eq=False)
class Linear:
    classes: Sequence[Label]
    center: Array  # zero where that costs no digits that matter
    scores: Affine  # -inf for a class that is never predicted
    projection: Affine
    gains: Array | None  # as on a rule

    @classmethod
    def of(cls, scorer: Scorer, format: str) -> "Linear":
        outer = scorer.rule
        rule = outer.inner if isinstance(outer, IndexedRule) else outer
        if not isinstance(rule, LinearRule):
            raise InputError(
                f"Only a linear rule can be written as {format}, and this model's is not."
            )
        if "distance" in scorer.outputs:
            raise InputError(
                f"The distance is not linear, so {format} cannot give it. Clear distanceCol."
            )
        layout, size = scorer.layout, len(outer.classes)
        width = (layout.numbers or 0) + sum(len(levels) - 1 for levels in layout.levels.values())
        features = np.arange(width) if layout.chosen is None else np.array(layout.chosen)
        if rule.support is not None:
            features, rule = features[rule.support], replace(rule, support=None)
        places = outer.present if isinstance(outer, IndexedRule) else np.arange(size)

        center, slopes, scalings = (
            np.zeros(width),
            np.zeros((width, size)),
            np.zeros((width, rule.dimensions)),
        )
        center[features] = 0 if rule.is_near_zero else rule.center
        slopes[np.ix_(features, places)], scalings[features] = (
            rule.discriminants @ rule.centroids.T,
            rule.scalings,
        )
        origin, intercepts = center[features][None], np.full(size, -np.inf)
        intercepts[places] = rule.classify(origin)[0][0]
        gains = None
        if rule.gains is not None:
            gains = np.full((size, size), rule.gains.min() - 1)
            gains[np.ix_(places, places)] = rule.gains
        return cls(
            outer.classes,
            center,
            Affine(slopes, intercepts),
            Affine(scalings, rule.project(origin)[0]),
            gains,
        )
