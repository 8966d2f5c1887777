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

from ldaspark.core.data import Array, Block, joined, rows_by_code
from ldaspark.core.sampling.keys import mix, row_keys, uniforms
from ldaspark.errors import InputError

MAX_FOLDS = 100
CENSUS_ROWS = 2**17


@dataclass(frozen=True, eq=False)
class Census:
    """How often rows occur: all of them, or of very many different ones the commonest."""

    keys: Array
    copies: Array
    weights: Array
    relative: bool

    @classmethod
    def of(cls, block: Block, keys: Array) -> "Census":
        return cls(keys, np.ones(len(block)), block.frequencies, block.is_relative)

    def __add__(self, other: "Census") -> "Census":
        both = Census(
            np.concatenate([self.keys, other.keys]),
            np.concatenate([self.copies, other.copies]),
            np.concatenate([self.weights, other.weights]),
            self.relative or other.relative,
        )
        return both.commonest() if len(both.keys) > 2 * CENSUS_ROWS else both

    def commonest(self) -> "Census":
        keys, groups = np.unique(self.keys, return_inverse=True)
        copies, weights = (np.bincount(groups, part) for part in (self.copies, self.weights))
        kept = np.sort(np.argsort(-copies, kind="stable")[:CENSUS_ROWS])
        return Census(keys[kept], copies[kept], weights[kept], self.relative)


@dataclass(frozen=True, eq=False)
class Folds:
    count: int
    seed: int
    repeats: Census | None = None  # the rows that occur more than once, if any do

    def census(self, blocks: Iterable[Block]) -> Census:
        return reduce(add, (Census.of(block, row_keys(block, self.seed)) for block in blocks))

    def knowing(self, census: Census) -> "Folds":
        found = census.commonest()
        again = (found.copies if found.relative else found.weights) >= 1.5
        repeats = Census(
            found.keys[again], found.copies[again], found.weights[again], found.relative
        )
        return replace(self, repeats=repeats) if again.any() else self

    def deal(self, block: Block, keys: Array | None = None) -> Iterator[tuple[int, Block]]:
        """Each fold's rows: by the table's own folds, or else at random."""
        if block.folds is not None:
            folds = _checked(block.folds)
        else:
            keys = row_keys(block, self.seed) if keys is None else keys
            folds = (keys % np.uint64(self.count)).astype(np.intp)
            if self.repeats is not None:
                return self._spread(block, keys, self.repeats)
        return ((fold, block.take(rows)) for fold, rows in rows_by_code(folds))

    def _spread(self, block: Block, keys: Array, repeats: Census) -> Iterator[tuple[int, Block]]:
        places = np.minimum(np.searchsorted(repeats.keys, keys), len(repeats.keys) - 1)
        known = (repeats.copies if repeats.relative else repeats.weights)[places]
        own = 1.0 if repeats.relative else block.frequencies
        shares = fold_shares(keys, np.where(repeats.keys[places] == keys, known, own), self.count)
        for fold, share in enumerate(shares.T):
            if len(rows := np.flatnonzero(share)):
                yield fold, replace(block.take(rows), weights=(block.frequencies * share)[rows])


def fold_shares(keys: Array, occurrences: Array, folds: int) -> Array:
    """n x folds: the part of each row's occurrences that falls in each fold."""
    counts = np.zeros((len(keys), folds))
    first, total = (keys % np.uint64(folds)).astype(np.intp), np.maximum(np.round(occurrences), 1)
    counts[np.flatnonzero(total == 1), first[total == 1]] = 1
    rows = np.flatnonzero(total > 1)
    left = total[rows]
    for step in range(folds):  # a multinomial, as binomials in their normal approximation
        chance, luck = (
            1 / (folds - step),
            special.ndtri(uniforms(mix(keys[rows] + np.uint64(step)))),
        )
        drawn = np.round(left * chance + luck * np.sqrt(left * chance * (1 - chance))).clip(0, left)
        counts[rows, (first[rows] + step) % folds] = drawn
        left = left - drawn
    return counts / total[:, None]


def in_long_blocks(
    pieces: Iterable[tuple[int, Block]], cells: int = 2**18
) -> Iterator[tuple[int, Block]]:
    """Each fold's pieces, gathered until they keep BLAS busy."""
    waiting: dict[int, list[Block]] = {}
    for fold, piece in pieces:
        waiting.setdefault(fold, []).append(piece)
        if sum(part.features.size for part in waiting[fold]) >= cells:
            yield fold, joined(waiting.pop(fold))
    yield from ((fold, joined(parts)) for fold, parts in waiting.items())


def _checked(folds: Array) -> Array:
    odd = (folds < 0) | (folds >= MAX_FOLDS) | (folds % 1 != 0)
    if odd.any():
        raise InputError(
            f"Folds must be integers from 0 to {MAX_FOLDS - 1}, not {folds[odd][0]:g}."
        )
    return folds.astype(np.intp)
