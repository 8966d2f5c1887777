"""Dealing rows into folds as random draws would.

A row that occurs once goes where its hash says. The copies of a repeated row cannot be told
apart, so their number is dealt at random and each copy gives every fold its part.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block, concatenate_blocks
from ldaspark.core.sampling.keys import mix, row_keys, uniforms
from ldaspark.errors import InputError

MAX_FOLDS = 100  # each task holds the moments of every fold
CENSUS_ROWS = 2**17  # distinct rows that are counted, in 3 MB
_LONG_BLOCK_CELLS = 2**18  # as many as a block had before it was dealt out


@dataclass(frozen=True, eq=False)
class Census:
    """How often rows occur: all of them, or of very many distinct ones the commonest."""

    keys: Array
    copies: Array
    weights: Array
    relative: bool

    @classmethod
    def of(cls, block: Block, keys: Array) -> "Census":
        return cls(keys, np.ones(len(block)), block.row_weights, block.is_relative)

    def __add__(self, other: "Census") -> "Census":
        both = Census(
            keys=np.concatenate([self.keys, other.keys]),
            copies=np.concatenate([self.copies, other.copies]),
            weights=np.concatenate([self.weights, other.weights]),
            relative=self.relative or other.relative,
        )
        return both.commonest() if len(both.keys) > 2 * CENSUS_ROWS else both

    @property
    def occurrences(self) -> Array:
        return self.copies if self.relative else self.weights

    def take(self, rows: Array) -> "Census":
        return Census(self.keys[rows], self.copies[rows], self.weights[rows], self.relative)

    def commonest(self) -> "Census":
        """With each key once, in ascending order."""
        keys, groups = np.unique(self.keys, return_inverse=True)
        copies = np.bincount(groups, self.copies)
        weights = np.bincount(groups, self.weights)
        kept = np.sort(np.argsort(-copies, kind="stable")[:CENSUS_ROWS])
        return Census(keys, copies, weights, self.relative).take(kept)


@dataclass(frozen=True, eq=False)
class Folds:
    count: int
    seed: int
    repeats: Census | None = None  # the rows that occur more than once, if any do

    def census(self, blocks: Iterable[Block]) -> Census:
        return reduce(add, (Census.of(block, row_keys(block, self.seed)) for block in blocks))

    def with_repeats_of(self, census: Census) -> "Folds":
        census = census.commonest()
        is_repeated = census.occurrences >= 1.5
        return replace(self, repeats=census.take(is_repeated)) if is_repeated.any() else self

    def deal(self, block: Block, keys: Array | None = None) -> Iterator[tuple[int, Block]]:
        """Each fold's rows: by the table's own folds, or else at random."""
        if block.folds is not None:
            return _split_by(block, _checked(block.folds))
        if keys is None:
            keys = row_keys(block, self.seed)
        if self.repeats is None:
            return _split_by(block, _fold_of(keys, self.count))
        return self._deal_copies(block, keys, self.repeats)

    def _deal_copies(
        self, block: Block, keys: Array, repeats: Census
    ) -> Iterator[tuple[int, Block]]:
        nearest = np.minimum(np.searchsorted(repeats.keys, keys), len(repeats.keys) - 1)
        is_counted = repeats.keys[nearest] == keys
        own = 1.0 if repeats.relative else block.row_weights
        occurrences = np.where(is_counted, repeats.occurrences[nearest], own)
        for fold, shares in enumerate(fold_shares(keys, occurrences, self.count).T):
            rows = np.flatnonzero(shares)
            if len(rows):
                yield fold, replace(block.take(rows), weights=(block.row_weights * shares)[rows])


def fold_shares(keys: Array, occurrences: Array, folds: int) -> Array:
    """n x folds: the part of each row's occurrences that falls in each fold."""
    first_fold = _fold_of(keys, folds)
    totals = np.maximum(np.round(occurrences), 1)
    counts = np.zeros((len(keys), folds))
    single = np.flatnonzero(totals == 1)
    counts[single, first_fold[single]] = 1

    # A multinomial draw, as a binomial for each fold in its normal approximation.
    repeated = np.flatnonzero(totals > 1)
    left = totals[repeated]
    for step in range(folds):
        chance = 1 / (folds - step)
        normal = special.ndtri(uniforms(mix(keys[repeated] + np.uint64(step))))
        deviation = np.sqrt(left * chance * (1 - chance))
        drawn = np.round(left * chance + normal * deviation).clip(0, left)
        counts[repeated, (first_fold[repeated] + step) % folds] = drawn
        left = left - drawn
    return counts / totals[:, None]


def in_long_blocks(pieces: Iterable[tuple[int, Block]]) -> Iterator[tuple[int, Block]]:
    """Each fold's pieces, gathered until they keep BLAS busy."""
    waiting: dict[int, list[Block]] = {}
    for fold, piece in pieces:
        waiting.setdefault(fold, []).append(piece)
        if sum(block.features.size for block in waiting[fold]) >= _LONG_BLOCK_CELLS:
            yield fold, concatenate_blocks(waiting.pop(fold))
    for fold, blocks in waiting.items():
        yield fold, concatenate_blocks(blocks)


def _fold_of(keys: Array, folds: int) -> Array:
    return (keys % np.uint64(folds)).astype(np.intp)


def _split_by(block: Block, folds: Array) -> Iterator[tuple[int, Block]]:
    return ((fold, block.take(rows)) for fold, rows in rows_by_code(folds))


def _checked(folds: Array) -> Array:
    is_invalid = (folds < 0) | (folds >= MAX_FOLDS) | (folds % 1 != 0)
    if is_invalid.any():
        raise InputError(
            f"Folds must be integers from 0 to {MAX_FOLDS - 1}, not {folds[is_invalid][0]:g}."
        )
    return folds.astype(np.intp)
