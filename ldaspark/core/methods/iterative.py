"""Shrunken LDA with no d x d matrix: conjugate gradients on Sigma V = the class means.

Each step multiplies S_w by a d x K matrix, which takes one pass over the rows, or none if their
values fit on the driver.
"""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from ldaspark.core.data import Array, Block, Data, Label, joined
from ldaspark.core.methods.shrinkage import fourth_powers, ledoit_wolf_from, oas_from, standardiser
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import DEPENDENT, MatrixWhitener, target_variances, within_variances
from ldaspark.errors import InputError, warn

log = logging.getLogger("ldaspark")

MOST_HELD_VALUES = 50_000_000
MAX_UNKNOWNS = 60_000_000  # d x K, of which the solver holds several
_RUN_VALUES = 2**22  # in a block, so that the d x K result of each is worth its allocation
_MOST_THREADS = 4  # each holds two d x K results
_PROBES = 16
_LEAST_SHRINKAGE = 1e-8


@dataclass(frozen=True, eq=False)
class _Centring:
    """Class means in two parts. The sparse one is taken off the rows, where they would cancel."""

    classes: Sequence[Label]
    far: sparse.csr_array

    def __call__(self, blocks: Iterable[Block]) -> Iterator[Block]:
        waiting: list[Block] = []
        for block in blocks:
            codes, rows = block.codes_in(self.classes), block.features
            rows = rows - self.far[codes] if self.far.nnz else rows
            waiting.append(Block(rows, codes, self.classes, block.weights))
            if sum(part.features.size for part in waiting) >= _RUN_VALUES:
                yield joined(waiting)
                waiting = []
        if waiting:
            yield joined(waiting)


class Scatter:
    """S_w, known only by its products."""

    def __init__(self, data: Data, moments: Moments, stored: int) -> None:
        if (unknowns := moments.means.size) > MAX_UNKNOWNS:
            raise InputError(
                f"{len(moments.classes):,} classes with {moments.width:,} features need "
                f"{80 * unknowns / 1e9:.1f} GB to solve; the limit is "
                f"{80 * MAX_UNKNOWNS / 1e9:.1f} GB. "
                "Set shrinkage=1, for diagonal LDA, or use fewer features."
            )
        is_far = moments.counts @ moments.means**2 > 100 * moments.within_diagonal
        self._data, self.moments, self._near = data, moments, moments.means * ~is_far
        self._centring = _Centring(moments.classes, sparse.csr_array(moments.means * is_far))
        self._held: list[Block] | None = None
        if stored <= MOST_HELD_VALUES:
            self._held = list(self._centring(data.stream("rows for the iterative solver")))

    def times(self, vectors: Array, purpose: str) -> Array:
        work = partial(_product, np.ascontiguousarray(vectors), self._near @ vectors)
        return self._summed(work, purpose, vectors.size)

    def fourth_powers(self, factors: Array) -> float:
        work = partial(_fourth_powers, self._near, factors**2, self.moments.relative)
        return float(self._summed(work, "Ledoit-Wolf shrinkage", 1))

    def _summed(self, work: Callable[[Block], Array], purpose: str, cells: int) -> Array:
        if self._held is not None:
            log.info("On the driver: %s", purpose)
            threads = min(len(self._held), os.cpu_count() or 1, _MOST_THREADS)
            shares = (self._held[start::threads] for start in range(threads))
            with ThreadPoolExecutor(threads) as pool:
                return reduce(add, pool.map(partial(_total, work, iter), shares))
        return self._data.aggregate(
            partial(_total, work, self._centring), add, purpose, lambda _: cells
        )


def estimated_shrinkage(scatter: Scatter, amount: str, target: str, seed: int) -> float:
    """Both estimates need the sum of S_w's squares, which two rounds of probes give (Hutch++)."""
    moments, random = scatter.moments, np.random.default_rng(seed)
    factors = standardiser(moments, target)[:, None]
    diagonal = moments.within_diagonal[:, None] * factors**2

    def off_diagonal(vectors: Array) -> Array:
        return (
            factors * scatter.times(factors * vectors, "estimating the shrinkage")
            - diagonal * vectors
        )

    first, second = random.choice([-1.0, 1.0], (2, moments.width, _PROBES))
    leading = linalg.qr(off_diagonal(first), mode="economic")[0]
    rest = (second - leading @ (leading.T @ second)) / np.sqrt(_PROBES)
    squared_norm = float(
        (off_diagonal(np.hstack([leading, rest])) ** 2).sum() + (diagonal**2).sum()
    )
    features = int(np.count_nonzero(factors))
    if amount == "auto":
        return oas_from(squared_norm, features, moments.effective_dof)
    fourth, rows = scatter.fourth_powers(factors[:, 0]), moments.total / moments.unit
    return max(ledoit_wolf_from(squared_norm, features, rows, fourth), _LEAST_SHRINKAGE)


def iterative_whitener(
    scatter: Scatter, shrinkage: float, target: str, max_iter: int, tol: float
) -> MatrixWhitener:
    """A whitener of the few directions that the classifier needs."""
    moments = scatter.moments
    variances = within_variances(moments)
    shrunken = (1 - shrinkage) * variances + shrinkage * target_variances(variances, target)
    # The preconditioner: features are scaled so that Sigma has a unit diagonal.
    scales = np.divide(1.0, np.sqrt(shrunken), out=np.zeros_like(shrunken), where=shrunken > 0)[
        :, None
    ]
    measured = ((1 - shrinkage) / moments.dof) * scales
    rest = 1 - measured * scales * moments.within_diagonal[:, None]

    def times(vectors: Array, step: int) -> Array:
        product = scatter.times(scales * vectors, f"conjugate gradients, step {step}")
        product *= measured
        product += rest * vectors
        return product

    wanted = scales * np.vstack([moments.means - moments.center, moments.center]).T
    wanted = _orthonormal(wanted / np.maximum(np.linalg.norm(wanted, axis=0), 1e-300))
    solution, residual = _conjugate_gradients(times, wanted, max_iter, tol)
    # Sigma's own inner products of the solutions make the result exact within their span.
    values, axes = linalg.eigh(solution.T @ (wanted - residual))
    return MatrixWhitener(scales * (solution @ (axes / np.sqrt(values))))


def _conjugate_gradients(
    times: Callable[[Array, int], Array], wanted: Array, max_iter: int, tol: float
) -> tuple[Array, Array]:
    """For all columns at once, each of length 1. Gives the solutions and their residuals."""
    solution, residual, direction = np.zeros_like(wanted), wanted.copy(), wanted.copy()
    squares = np.ones(wanted.shape[1])
    for step in range(1, max_iter + 1):
        product = times(direction, step)
        lengths = squares / np.maximum(np.einsum("ij,ij->j", direction, product), 1e-300)
        solution += lengths * direction
        residual -= lengths * product
        squares, before = np.einsum("ij,ij->j", residual, residual), squares
        if squares.max() <= max(tol, 1e-15) ** 2:
            return solution, residual
        direction *= squares / np.maximum(before, 1e-300)
        direction += residual
    warn(
        f"The solver stopped at maxIter={max_iter} with a residual of {squares.max() ** 0.5:.1e}, "
        f"short of tol={tol:g}. Raise maxIter or shrinkage."
    )
    return solution, residual


def _orthonormal(columns: Array) -> Array:
    left, singular, _ = linalg.svd(columns, full_matrices=False)
    return np.ascontiguousarray(left[:, singular > DEPENDENT * singular[0]])


def _total(
    work: Callable[[Block], Array],
    prepare: Callable[[Iterable[Block]], Iterator[Block]],
    blocks: Iterable[Block],
) -> Array:
    parts = map(work, prepare(blocks))
    total = next(parts)
    for part in parts:
        total += part
    return total


def _product(vectors: Array, at_means: Array, block: Block) -> Array:
    """Over all rows a class's deviations sum to zero, so the left factor needs no centring."""
    along = block.features @ vectors - at_means[block.codes]
    return block.features.T @ (along if block.weights is None else along * block.weights[:, None])


def _fourth_powers(means: Array, squared_factors: Array, relative: bool, block: Block) -> Array:
    rows, scaled = block.features, means * squared_factors
    cross = (rows @ scaled.T)[np.arange(len(block)), block.codes]
    squares = (
        (rows * rows) @ squared_factors - 2 * cross + (scaled * means).sum(axis=1)[block.codes]
    )
    return np.array(fourth_powers(block.frequencies * squares, block, relative))
