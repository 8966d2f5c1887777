"""The threshold that a model decides by, and the one where the cost is least."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ldaspark.core.data import Label
from ldaspark.core.rules.decision import Decision

if TYPE_CHECKING:  # they show themselves through this module
    from ldaspark.results.evaluation import Evaluation


def own_threshold(decision: Decision, positive: Label) -> float | None:
    """The probability from which the positive one of two classes is predicted, if there is one."""
    code = decision.classes.index(positive)
    gains = np.eye(2) if decision.gains is None else decision.gains
    if_positive = gains[code, code] - gains[code, 1 - code]
    if_negative = gains[1 - code, 1 - code] - gains[1 - code, code]
    if min(if_positive, if_negative) <= 0:
        return None
    return float(if_negative / (if_negative + if_positive))


def cheapest_point(evaluation: "Evaluation") -> Mapping[str, float] | None:
    """None if there is no curve."""
    curve = evaluation.curve
    return None if curve is None else dict(curve.iloc[curve["cost"].argmin()])


def threshold_in_words(point: Mapping[str, float]) -> str:
    """A probability that would print as 0 or 1 is given by its log odds."""
    probability = f"{point['threshold']:.3g}"
    if probability in ("0", "1") and np.isfinite(point["logOdds"]):
        return f"log odds of {point['logOdds']:.3g}"
    return f"a probability of {probability}"
