"""Making scores into true probabilities, from held-out rows.

The new scores are a * score_c + b_c: temperature scaling (Guo et al., 2017) with an offset for each
class. a and b maximise the likelihood under weak Gaussian priors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from ldaspark.core.arrays import Array, log_softmax
from ldaspark.core.data import Block
from ldaspark.core.limits import LEAST_EXPONENT
from ldaspark.core.rules.rule import Calibration
from ldaspark.core.solve.ties import quantiles

# A likelihood-ratio test judges the scores as they are. They stay so up to the first level, are
# calibrated fully from the second, and in part between, so that nothing jumps.
_LEVELS = np.array([0.01, 0.001])
# The priors' standard deviations. They only keep the fit finite where the classes separate.
_FACTOR_DEVIATION = 30.0  # in units of the usual margin between the two best scores
_OFFSET_DEVIATION = 2.0
_LEAST_FACTOR = 1e-3  # so that the order of the scores never turns round
_TAILS = (10.0, 1.0)
_MOST_STEPS = 100
_LEAST_GAIN = 1e-9  # of log likelihood, that a step promises
_ROUNDING = 1e-13
MOST_SCORES = 500_000  # rows x classes, which every step of a calibration goes through


@dataclass(frozen=True, eq=False)
class Calibrated:
    calibration: Calibration
    loss: float  # the Brier score that it gives


def calibrate(
    scores: Array,
    rows: Block,
    draws: Array,
    counts: Array,
    *,
    is_additive: bool = True,
    needs_evidence: bool = True,
) -> Calibrated:
    """Fit a and b to a sample.

    Args:
        scores: n x K held-out log likelihoods.
        rows, draws: the sample, and how many observations each of its rows is.
        counts: the classes' weights in the whole table.
        is_additive: if not, far scores may be drawn in too.
        needs_evidence: leave the scores as they are, as far as the rows do not refute them.
    """
    # A class that lies in one fold is gone when that is held out, and so takes no part.
    usable = np.flatnonzero(np.isfinite(scores).all(axis=1))
    counts = counts * np.isin(np.arange(len(counts)), rows.codes[usable])
    if np.count_nonzero(counts) < 2:
        return Calibrated(Calibration(), 0.0)
    fits = []
    for tail in [None] if is_additive else [None, *_TAILS]:
        softened = Calibration(1.0, np.zeros(len(counts)), tail)(scores[usable])
        fits.append((_Likelihood(softened, rows.take(usable), draws[usable], counts), tail))
    likelihood, tail = max(fits, key=lambda fit: round(fit[0].maximum, 2))
    best = likelihood.shrunken

    share = 1.0
    if needs_evidence and tail is None:
        critical_values = special.chdtri(len(counts), _LEVELS)
        share = round(float(np.interp(likelihood.ratio_statistic, critical_values, [0, 1])), 3)
    calibration = Calibration(float(best[0] / likelihood.margin) ** share, share * best[1:], tail)
    loss = likelihood.brier_score(calibration)
    return Calibrated(calibration if share else Calibration(), loss)


def class_weighted(rows: Block, class_weights: Array) -> Array:
    """The rows' weights, so that they sum to 1 and each class has its share."""
    in_class = rows.row_weights / np.bincount(rows.codes, rows.row_weights)[rows.codes]
    weights = in_class * class_weights[rows.codes]
    return weights / max(weights.sum(), np.finfo(float).tiny)


def own_probabilities(log_likelihoods: Array, priors: Array, codes: Array) -> Array:
    """Of each row's own class."""
    with np.errstate(divide="ignore"):
        logs = log_softmax(log_likelihoods + np.log(priors))
    return np.exp(logs[np.arange(len(codes)), codes])


class _Likelihood:
    """A function of a point, which is a * margin and then the K offsets."""

    def __init__(self, scores: Array, rows: Block, draws: Array, counts: Array) -> None:
        # Laid out class by class, which makes the sums over a few classes many times faster.
        self._scores = np.asfortranarray(scores - scores.max(axis=1, keepdims=True))
        second_best = np.partition(self._scores, -2, axis=1)[:, -2]
        evenly_by_class = 1 / np.bincount(rows.codes)[rows.codes]  # or a far class could set it
        self.margin = float(quantiles(-second_best, evenly_by_class, 0.5)) or 1.0
        self._own = (np.arange(len(rows)), rows.codes)
        self._classes = len(counts)

        # Each class gets its share of the table, however many of its rows were drawn.
        shares = counts / counts.sum()
        self._weights = class_weighted(rows, shares)
        self._observations = 1 / (self._weights**2 / draws).sum()
        with np.errstate(divide="ignore"):  # a class with no rows takes no part
            self._log_shares = np.log(shares)

    @cached_property
    def best(self) -> Array:
        """By Newton's method."""
        point = np.r_[1.0, np.zeros(self._classes)]
        loss, probabilities = self._loss_and_probabilities(point)
        for _ in range(_MOST_STEPS):
            gradient, step = self._gradient_and_step(point, probabilities)
            if -gradient @ step < _LEAST_GAIN:
                break
            if step[0] < min(_LEAST_FACTOR - point[0], 0):
                step *= (_LEAST_FACTOR - point[0]) / step[0]
            for _ in range(_MOST_STEPS):
                new_loss, probabilities = self._loss_and_probabilities(point + step)
                if new_loss <= loss + _ROUNDING * abs(loss):
                    break
                step /= 2
            point += step
            loss = new_loss
        return point.round(3)  # so that the last digits of the moments do not matter

    @property
    def shrunken(self) -> Array:
        """With the offsets drawn in as by James and Stein (1961), or many would fit their noise."""
        without_offsets = np.r_[self.best[0], np.zeros(self._classes)]
        statistic = 2 * (self.maximum - self._log_likelihood(without_offsets))
        by_noise = max(np.isfinite(self._log_shares).sum() - 3, 0)
        share = max(1 - by_noise / max(statistic, _LEAST_GAIN), 0)
        return np.r_[self.best[0], round(share, 3) * self.best[1:]]

    @cached_property
    def maximum(self) -> float:
        """The log likelihood at the best point."""
        return self._log_likelihood(self.best)

    def brier_score(self, calibration: Calibration) -> float:
        point = np.r_[calibration.sharpness * self.margin, calibration.offsets]
        _, residuals = self._loss_and_probabilities(point)
        residuals[self._own] -= 1
        return float(self._weights @ (residuals**2).sum(axis=1))

    @property
    def ratio_statistic(self) -> float:
        """Twice the log likelihood that the best point gains over the scores as they are."""
        unchanged = np.r_[self.margin, np.zeros(self._classes)]
        return 2 * (self.maximum - self._log_likelihood(unchanged))

    def _log_likelihood(self, point: Array) -> float:
        loss, _ = self._loss_and_probabilities(point)
        return float(self._precisions @ point**2 / 2 - loss)

    def _loss_and_probabilities(self, point: Array) -> tuple[float, Array]:
        logs = self._scores * (point[0] / self.margin)
        logs += point[1:] + self._log_shares
        logs -= logs.max(axis=1, keepdims=True)
        own = logs[self._own]
        probabilities = np.exp(np.maximum(logs, LEAST_EXPONENT, out=logs), out=logs)
        totals = probabilities.sum(axis=1)
        probabilities /= totals[:, None]
        loss = self._observations * self._weights @ (np.log(totals) - own)
        return loss + self._precisions @ point**2 / 2, probabilities

    def _gradient_and_step(self, point: Array, probabilities: Array) -> tuple[Array, Array]:
        """Conjugate gradients solve for the step, since the classes may be thousands."""
        weights = self._observations * self._weights
        means = np.einsum("nk,nk->n", probabilities, self._scores)
        deviations = self._scores - means[:, None]
        weighted = probabilities * deviations
        expected = weights @ probabilities
        counts = np.bincount(self._own[1], weights, self._classes)
        by_factor = -weights @ deviations[self._own] / self.margin
        gradient = np.r_[by_factor, expected - counts] + self._precisions * point

        of_factor = weights @ np.einsum("nk,nk->n", weighted, deviations) / self.margin**2
        mixed = weights @ weighted / self.margin
        doubts = weights @ (probabilities * (1 - probabilities))
        diagonal = np.r_[of_factor, doubts] + self._precisions

        def hessian_times(step: Array) -> Array:
            factor = step[0]
            offsets = step[1:]
            of_offsets = expected * offsets - (weights * (probabilities @ offsets)) @ probabilities
            product = np.r_[of_factor * factor + mixed @ offsets, mixed * factor + of_offsets]
            return product + self._precisions * step

        step = _solved(hessian_times, diagonal, -gradient)
        if step[0] < 0 and np.isclose(point[0], _LEAST_FACTOR):  # then it stays there
            is_free = np.arange(len(point)) > 0
            step = _solved(
                lambda each: is_free * hessian_times(each), diagonal, -gradient * is_free
            )
        return gradient, step

    @cached_property
    def _precisions(self) -> Array:
        return np.r_[_FACTOR_DEVIATION, np.full(self._classes, _OFFSET_DEVIATION)] ** -2


def _solved(times: Callable[[Array], Array], diagonal: Array, right: Array) -> Array:
    matrix = LinearOperator((len(right), len(right)), times, dtype=float)
    solution, _ = cg(matrix, right, atol=1e-3 * np.linalg.norm(right), M=sparse.diags(1 / diagonal))
    return np.asarray(solution)
