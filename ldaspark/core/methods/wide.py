"""Whitening without a d x d matrix, for tables with too many features to hold one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldaspark.core.data import Array, Block, Data
from ldaspark.core.methods.shrinkage import fourth_powers, ledoit_wolf_from, oas_from, standardiser
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import target_variances, warn_of_flat_features, within_variances

MAX_DUAL_CELLS = 60_000_000
_LEAST_SHRINKAGE = 1e-8  # an estimate of zero would leave the covariance singular


@dataclass(frozen=True, eq=False)
class DualWhitener:
    """diag(factors) (I + Z' G Z): a diagonal, corrected in the space that the N rows of Z span."""

    factors: Array  # d
    rows: Array  # Z, N x d
    gains: Array  # G, N x N

    @classmethod
    def diagonal(cls, factors: Array) -> "DualWhitener":
        return cls(factors, np.zeros((0, len(factors))), np.zeros((0, 0)))

    def whiten(self, rows: Array) -> Array:
        return self._correct(rows * self.factors)

    def unwhiten(self, directions: Array) -> Array:
        return (self._correct(directions.T) * self.factors).T

    def _correct(self, vectors: Array) -> Array:
        return (
            vectors + vectors @ self.rows.T @ self.gains @ self.rows if self.rows.size else vectors
        )


def diagonal_whitener(moments: Moments, names: Sequence[str], target: str) -> DualWhitener:
    return DualWhitener.diagonal(_target_factors(moments, names, target))


def gather_deviations(data: Data, moments: Moments) -> Block:
    """Bring a bounded table to the driver, each row less its class mean."""
    rows, width, filled = int(moments.different_rows), moments.width, 0
    whole = Block(np.empty((rows, width)), np.empty(rows, np.intp), moments.classes, np.empty(rows))
    for block in data.stream("rows for the dual form"):
        place = whole.take(slice(filled, filled := filled + len(block)))
        place.codes[:], place.frequencies[:] = block.codes_in(moments.classes), block.frequencies
        np.subtract(block.features, moments.means[place.codes], out=place.features)
    return whole.take(slice(filled))


def dual_whitener(
    moments: Moments, deviations: Block, names: Sequence[str], amount: float | str, target: str
) -> tuple[DualWhitener, float]:
    """Whiten through the N x N Gram matrix; also return the shrinkage. Uses up `deviations`."""
    factors, weights = _target_factors(moments, names, target), deviations.frequencies
    rows = deviations.features
    rows *= np.sqrt(weights)[:, None]
    shrinkage = (
        _estimate(moments, deviations, amount, target) if isinstance(amount, str) else amount
    )

    rows *= factors * np.sqrt((1 - shrinkage) / moments.dof)
    values, vectors = linalg.eigh(rows @ rows.T)
    root = np.sqrt(shrinkage + np.maximum(values, 0))
    gains = (vectors / -(root * (root + np.sqrt(shrinkage)))) @ vectors.T
    return DualWhitener(factors / np.sqrt(shrinkage), rows, gains), shrinkage


def _estimate(moments: Moments, weighted: Block, amount: str, target: str) -> float:
    factors = standardiser(moments, target)
    gram = np.zeros((len(weighted), len(weighted)))
    for start in range(0, moments.width, 4096):
        scaled = weighted.features[:, start : start + 4096] * factors[start : start + 4096]
        gram += scaled @ scaled.T
    squared_norm, features = float((gram**2).sum()), int(np.count_nonzero(factors))
    if amount == "auto":
        return oas_from(squared_norm, features, moments.effective_dof)
    fourth = fourth_powers(np.diagonal(gram), weighted, moments.relative)
    rows = moments.total / moments.unit
    return max(ledoit_wolf_from(squared_norm, features, rows, fourth), _LEAST_SHRINKAGE)


def _target_factors(moments: Moments, names: Sequence[str], target: str) -> Array:
    warn_of_flat_features(moments, names)
    variances = target_variances(within_variances(moments), target)
    return np.divide(1.0, np.sqrt(variances), out=np.zeros_like(variances), where=variances > 0)
