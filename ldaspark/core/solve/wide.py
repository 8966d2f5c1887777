"""Whitening without a d x d matrix, for tables with too many features to hold one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, inverse_roots
from ldaspark.core.data import Block, Data
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.shrinkage import (
    LEAST_WIDE_SHRINKAGE,
    ledoit_wolf_formula,
    oas_formula,
    standardiser,
    sum_of_fourth_powers,
)
from ldaspark.core.solve.whitening import target_variances, warn_of_flat_features, within_variances

MAX_DUAL_CELLS = 60_000_000  # rows x features, which take 0.5 GB on the driver
_FEATURES_AT_A_TIME = 4096  # so that a scaled copy is a small part of those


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
        if not self.rows.size:
            return vectors
        return vectors + vectors @ self.rows.T @ self.gains @ self.rows


def diagonal_whitener(moments: Moments, names: Sequence[str], target: str) -> DualWhitener:
    """For a shrinkage of 1, where the covariance is the target itself."""
    return DualWhitener.diagonal(_target_factors(moments, names, target))


def gather_deviations(data: Data, moments: Moments) -> Block:
    """Bring a bounded table to the driver, each row less its class mean."""
    rows = int(moments.distinct_rows)
    deviations = np.empty((rows, moments.width))
    codes = np.empty(rows, np.intp)
    weights = np.empty(rows)
    filled = 0
    for block in data.stream("rows for the dual form"):
        run = slice(filled, filled + len(block))
        codes[run] = block.codes_in(moments.classes)
        weights[run] = block.row_weights
        np.subtract(block.features, moments.means[codes[run]], out=deviations[run])
        filled += len(block)
    return Block(deviations, codes, moments.classes, weights).take(slice(filled))


def dual_whitener(
    moments: Moments, deviations: Block, names: Sequence[str], amount: float | str, target: str
) -> tuple[DualWhitener, float]:
    """Whiten through the N x N Gram matrix, and give the shrinkage a. It overwrites `deviations`.

    Scaled by the target, Sigma = a I + Z'Z. With Z Z' = U diag(e) U' and r = sqrt(a + e), its
    inverse square root is (I + Z' G Z) / sqrt(a), where G = -U diag(1 / (r (r + sqrt(a)))) U'.
    """
    factors = _target_factors(moments, names, target)
    rows = deviations.features
    rows *= np.sqrt(deviations.row_weights)[:, None]
    if isinstance(amount, str):
        shrinkage = _estimated_shrinkage(moments, deviations, amount, target)
    else:
        shrinkage = amount

    rows *= factors * np.sqrt((1 - shrinkage) / moments.dof)
    values, vectors = linalg.eigh(rows @ rows.T)
    roots = np.sqrt(shrinkage + np.maximum(values, 0))
    gains = (vectors / -(roots * (roots + np.sqrt(shrinkage)))) @ vectors.T
    return DualWhitener(factors / np.sqrt(shrinkage), rows, gains), shrinkage


def _estimated_shrinkage(moments: Moments, weighted: Block, estimator: str, target: str) -> float:
    """The scatter and the Gram matrix have the same sum of squares."""
    factors = standardiser(moments, target)
    gram = np.zeros((len(weighted), len(weighted)))
    for start in range(0, moments.width, _FEATURES_AT_A_TIME):
        run = slice(start, start + _FEATURES_AT_A_TIME)
        scaled = weighted.features[:, run] * factors[run]
        gram += scaled @ scaled.T
    squared_norm = float((gram**2).sum())
    features = int(np.count_nonzero(factors))
    if estimator == "auto":
        return oas_formula(squared_norm, features, moments.effective_dof)
    fourth = sum_of_fourth_powers(np.diagonal(gram), weighted, moments.relative)
    rows = moments.total / moments.unit
    return max(ledoit_wolf_formula(squared_norm, features, rows, fourth), LEAST_WIDE_SHRINKAGE)


def _target_factors(moments: Moments, names: Sequence[str], target: str) -> Array:
    warn_of_flat_features(moments, names)
    return inverse_roots(target_variances(within_variances(moments), target))
