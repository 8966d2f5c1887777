"""Dealing rows into stratified folds, so that every fold gets its share of each class.

A first pass takes a census. Small classes are then dealt exactly, and large ones by chance: a row
or a group goes where its hash says. The copies of a repeated row cannot be told apart, so their
number is dealt, and each copy gives every fold its part.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse, special

from ldaspark.core.arrays import Array, ranks_in_runs, rows_by_code
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.sampling.census import CENSUS_CELLS, Census
from ldaspark.core.sampling.keys import feature_keys, in_name_order, mix, uniforms, with_labels
from ldaspark.core.sampling.times import KEPT_TIMES, Times
from ldaspark.errors import InputError

MAX_FOLDS = 100  # each task holds the moments of every fold


@dataclass(frozen=True, eq=False)
class Deal:
    units: Array  # ascending: the identities of distinct rows, or the keys of groups
    shares: sparse.csr_array  # units x folds, the part of each unit that falls in each fold


@dataclass(frozen=True, eq=False)
class Folds:
    count: int
    seed: int
    by_group: bool = False  # the blocks have groups
    hashed: Array | None = None  # the features, in the order that they are hashed in
    in_time: bool = False  # the blocks' groups are times, and a first fold more is never judged
    cuts: Array | None = None  # the time at which each later fold starts
    most_judged: int | None = None  # the last ones; by default all
    # These two come from the census.
    exact: Deal | None = None  # of the small classes, if there are any
    repeats: Census | None = None  # the rows that occur more than once, if any do

    @property
    def follows_census(self) -> bool:
        """Whether the census changed the deal from that by hashes alone."""
        return self.exact is not None or self.repeats is not None

    def for_features_of(self, data: Data) -> "Folds":
        return replace(self, hashed=in_name_order(data.names) if data.names else None)

    def planned_for(self, data: Data) -> "Folds":
        """Make a pass for the census alone, or for the times."""
        if self.in_time:
            times = data.aggregate(_times_of, add, "dealing the folds", lambda _: 2 * KEPT_TIMES)
            return self.cut_by(times)
        folds = self.for_features_of(data)
        census = data.aggregate(folds._census_of, add, "dealing the folds", lambda _: CENSUS_CELLS)
        return folds.planned_by(census)

    def cut_by(self, times: Times) -> "Folds":
        cuts = times.cuts(self.count + 1)
        if not len(cuts):
            raise InputError("All rows have one time, so none can be judged by earlier ones.")
        return replace(self, count=len(cuts) + 1, cuts=cuts)

    def trains(self, fold: int, held: int) -> bool:
        """Whether the rows of a fold are among those that the `held` one is judged by."""
        return fold < held if self.in_time else fold != held

    def judged_among(self, classes: Mapping[int, Collection[Label]]) -> list[int]:
        """From each fold's classes, those whose training rows have two or more."""

        def trained(held: int) -> set[Label]:
            return {each for fold in classes if self.trains(fold, held) for each in classes[fold]}

        judged = [fold for fold in sorted(classes) if len(trained(fold)) > 1]
        if not judged:
            if self.in_time:
                raise InputError(
                    "Before the last run of time the rows have one class, so nothing can be judged "
                    "by earlier rows.",
                    "Fit without timeCol.",
                )
            unit = "group" if self.by_group else "fold"
            raise InputError(f"Each class lies in one {unit}, so none can be held out to validate.")
        return judged[-self.most_judged :] if self.most_judged else judged

    def planned_by(self, census: Census) -> "Folds":
        census = census.compact()
        exact = (deal_groups if self.by_group else deal_rows)(census, self.count)
        is_repeated = (census.occurrences > 1) & (not self.by_group)
        return replace(
            self,
            exact=exact if len(exact.units) else None,
            repeats=census.take(is_repeated) if is_repeated.any() else None,
        )

    def keys_of(self, block: Block) -> Array:
        """A random key for each row's unit: its group, or else its features."""
        if not self.by_group:
            return mix(feature_keys(block.features, self.seed, self.hashed))
        assert block.groups is not None
        return mix(block.groups + mix(np.array([self.seed], np.uint64)))

    def deal(self, block: Block, keys: Array | None = None) -> Iterator[tuple[int, Block]]:
        """Each fold's rows: by the table's own folds, or else at random."""
        if block.folds is not None:
            return _split_by(block, _checked(block.folds))
        if self.in_time:
            return _split_by(block, self._runs_of(block))
        if keys is None:
            keys = self.keys_of(block)
        if not self.follows_census:
            return _split_by(block, _fold_of(keys, self.count))
        return _split_in_shares(block, self.shares_of(block, keys))

    def shares_of(self, block: Block, keys: Array | None = None) -> Array:
        """n x folds: the part of each row that falls in each fold."""
        if block.folds is not None:
            return np.eye(self.count)[block.folds]
        if self.in_time:
            return np.eye(self.count)[self._runs_of(block)]
        keys = self.keys_of(block) if keys is None else keys
        units = keys if self.by_group else with_labels(keys, block)
        occurrences = np.ones(len(block))
        if self.repeats is not None:
            if not self.repeats.relative:  # for the rows that the census had no room for
                occurrences = block.row_weights.copy()
            rows, entries = _look_up(units, self.repeats.identities)
            occurrences[rows] = self.repeats.occurrences[entries]
        shares = fold_shares(keys, occurrences, self.count)
        if self.exact is not None:
            rows, entries = _look_up(units, self.exact.units)
            shares[rows] = self.exact.shares[entries].toarray()
        return shares

    def _runs_of(self, block: Block) -> Array:
        assert self.cuts is not None and block.groups is not None
        return np.searchsorted(self.cuts, block.groups, "right")

    def _census_of(self, blocks: Iterable[Block]) -> Census:
        return reduce(add, (Census.of(block, self.keys_of(block)) for block in blocks))


def _times_of(blocks: Iterable[Block]) -> Times:
    return reduce(add, map(Times.of, blocks))


def fold_shares(keys: Array, occurrences: Array, folds: int) -> Array:
    """n x folds: the part of each row's occurrences that chance puts in each fold."""
    first_fold = _fold_of(keys, folds)
    totals = np.maximum(np.round(occurrences), 1)
    counts = np.zeros((len(keys), folds))
    single = np.flatnonzero(totals == 1)
    counts[single, first_fold[single]] = 1

    # A multinomial draw, as a binomial for each fold in its normal approximation.
    repeated = np.flatnonzero(totals > 1)
    left = totals[repeated]
    # With its count in the key, equal features in two classes get draws of their own.
    own_keys = mix(keys[repeated] + left.view(np.uint64))
    for step in range(folds):
        chance = 1 / (folds - step)
        normal = special.ndtri(uniforms(mix(own_keys + np.uint64(step))))
        deviation = np.sqrt(left * chance * (1 - chance))
        drawn = np.round(left * chance + normal * deviation).clip(0, left)
        counts[repeated, (first_fold[repeated] + step) % folds] = drawn
        left = left - drawn
    return counts / totals[:, None]


def _look_up(units: Array, ascending: Array) -> tuple[Array, Array]:
    """The positions of the units that `ascending` has, and their positions there."""
    nearest = np.minimum(np.searchsorted(ascending, units), len(ascending) - 1)
    found = np.flatnonzero(ascending[nearest] == units)
    return found, nearest[found]


def _fold_of(keys: Array, folds: int) -> Array:
    return (keys % np.uint64(folds)).astype(np.intp)


def _split_by(block: Block, folds: Array) -> Iterator[tuple[int, Block]]:
    return ((fold, block.take(rows)) for fold, rows in rows_by_code(folds))


def _split_in_shares(block: Block, shares: Array) -> Iterator[tuple[int, Block]]:
    for fold, in_fold in enumerate(shares.T):
        rows = np.flatnonzero(in_fold)
        piece = block.take(rows)
        if (in_fold[rows] < 1).any():
            piece = replace(piece, weights=piece.row_weights * in_fold[rows])
        if len(piece):
            yield fold, piece


def _checked(folds: Array) -> Array:
    is_invalid = (folds < 0) | (folds >= MAX_FOLDS) | (folds % 1 != 0)
    if is_invalid.any():
        raise InputError(
            f"Folds must be integers from 0 to {MAX_FOLDS - 1}, not {folds[is_invalid][0]:g}."
        )
    return folds.astype(np.intp)


def deal_rows(census: Census, folds: int) -> Deal:
    """Shuffle the rows of each small class, copy by copy, and deal them round like cards."""
    _, codes = np.unique(census.labels, return_inverse=True)
    class_rows = np.bincount(codes, census.occurrences)
    is_dealt = census.is_listed & (class_rows[codes] <= census.small_class)
    dealt = census.take(is_dealt)
    occurrences = dealt.occurrences.astype(np.intp)

    entry_of_copy = np.repeat(np.arange(len(occurrences)), occurrences)
    first_keys = mix(dealt.keys + occurrences.astype(np.uint64))
    copy_keys = mix(first_keys[entry_of_copy] + ranks_in_runs(entry_of_copy).astype(np.uint64))
    copy_codes = codes[is_dealt][entry_of_copy]
    # The round goes on from class to class, in an order that their names have no part in.
    class_keys = np.zeros(len(class_rows), np.uint64)
    np.add.at(class_keys, copy_codes, copy_keys)
    entries = entry_of_copy[np.lexsort((copy_keys, class_keys[copy_codes]))]

    cells = (entries, np.arange(len(entries)) % folds)
    shares = sparse.csr_array((1 / occurrences[entries], cells), (len(occurrences), folds))
    return Deal(dealt.identities, shares)


def deal_groups(census: Census, folds: int) -> Deal:
    """From the largest group down, put each in the fold that has least of its classes so far.

    This is the greedy rule of scikit-learn's `StratifiedGroupKFold`.
    """
    listed = census.take(census.is_listed)
    groups, group_of = np.unique(listed.keys, return_inverse=True)
    labels, codes = np.unique(listed.labels, return_inverse=True)
    class_shares = listed.weights / np.bincount(codes, listed.weights)[codes]
    contents = sparse.csr_array((class_shares, (group_of, codes)), (len(groups), len(labels)))
    sizes = np.bincount(group_of, class_shares)

    held = np.zeros((folds, len(labels)))
    totals = np.zeros(folds)
    fold_of = np.zeros(len(groups), np.intp)
    # Sums are rounded, so that their last digits never break a tie.
    for group in np.argsort(-sizes.round(12), kind="stable"):
        entries = slice(contents.indptr[group], contents.indptr[group + 1])
        classes = contents.indices[entries]
        shares = contents.data[entries]
        overlaps = held[:, classes] @ shares / sizes[group]
        fold = np.lexsort((totals.round(12), overlaps.round(12)))[0]
        held[fold, classes] += shares
        totals[fold] += sizes[group]
        fold_of[group] = fold

    cells = (np.arange(len(groups)), fold_of)
    return Deal(groups, sparse.csr_array((np.ones(len(groups)), cells), (len(groups), folds)))
