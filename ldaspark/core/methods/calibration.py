"""Making scores into true probabilities, from held-out rows: one factor, and an offset a class."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.data import Array, Block
from ldaspark.core.rule import log_softmax

_LEVEL = 0.01  # scores stay as they are unless the held-out rows refute them
_PRIOR_SPREADS = 30.0, 2.0  # of the factor on standardised scores, and of each offset


@dataclass(frozen=True, eq=False)
class Calibration:
    sharpness: float
    offsets: Array | None  # None if the scores stay as they are
    loss: float  # the Brier score that this gives


def calibrated(scores: Array, rows: Block, draws: Array, counts: Array) -> Calibration:
    """`scores` are the rows' held-out log likelihoods, and `counts` the classes' weights."""
    known = np.isfinite(scores).all(axis=1)  # a class of one row is gone when that is held out
    if not known.any():
        return Calibration(1.0, None, 0.0)
    scores, truth, weights = scores[known], rows.codes[known], rows.frequencies[known]
    scores = scores - scores.max(axis=1, keepdims=True)
    weights = weights / np.bincount(truth, weights)[truth] * (counts / counts.sum())[truth]
    weights *= 1 / weights.sum()
    observations = 1 / (weights**2 / draws[known]).sum()
    spread = float(-np.median(np.partition(scores, -2, axis=1)[:, -2])) or 1.0  # the usual margin
    log_shares, own = np.log(counts / counts.sum()), (np.arange(len(truth)), truth)
    spreads = np.array([_PRIOR_SPREADS[0], *[_PRIOR_SPREADS[1]] * len(counts)])

    def logs_at(point: Array) -> Array:
        return log_softmax(scores * (point[0] / spread) + (point[1:] + log_shares))

    def objective(point: Array) -> tuple[float, Array]:
        logs = logs_at(point)
        residuals = np.exp(logs)
        residuals[own] -= 1
        slopes = np.r_[weights @ (residuals * scores).sum(axis=1) / spread, weights @ residuals]
        penalty = point / spreads**2
        loss = penalty @ point / 2 - observations * (weights @ logs[own])
        return loss, observations * slopes + penalty

    from scipy.optimize import minimize  # slow to import, and executors never need it

    start, bounds = np.r_[1.0, np.zeros(len(counts))], [(1e-3, None), *[(None, None)] * len(counts)]
    options = {"ftol": 1e-14, "gtol": 1e-7}
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    best = best.round(3)  # so that the last digits of the moments do not matter
    logs, unchanged = logs_at(best), logs_at(np.r_[spread, np.zeros(len(counts))])
    residuals = np.exp(logs)
    residuals[own] -= 1
    brier = float(weights @ (residuals**2).sum(axis=1))
    gain = 2 * observations * (weights @ (logs[own] - unchanged[own]))
    if gain < special.chdtri(len(counts), _LEVEL):
        return Calibration(1.0, None, brier)
    return Calibration(float(best[0] / spread), best[1:], brier)
