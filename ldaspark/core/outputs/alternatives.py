"""What else a row could be: its likeliest classes, and a set that holds the true one."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.limits import LEAST_PROBABILITY
from ldaspark.core.rules.fit import Fit
from ldaspark.errors import InputError

CALIBRATE = "Fit with --method auto, or call model.calibrate(rows) on rows that it has not seen."


def largest(values: Array, count: int) -> Array:
    """The positions of each row's, the largest first. Of equal ones, the first comes first."""
    if count > np.log2(values.shape[1]) * 4:
        return np.argsort(-values, axis=1, kind="stable")[:, :count]
    left = np.maximum(values, np.finfo(float).min)  # so that a taken place is below all
    found = np.empty((len(values), min(count, values.shape[1])), np.intp)
    for places in found.T:
        places[:] = left.argmax(axis=1)
        left[np.arange(len(left)), places] = -np.inf
    return found


@dataclass(frozen=True)
class Sets:
    """Split conformal prediction by the probabilities, whose sets are the smallest on average.

    See Sadinle, Lei and Wasserman (2019).
    """

    coverage: float
    least_probability: float

    @classmethod
    def of(cls, fit: Fit, coverage: float) -> "Sets":
        if fit.reference is None:
            raise InputError(
                "Sets of classes need held-out rows, and this model has none.", CALIBRATE
            )
        if not np.allclose(fit.reference.priors, fit.rule.priors, rtol=1e-9, atol=0):
            raise InputError(
                "The priors have changed since rows were held out, so a set of classes would not "
                "hold at its rate.",
                "Restore them, or call model.calibrate(rows) with rows in the new shares.",
            )
        least = fit.reference.probabilities.lower_bound(1 - coverage)
        return cls(coverage, least if least > 2 * LEAST_PROBABILITY else 0.0)

    def __call__(self, probabilities: Array) -> Array:
        """n x K: whether each class is in each row's set."""
        return probabilities >= self.least_probability
