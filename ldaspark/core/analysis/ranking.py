"""How well scores order two classes: a mergeable table of them, and the curves that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ldaspark.core.data import Array

_MOST_EXACT = 2**15  # different scores; beyond it they are rounded, so that the table is bounded
_BITS = 13


@dataclass(frozen=True, eq=False)
class Ranking:
    odds: Array  # log odds of the second class
    weights: Array  # 2 x n, of either class's rows that have them
    rounded: bool = False  # each entry has the rows up to the next, and the least of their odds

    @classmethod
    def of(cls, probabilities: Array, truth: Array, weights: Array) -> "Ranking":
        logs = np.log(np.maximum(probabilities, np.finfo(float).tiny))
        odds = np.round(logs[:, 1] - logs[:, 0], 9)
        return cls(odds, np.array([weights * (1 - truth), weights * truth]))

    def __add__(self, other: "Ranking") -> "Ranking":
        odds, weights = np.r_[self.odds, other.odds], np.hstack([self.weights, other.weights])
        both = Ranking(odds, weights, self.rounded or other.rounded)
        return both._merged if len(odds) > 8 * _MOST_EXACT else both

    @property
    def has_both(self) -> bool:
        return bool(self.weights.sum(axis=1).all())

    @property
    def auc(self) -> float:
        first, second = (side / side.sum() for side in self._merged.weights)
        return float(second @ (np.cumsum(first) - first / 2))

    @property
    def average_precision(self) -> float:
        curve = self.curve(np.zeros((2, 2)))
        return float(np.diff(curve["recall"], prepend=0) @ curve["precision"])

    def curve(self, costs: Array) -> dict[str, Array]:
        """What follows from calling the second class where its probability reaches a threshold."""
        false, true = np.cumsum(self._merged.weights[:, ::-1], axis=1)
        first, second = false[-1], true[-1]
        cost = costs.ravel() @ np.array([first - false, false, second - true, true])
        return {
            "threshold": special.expit(self._merged.odds[::-1] - 1e-9),  # below their rounding
            "precision": true / (true + false),
            "recall": true / second,
            "falsePositiveRate": false / first,
            "cost": cost / (first + second),
        }

    @cached_property
    def _merged(self) -> "Ranking":
        order = np.argsort(self.odds)
        odds = bins = self.odds[order]
        if rounded := self.rounded or np.count_nonzero(np.diff(odds)) >= _MOST_EXACT:
            mantissa, exponent = np.frexp(odds)
            bins = np.ldexp(np.floor(mantissa * 2**_BITS), exponent - _BITS)
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        return Ranking(
            odds[starts], np.add.reduceat(self.weights[:, order], starts, 1), bool(rounded)
        )
