"""How well scores set one class above the rest: mergeable tables of them, and their curves.

Rows are ranked by log odds, since probabilities tie at 0 and 1 long before those do.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array

_MOST_EXACT = 2**15  # distinct scores; beyond it they are rounded, so that the table is bounded
_BITS = 13  # of a rounded score, which keeps about four digits
_DIGITS = 9  # of log odds, so that equal rows tie whatever their last digits
_MOST_EXACT_CELLS = 2**20  # rows x classes, in 8 MB; beyond it they are counted in bins
_BINS = 4096  # even in the inverse hyperbolic sine of the log odds,
_BIN_REACH = 12.0  # from minus to plus this, which is log odds of 80,000


@dataclass(frozen=True, eq=False)
class Ranking:
    odds: Array  # log odds of the positive class
    weights: Array  # 2 x n, of the negative and the positive rows that have them
    rounded: bool = False  # each entry has the rows up to the next, and the least of their odds

    @classmethod
    def of(cls, odds: Array, is_positive: Array, weights: Array) -> "Ranking":
        return cls(odds.round(_DIGITS), np.array([weights * ~is_positive, weights * is_positive]))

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
        return _auc(*self._sorted.weights)

    @property
    def average_precision(self) -> float:
        curve = self.curve(np.zeros((2, 2)))
        return float(np.diff(curve["recall"]) @ curve["precision"][1:])

    def curve(self, costs: Array) -> dict[str, Array]:
        """What follows from calling rows positive from each threshold on, from none to all.

        `costs` are 2 x 2, with the negative class first.
        """
        falling = np.pad(self._sorted.weights[:, ::-1], ((0, 0), (1, 0)))
        false_positives, true_positives = np.cumsum(falling, axis=1)
        negatives = false_positives[-1]
        positives = true_positives[-1]
        true_negatives = negatives - false_positives
        false_negatives = positives - true_positives
        confusion = np.array([true_negatives, false_positives, false_negatives, true_positives])
        called = true_positives + false_positives
        odds = self._sorted.odds[::-1] - 10.0**-_DIGITS  # below their rounding
        return {
            "threshold": np.r_[np.nextafter(1, 2), special.expit(odds)],
            "precision": np.r_[1.0, true_positives[1:] / called[1:]],
            "recall": true_positives / positives,
            "falsePositiveRate": false_positives / negatives,
            "cost": costs.ravel() @ confusion / (negatives + positives),
            "logOdds": np.r_[np.inf, odds],
        }

    @cached_property
    def _sorted(self) -> "Ranking":
        """In ascending order, with one entry for equal scores."""
        order = np.argsort(self.odds)
        odds = self.odds[order]
        rounded = self.rounded or len(_run_starts(odds)) > _MOST_EXACT
        starts = _run_starts(_rounded_down(odds) if rounded else odds)
        weights = np.add.reduceat(self.weights[:, order], starts, axis=1)
        return Ranking(odds[starts], weights, rounded)


@dataclass(frozen=True, eq=False)
class ClassRankings:
    """Every class against the rest, for their AUCs. A `Ranking` for each would be far slower."""

    waiting: tuple[tuple[Array, Array, Array], ...]  # runs of n x K log odds, classes and weights
    bins: Array | None = None  # 2 x K x bins, the weights of negative and positive rows

    @classmethod
    def of(cls, logs: Array, truth: Array, weights: Array) -> "ClassRankings":
        return cls(((_every_log_odds(logs), truth, weights),))

    def __add__(self, other: "ClassRankings") -> "ClassRankings":
        bins = [each.bins for each in (self, other) if each.bins is not None]
        both = ClassRankings(self.waiting + other.waiting, reduce(add, bins) if bins else None)
        is_large = sum(odds.size for odds, _, _ in both.waiting) > _MOST_EXACT_CELLS
        return ClassRankings((), both._binned()) if is_large else both

    @cached_property
    def aucs(self) -> Array:
        """K areas, with NaN for a class that has no row, or all."""
        with np.errstate(invalid="ignore"):
            if self.bins is not None:
                return np.array(list(map(_auc, *self._binned())))
            odds, truth, weights = map(np.concatenate, zip(*self.waiting, strict=True))
            codes = range(odds.shape[1])
            rankings = [Ranking.of(odds[:, code], truth == code, weights) for code in codes]
            return np.array([each.auc if each.has_both else np.nan for each in rankings])

    def _binned(self) -> Array:
        """`bins` with the waiting rows."""
        if not self.waiting:
            assert self.bins is not None
            return self.bins
        odds, truth, weights = map(np.concatenate, zip(*self.waiting, strict=True))
        classes = odds.shape[1]
        places = (np.arcsinh(odds) / _BIN_REACH + 1) * (_BINS / 2)
        cells = places.clip(0, _BINS - 1).astype(np.intp) + _BINS * np.arange(classes)
        cells[np.arange(len(truth)), truth] += classes * _BINS
        counted = np.bincount(cells.ravel(), weights.repeat(classes), 2 * classes * _BINS)
        counted = counted.reshape(2, classes, _BINS)
        return counted if self.bins is None else counted + self.bins


def log_odds(logs: Array, code: int) -> Array:
    """Of one class against the rest, from n x K log probabilities. It may be -1, for none."""
    if code < 0:
        return np.full(len(logs), -np.inf)
    return logs[:, code] - np.logaddexp.reduce(np.delete(logs, code, axis=1), axis=1)


def _every_log_odds(logs: Array) -> Array:
    """`log_odds` of all classes. The likeliest is taken apart, as 1 - p would lose its digits."""
    likeliest = (np.arange(len(logs)), logs.argmax(axis=1))
    others = logs - logs[likeliest][:, None]
    others[likeliest] = -np.inf
    ratios = np.exp(others)
    rest = ratios.sum(axis=1)
    odds = others - np.log(1 + rest[:, None] - ratios)

    underflows = rest < np.sqrt(np.finfo(float).tiny)
    log_rest = np.log(np.where(underflows, 1.0, rest))
    log_rest[underflows] = np.logaddexp.reduce(others[underflows], axis=1)
    odds[likeliest] = -log_rest
    return odds


def _auc(negatives: Array, positives: Array) -> float:
    """The chance that a positive row scores above a negative, from weights by ascending score.

    A tie counts half.
    """
    below = np.cumsum(negatives) - negatives / 2
    return float((positives / positives.sum()) @ (below / negatives.sum()))


def _run_starts(values: Array) -> Array:
    is_start = np.ones(len(values), dtype=bool)
    is_start[1:] = values[1:] != values[:-1]
    return np.flatnonzero(is_start)


def _rounded_down(values: Array) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.floor(mantissas * 2**_BITS), exponents - _BITS)
