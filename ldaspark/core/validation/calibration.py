"""Making scores into true probabilities, from held-out rows.

The new scores are a * score_c + b_c: temperature scaling (Guo et al., 2017) with an offset for each
class. a and b maximise the likelihood under weak Gaussian priors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, log_softmax
from ldaspark.core.data import Block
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
    best = likelihood.best

    share = 1.0
    if needs_evidence and tail is None:
        critical_values = special.chdtri(len(counts), _LEVELS)
        share = round(float(np.interp(likelihood.ratio_statistic, critical_values, [0, 1])), 3)
    calibration = Calibration(float(best[0] / likelihood.margin) ** share, share * best[1:], tail)
    loss = likelihood.brier_score(calibration)
    return Calibrated(calibration if share else Calibration(), loss)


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
        in_class = rows.row_weights / np.bincount(rows.codes, rows.row_weights)[rows.codes]
        self._weights = in_class * shares[rows.codes]
        self._weights *= 1 / self._weights.sum()
        self._observations = 1 / (self._weights**2 / draws).sum()
        with np.errstate(divide="ignore"):  # a class with no rows takes no part
            self._log_shares = np.log(shares)

    @cached_property
    def best(self) -> Array:
        from scipy.optimize import minimize  # slow to import, and executors never need it

        result = minimize(
            self._loss_and_gradient,
            np.r_[1.0, np.zeros(self._classes)],
            jac=True,
            method="L-BFGS-B",
            bounds=[(_LEAST_FACTOR, None)] + [(None, None)] * self._classes,
            options={"ftol": 1e-14, "gtol": 1e-7},
        )
        return result.x.round(3)  # so that the last digits of the moments do not matter

    @property
    def maximum(self) -> float:
        """The log likelihood at the best point."""
        return self._log_likelihood(self.best)

    def brier_score(self, calibration: Calibration) -> float:
        point = np.r_[calibration.sharpness * self.margin, calibration.offsets]
        residuals = self._residuals(self._log_probabilities(point))
        return float(self._weights @ (residuals**2).sum(axis=1))

    @property
    def ratio_statistic(self) -> float:
        """Twice the log likelihood that the best point gains over the scores as they are."""
        unchanged = np.r_[self.margin, np.zeros(self._classes)]
        return 2 * (self.maximum - self._log_likelihood(unchanged))

    def _log_likelihood(self, point: Array) -> float:
        return float(
            self._observations * (self._weights @ self._log_probabilities(point)[self._own])
        )

    def _loss_and_gradient(self, point: Array) -> tuple[float, Array]:
        logs = self._log_probabilities(point)
        residuals = self._residuals(logs)
        by_factor = self._weights @ (residuals * self._scores).sum(axis=1) / self.margin
        by_offsets = self._weights @ residuals
        deviations = np.r_[_FACTOR_DEVIATION, np.full(self._classes, _OFFSET_DEVIATION)]
        by_prior = point / deviations**2
        loss = by_prior @ point / 2 - self._observations * (self._weights @ logs[self._own])
        return loss, self._observations * np.r_[by_factor, by_offsets] + by_prior

    def _log_probabilities(self, point: Array) -> Array:
        factor = point[0] / self.margin
        return log_softmax(self._scores * factor + (point[1:] + self._log_shares))

    def _residuals(self, log_probabilities: Array) -> Array:
        residuals = np.exp(log_probabilities)
        residuals[self._own] -= 1
        return residuals
