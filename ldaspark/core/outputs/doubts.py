"""What an evaluation counts of the sets of classes, and of rows that could be set aside."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, Matrix, add_by_key
from ldaspark.core.outputs.alternatives import Sets
from ldaspark.core.outputs.novelty import Novelty
from ldaspark.core.rules.fit import Fit
from ldaspark.errors import InputError

# Rows are counted between these, from the most doubtful on.
_LIMITS = {
    "probability": np.r_[0, special.expit(np.arange(-10, 30, 1 / 16))],
    "novelty": np.arange(1000, -1, -1) / 1000,
}


@dataclass(frozen=True, eq=False)
class Doubts:
    """Sums of weights. ``a + b`` is of the rows of both."""

    by_limit: dict[str, Array]  # for each measure, the rows and the errors in each step
    covered: Array | None  # for each class, its rows whose set holds it
    members: float  # of all their sets

    def __add__(self, other: "Doubts") -> "Doubts":
        covered = None
        if self.covered is not None and other.covered is not None:
            covered = self.covered + other.covered
        by_limit = add_by_key(self.by_limit, other.by_limit)
        return Doubts(by_limit, covered, self.members + other.members)

    def curve(self, measure: str) -> dict[str, Array]:
        """For each limit that has rows: the share that is set aside, and the rest's error."""
        steps = self.by_limit[measure]
        kept, errors = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
        is_new = steps[0] > 0
        return {
            "limit": _LIMITS[measure][is_new],
            "share": 1 - kept[is_new] / kept[0],
            "errorRate": errors[is_new] / kept[is_new],
        }


@dataclass(frozen=True, eq=False)
class Doubter:
    """With what the model can give."""

    sets: Sets | None = None
    novelty: Novelty | None = None

    @classmethod
    def of(cls, fit: Fit, coverage: float) -> "Doubter":
        sets = None
        novelty = None
        with suppress(InputError):
            sets = Sets.of(fit, coverage)
        with suppress(InputError):
            novelty = Novelty.of(fit)
        return cls(sets, novelty)

    def doubts_of(
        self, features: Matrix, probabilities: Array, predicted: Array, truth: Array, weights: Array
    ) -> Doubts:
        """`truth` is -1 for a class that the model lacks."""
        rows = np.arange(len(truth))
        of_predicted = probabilities[rows, predicted]
        steps = {"probability": np.searchsorted(_LIMITS["probability"], of_predicted, "right") - 1}
        if self.novelty is not None:
            below = np.searchsorted(-_LIMITS["novelty"], -self.novelty(features), "right")
            steps["novelty"] = below - 1
        sums = (weights, weights * (predicted != truth))
        by_limit = {
            measure: np.array([np.bincount(own, each, len(_LIMITS[measure])) for each in sums])
            for measure, own in steps.items()
        }
        if self.sets is None:
            return Doubts(by_limit, None, 0.0)
        is_member = self.sets(probabilities)
        is_covered = is_member[rows, truth] & (truth >= 0)
        covered = np.bincount(truth[is_covered], weights[is_covered], probabilities.shape[1])
        return Doubts(by_limit, covered, float(weights @ is_member.sum(axis=1)))
