"""S_w of wide data, known only by its products with other matrices.

A product takes one pass over the rows, or none if their values fit on the driver.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from operator import add, iadd
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data, Label, in_long_blocks
from ldaspark.core.moments.moments import MOST_CANCELLATION, Moments
from ldaspark.core.solve.shrinkage import sum_of_fourth_powers
from ldaspark.core.threads import available_cores
from ldaspark.errors import InputError, progress

MOST_HELD_VALUES = 50_000_000  # 600 MB of sparse rows
MAX_UNKNOWNS = 60_000_000  # d x K; the solver holds about ten such matrices
_RUN_VALUES = 2**22  # in a block, so that the d x K result of each is worth its allocation
_MOST_THREADS = 4  # each holds two d x K results

_Work: TypeAlias = Callable[[Block], Array]


class ScatterOperator:
    """Centring would fill sparse rows in, so the class means are taken off each product instead.

    That cancels for a feature that lies far from zero. Such a feature is dense anyway, and its
    means are taken off the rows.
    """

    def __init__(self, data: Data, moments: Moments, stored_values: int) -> None:
        unknowns = moments.means.size
        if unknowns > MAX_UNKNOWNS:
            raise InputError(
                f"{len(moments.classes):,} classes with {moments.width:,} features need "
                f"{80 * unknowns / 1e9:.1f} GB to solve; the limit is "
                f"{80 * MAX_UNKNOWNS / 1e9:.1f} GB.",
                "Set shrinkage=1, for diagonal LDA, or use fewer features.",
            )
        self.moments = moments
        self._data = data
        is_far = moments.counts @ moments.means**2 > MOST_CANCELLATION * moments.within_diagonal
        self._near_means = moments.means * ~is_far
        far_means = sparse.csr_array(moments.means * is_far)
        self._prepare = partial(_long_blocks_less, moments.classes, far_means)
        self._held: list[Block] | None = None
        if stored_values <= MOST_HELD_VALUES:
            self._held = list(self._prepare(data.stream("rows for the iterative solver")))

    def times(self, vectors: Array, purpose: str) -> Array:
        """S_w @ vectors"""
        work = partial(_product, np.ascontiguousarray(vectors), self._near_means @ vectors)
        return self._sum_over_rows(work, purpose, vectors.size)

    def fourth_powers(self, factors: Array) -> float:
        """The sum of |(x - mu_c) * factors|^4, for Ledoit and Wolf's estimate."""
        work = partial(_fourth_powers, self._near_means, factors**2, self.moments.relative)
        return float(self._sum_over_rows(work, "Ledoit-Wolf shrinkage", 1))

    def _sum_over_rows(self, work: _Work, purpose: str, cells: int) -> Array:
        if self._held is None:
            summarise = partial(_sum_of_prepared, work, self._prepare)
            return self._data.aggregate(summarise, add, purpose, lambda _: cells)
        progress(f"On the driver: {purpose}")
        threads = min(len(self._held), available_cores(), _MOST_THREADS)
        shares = [self._held[start::threads] for start in range(threads)]
        with ThreadPoolExecutor(threads) as pool:
            return reduce(add, pool.map(partial(_sum_of, work), shares))


def _long_blocks_less(
    classes: Sequence[Label], far_means: sparse.csr_array, blocks: Iterable[Block]
) -> Iterator[Block]:
    """The rows less their classes' `far_means`, in long blocks with codes in `classes`."""

    def less_means(block: Block) -> Block:
        codes = block.codes_in(classes)
        rows = block.features - far_means[codes] if far_means.nnz else block.features
        return Block(rows, codes, classes, block.weights)

    pieces = ((0, less_means(block)) for block in blocks)
    return (rows for _, rows in in_long_blocks(pieces, _RUN_VALUES))


def _sum_of(work: _Work, blocks: Iterable[Block]) -> Array:
    return reduce(iadd, map(work, blocks))


def _sum_of_prepared(
    work: _Work, prepare: Callable[[Iterable[Block]], Iterator[Block]], blocks: Iterable[Block]
) -> Array:
    return _sum_of(work, prepare(blocks))


def _product(vectors: Array, at_means: Array, block: Block) -> Array:
    """Over all rows a class's deviations sum to zero, so the left factor needs no centring."""
    along = block.features @ vectors - at_means[block.codes]
    if block.weights is not None:
        along = along * block.weights[:, None]
    return block.features.T @ along


def _fourth_powers(means: Array, squared_factors: Array, relative: bool, block: Block) -> Array:
    """By |x - mu|^2 = |x|^2 - 2 x'mu + |mu|^2, which keeps the rows sparse."""
    rows = block.features
    scaled_means = means * squared_factors
    of_rows = (rows * rows) @ squared_factors
    cross = (rows @ scaled_means.T)[np.arange(len(block)), block.codes]
    of_means = (scaled_means * means).sum(axis=1)[block.codes]
    squares = of_rows - 2 * cross + of_means
    return np.array(sum_of_fourth_powers(block.row_weights * squares, block, relative))
