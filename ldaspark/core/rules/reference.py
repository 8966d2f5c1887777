"""How held-out rows were scored. A new row's set of classes and its novelty go by that."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.rules.linear import LinearRule

# A value within this share of another equals it, since a row's last digits depend on its batch.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Ranks:
    """The distribution of some value, which is not negative, over held-out rows."""

    values: Array  # ascending
    shares: Array  # of the rows, up to and with each value
    rows: float  # Kish's effective number

    @classmethod
    def of(cls, values: Array, weights: Array, draws: Array) -> "Ranks":
        """`draws` are how many observations each value is."""
        order = np.argsort(values, kind="stable")
        weights = weights / weights.sum()
        return cls(values[order], np.cumsum(weights[order]), float(1 / (weights**2 / draws).sum()))

    def share_below(self, values: Array) -> Array:
        below = np.searchsorted(self.values, values * (1 - _ROUNDING))
        return np.r_[0, self.shares[:-1], 1][below]

    def lower_bound(self, chance: float) -> float:
        """A new row lies below it with at most this chance (Vovk, Gammerman and Shafer, 2005)."""
        rank = np.floor(chance * (self.rows + 1) + _ROUNDING)
        if rank < 1:
            return 0.0
        place = np.searchsorted(self.shares[:-1], rank / self.rows - _ROUNDING)
        return float(self.values[place] * (1 - _ROUNDING))


@dataclass(frozen=True, eq=False)
class Reference:
    """Its fields are its stored form."""

    priors: Array  # under which the probabilities are
    probabilities: Ranks  # of each row's own class
    distances: Ranks | None = None  # squared, to each row's nearest class
    space: LinearRule | None = None  # in which those are, if the rule has none of its own
