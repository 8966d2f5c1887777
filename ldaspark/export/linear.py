"""A linear rule as plain matrices, which is what both exports write out."""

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
class LinearForm:
    classes: Sequence[Label]
    center: Array  # zero where that costs no digits that matter
    scores: Affine  # -inf for a class that is never predicted
    projection: Affine
    gains: Array | None  # as on a rule

    @classmethod
    def of(cls, scorer: Scorer, format: str) -> "LinearForm":
        """`format` names the export in a refusal."""
        classes = scorer.rule.classes
        rule = scorer.rule
        present = np.arange(len(classes))
        if isinstance(rule, IndexedRule):
            present = rule.present
            rule = rule.inner
        if not isinstance(rule, LinearRule):
            raise InputError(
                f"Only a linear rule can be written as {format}, and this model's is not."
            )
        if "distance" in scorer.outputs:
            raise InputError(
                f"The distance is not linear, so {format} cannot give it. Clear distanceCol."
            )

        # The rule may use only some features and know only some classes. The rest get zeros.
        layout = scorer.layout
        width = (layout.numbers or 0) + layout.indicators
        used = np.arange(width) if layout.chosen is None else np.array(layout.chosen)
        if rule.support is not None:
            used = used[rule.support]
            rule = replace(rule, support=None)

        center = np.zeros(width)
        if not rule.is_near_zero:
            center[used] = rule.center
        origin = center[used][None]

        slopes = np.zeros((width, len(classes)))
        slopes[np.ix_(used, present)] = rule.discriminants @ rule.centroids.T
        intercepts = np.full(len(classes), -np.inf)
        raw_at_origin, _ = rule.classify(origin)
        intercepts[present] = raw_at_origin[0]
        scalings = np.zeros((width, rule.dimensions))
        scalings[used] = rule.scalings

        gains = None
        if rule.gains is not None:
            gains = np.full((len(classes), len(classes)), rule.gains.min() - 1)
            gains[np.ix_(present, present)] = rule.gains
        projection = Affine(scalings, rule.project(origin)[0])
        return cls(classes, center, Affine(slopes, intercepts), projection, gains)
