"""Shrunken LDA with no d x d matrix: conjugate gradients on Sigma V = the class means."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, inverse_roots
from ldaspark.core.solve.rare_levels import LevelRidge
from ldaspark.core.solve.scatter_operator import ScatterOperator
from ldaspark.core.solve.shrinkage import (
    LEAST_WIDE_SHRINKAGE,
    ledoit_wolf_formula,
    oas_formula,
    standardiser,
)
from ldaspark.core.solve.whitening import DEPENDENT, MatrixWhitener, shrunken_variances
from ldaspark.errors import warn

_PROBES = 16  # the error of Hutch++ falls with their number; each is a column of the product
_TINY = 1e-300  # in place of a divisor of zero, for a column that is solved already


def estimate_shrinkage(scatter: ScatterOperator, estimator: str, target: str, seed: int) -> float:
    """Both estimates need the sum of S_w's squares, which two rounds of random probes give.

    This is Hutch++ (Meyer, Musco, Musco and Woodruff, 2021): the leading directions are measured
    exactly, and the rest by sampling. The diagonal is known, so only the rest of S_w is probed.
    """
    moments = scatter.moments
    factors = standardiser(moments, target)[:, None]
    diagonal = moments.within_diagonal[:, None] * factors**2

    def off_diagonal_times(vectors: Array) -> Array:
        product = scatter.times(factors * vectors, "estimating the shrinkage")
        return factors * product - diagonal * vectors

    first, second = np.random.default_rng(seed).choice([-1.0, 1.0], (2, moments.width, _PROBES))
    leading, _ = linalg.qr(off_diagonal_times(first), mode="economic")
    rest = (second - leading @ (leading.T @ second)) / np.sqrt(_PROBES)
    probed = off_diagonal_times(np.hstack([leading, rest]))
    squared_norm = float((probed**2).sum() + (diagonal**2).sum())

    features = int(np.count_nonzero(factors))
    if estimator == "auto":
        return oas_formula(squared_norm, features, moments.effective_dof)
    fourth = scatter.fourth_powers(factors[:, 0])
    rows = moments.total / moments.unit
    return max(ledoit_wolf_formula(squared_norm, features, rows, fourth), LEAST_WIDE_SHRINKAGE)


def iterative_whitener(
    scatter: ScatterOperator,
    ridge: LevelRidge,
    shrinkage: float,
    target: str,
    max_iter: int,
    tol: float,
) -> MatrixWhitener:
    """A whitener of the few directions that the classifier needs: Sigma^-1 times the means."""
    moments = scatter.moments
    moments = replace(moments, scatter=moments.within_diagonal + moments.dof * ridge.diagonal)
    # Jacobi's preconditioner: features are scaled so that Sigma has a unit diagonal.
    scales = inverse_roots(shrunken_variances(moments, shrinkage, target))[:, None]
    scatter_factors = ((1 - shrinkage) / moments.dof) * scales
    rest_of_diagonal = 1 - scatter_factors * scales * moments.within_diagonal[:, None]

    def covariance_times(vectors: Array, step: int) -> Array:
        product = scatter.times(scales * vectors, f"conjugate gradients, step {step}")
        if ridge.amounts.any():
            product += moments.dof * ridge.times(scales * vectors)
        product *= scatter_factors
        product += rest_of_diagonal * vectors
        return product

    means = scales * np.vstack([moments.means - moments.center, moments.center]).T
    right_sides = _orthonormal_basis(means / np.maximum(np.linalg.norm(means, axis=0), _TINY))
    solution, residual = _conjugate_gradients(covariance_times, right_sides, max_iter, tol)
    # Sigma's own inner products of the solutions make the result exact within their span.
    values, axes = linalg.eigh(solution.T @ (right_sides - residual))
    return MatrixWhitener(scales * (solution @ (axes / np.sqrt(values))))


def _conjugate_gradients(
    times: Callable[[Array, int], Array], right_sides: Array, max_iter: int, tol: float
) -> tuple[Array, Array]:
    """Hestenes and Stiefel (1952), for all columns at once. Gives solutions and residuals.

    Each right side has length 1, so `tol` is a relative residual.
    """
    solution = np.zeros_like(right_sides)
    residual = right_sides.copy()
    direction = right_sides.copy()
    squares = np.ones(right_sides.shape[1])  # of the residuals' lengths
    for step in range(1, max_iter + 1):
        product = times(direction, step)
        step_sizes = squares / np.maximum(np.einsum("ij,ij->j", direction, product), _TINY)
        solution += step_sizes * direction
        residual -= step_sizes * product
        previous_squares = squares
        squares = np.einsum("ij,ij->j", residual, residual)
        if squares.max() <= max(tol, 1e-15) ** 2:
            return solution, residual
        direction *= squares / np.maximum(previous_squares, _TINY)
        direction += residual
    warn(
        f"The solver stopped at maxIter={max_iter} with a residual of {squares.max() ** 0.5:.1e}, "
        f"short of tol={tol:g}. Raise maxIter or shrinkage."
    )
    return solution, residual


def _orthonormal_basis(columns: Array) -> Array:
    left, singular, _ = linalg.svd(columns, full_matrices=False)
    return np.ascontiguousarray(left[:, singular > DEPENDENT * singular[0]])
