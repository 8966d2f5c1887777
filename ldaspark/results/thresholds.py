"""The point of an evaluation's curve where the cost is least."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # they show themselves through this module
    from ldaspark.results.evaluation import Evaluation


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
