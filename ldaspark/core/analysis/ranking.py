"""How well scores order two classes: a mergeable table of them, and the curves that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array

_MOST_EXACT = 2**15  # distinct scores; beyond it they are rounded, so that the table is bounded
_BITS = 13  # of a rounded score, which keeps about four digits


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
        both = Ranking(
            odds=np.concatenate([self.odds, other.odds]),
            weights=np.hstack([self.weights, other.weights]),
            rounded=self.rounded or other.rounded,
        )
        return both._sorted if len(both.odds) > 8 * _MOST_EXACT else both

    @property
    def has_both(self) -> bool:
        return bool(self.weights.sum(axis=1).all())

    @property
    def auc(self) -> float:
        """The chance that a row of the second class scores above one of the first; ties halve."""
        negatives, positives = (side / side.sum() for side in self._sorted.weights)
        return float(positives @ (np.cumsum(negatives) - negatives / 2))

    @property
    def average_precision(self) -> float:
        curve = self.curve(np.zeros((2, 2)))
        return float(np.diff(curve["recall"], prepend=0) @ curve["precision"])

    def curve(self, costs: Array) -> dict[str, Array]:
        """What follows from calling the second class where its probability reaches a threshold."""
        false_positives, true_positives = np.cumsum(self._sorted.weights[:, ::-1], axis=1)
        negatives = false_positives[-1]
        positives = true_positives[-1]
        true_negatives = negatives - false_positives
        false_negatives = positives - true_positives
        confusion = np.array([true_negatives, false_positives, false_negatives, true_positives])
        return {
            "threshold": special.expit(self._sorted.odds[::-1] - 1e-9),  # below their rounding
            "precision": true_positives / (true_positives + false_positives),
            "recall": true_positives / positives,
            "falsePositiveRate": false_positives / negatives,
            "cost": costs.ravel() @ confusion / (negatives + positives),
        }

    @cached_property
    def _sorted(self) -> "Ranking":
        """In ascending order, with one entry for equal scores."""
        order = np.argsort(self.odds)
        odds = self.odds[order]
        rounded = bool(self.rounded or np.count_nonzero(np.diff(odds)) >= _MOST_EXACT)
        bins = _rounded_down(odds) if rounded else odds
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        weights = np.add.reduceat(self.weights[:, order], starts, axis=1)
        return Ranking(odds[starts], weights, rounded)


def _rounded_down(values: Array) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.floor(mantissas * 2**_BITS), exponents - _BITS)
