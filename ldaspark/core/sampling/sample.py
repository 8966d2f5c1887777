"""A bounded random sample of each class, by priority sampling (Duffield, Lund and Thorup, 2007).

Equal rows become one, with their summed weight. Its priority is a hash of its features divided by
that weight, and the smallest priorities win. So a row is drawn in proportion to how often it
occurs, whether it comes as copies or with a weight.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, ranks_in_runs
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.sampling.keys import feature_keys, in_name_order, mix, uniforms, with_labels

# A pass holds spare rows, so that one whose copies are scattered is not lost before they add up.
# They take at most 16 MB in each task.
_SPARE_ROWS = 2**16
_SPARE_CELLS = 2**21
_MOST_WAITING_BLOCKS = 1000  # each has arrays of its own, however few its rows

# What is known of a distinct row. `luck` is a uniform draw, which the label has no part in.
_ENTRY = np.dtype(
    [
        ("key", "u8"),
        ("luck", "f8"),
        ("code", "i8"),
        ("weight", "f8"),
        ("copies", "f8"),
        ("group", "u8"),
    ]
)
ENTRY_CELLS = _ENTRY.itemsize // 8


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct rows, sorted by class and then in random order."""

    rows: Block  # weighted so that each class sums to its weight in the table
    draws: Array  # how many observations each row is
    units: Array  # the weight of one observation of it in the table
    priorities: Array
    complete: bool  # no row was left out
    spare: Block | None = None  # the rows that came next, if any were asked for
    with_spare: "Sample | None" = None  # of those too
    copies: Array | None = None  # how many rows of the table each one is

    def subsample(self, shares: Array, size: int) -> Array:
        """The positions of at most `size` rows, with one of each class if there is room."""
        codes = self.rows.codes
        available = np.bincount(codes, minlength=len(shares))
        turns = _best_priorities(self.priorities, codes, len(shares))
        quotas = shared_quotas(shares, available, turns, size)
        ranks = ranks_in_runs(codes)
        chosen = np.flatnonzero(ranks < quotas[codes])
        first_of_each_first = np.lexsort((self.priorities[chosen], ranks[chosen]))
        return chosen[first_of_each_first[:size]]

    def take(self, rows: Array) -> "Sample":
        return Sample(
            rows=self.rows.take(rows),
            draws=self.draws[rows],
            units=self.units[rows],
            priorities=self.priorities[rows],
            complete=False,
        )

    def without_absent_classes(self) -> "Sample":
        present = np.unique(self.rows.codes)
        classes = [self.rows.classes[code] for code in present]

        def recoded(rows: Block) -> Block:
            return replace(rows, codes=np.searchsorted(present, rows.codes), classes=classes)

        spare = None if self.spare is None else recoded(self.spare)
        with_spare = self.with_spare and self.with_spare.without_absent_classes()
        return replace(self, rows=recoded(self.rows), spare=spare, with_spare=with_spare)

    def mapped(self, transform: Callable[[Array], Array]) -> "Sample":
        """With other features for the same rows."""
        rows = replace(self.rows, features=transform(self.rows.features))
        spare = self.spare and replace(self.spare, features=transform(self.spare.features))
        return replace(self, rows=rows, spare=spare, with_spare=None)

    def as_table(self) -> "Sample":
        """The rows as a table of their own, in which each class counts as its draws."""
        rows = self.rows
        class_weights = np.bincount(rows.codes, rows.row_weights)
        class_draws = np.bincount(rows.codes, self.draws)
        weights = (rows.row_weights / class_weights[rows.codes] * class_draws[rows.codes]).round(9)
        rows = replace(rows, weights=weights, relative=False)
        return Sample(rows, self.draws, weights / self.draws, self.priorities, complete=True)


def draw_sample(
    data: Data,
    classes: Sequence[Label],
    shares: Array,
    size: int,
    seed: int,
    *,
    least: int = 1,
    spare: int = 0,
    hashed: Array | None = None,
    transform: Callable[[Matrix], Matrix] | None = None,
    stored_a_row: float | None = None,
) -> Sample:
    """Make one pass for `size` distinct rows, by the classes' `shares` but `least` of each.

    Only the `hashed` features decide which rows are drawn. `transform` maps what is kept, which
    then has `stored_a_row` values, if not one for each feature.
    """
    cells_a_row = math.ceil(stored_a_row or len(data.names))
    room = max(size + spare, min(_SPARE_ROWS, _SPARE_CELLS // cells_a_row))
    hashed = in_name_order(data.names, hashed)
    sampler = _Sampler(classes, shares, room, least, seed, hashed, transform)
    cells = (room + least * len(classes)) * (cells_a_row + ENTRY_CELLS)
    pool = data.aggregate(sampler.pool_of, sampler.merge, "sample", lambda _: cells)

    def best(rows: int) -> _Pool:
        return _keep_best([pool], partial(shared_quotas, shares, size=rows, least=least))

    drawn = best(size)
    if not spare:
        return _sample_of(drawn, classes)
    more = best(size + spare)
    is_spare = ~np.isin(more.entries["key"], drawn.entries["key"])
    rows = Block(more.features, more.entries["code"], classes, more.entries["weight"])
    with_spare = _sample_of(more, classes) if is_spare.any() else None
    return replace(_sample_of(drawn, classes), spare=rows.take(is_spare), with_spare=with_spare)


def shared_quotas(
    shares: Array, available: Array, turns: Array, size: int, least: int = 1
) -> Array:
    """Share out `size` rows among classes; what one class cannot fill goes to the others.

    Of classes with an equal claim to the last rows, those with the lowest `turns` get them.
    """
    if available.sum() <= size:
        return available
    shares = np.maximum(shares / shares.sum(), 1e-100)
    # Classes run out in this order. Those that have not share what the earlier ones leave.
    order = np.argsort(available / shares)
    taken_before = np.cumsum(available[order]) - available[order]
    shares_from_here = np.cumsum(shares[order][::-1])[::-1]
    rows_per_share = ((size - taken_before) / shares_from_here).max()
    exact = np.minimum(available, rows_per_share * shares)

    quotas = np.floor(exact + 1e-9).astype(np.int64)
    largest_remainders = np.lexsort((turns, (quotas - exact).round(9)))
    quotas[largest_remainders[: size - quotas.sum()]] += 1
    return np.minimum(np.maximum(quotas, least), available)


@dataclass(frozen=True, eq=False)
class _Pool:
    """The rows that may still end up in the sample."""

    entries: Array  # of _ENTRY
    features: Matrix
    class_weights: Array  # K, of all rows seen
    cutoffs: Array  # K, the best priority that was dropped
    relative: bool


@dataclass(frozen=True, eq=False)
class _Sampler:
    """The executors' part: it keeps about `room` rows of any number of blocks."""

    classes: Sequence[Label]
    shares: Array
    room: int
    least: int
    seed: int
    hashed: Array
    transform: Callable[[Matrix], Matrix] | None

    def pool_of(self, blocks: Iterable[Block]) -> _Pool:
        pools: list[_Pool] = []
        for block in blocks:
            pools.append(self._every_row_of(block))
            waiting_rows = sum(len(pool.entries) for pool in pools[1:])
            if waiting_rows > self.room or len(pools) > _MOST_WAITING_BLOCKS:
                pools = [_keep_best(pools, self._quotas)]
        return _keep_best(pools, self._quotas)

    def merge(self, left: _Pool, right: _Pool) -> _Pool:
        return _keep_best([left, right], self._quotas)

    def _quotas(self, available: Array, turns: Array) -> Array:
        """More rows can only lower a quota, but for its rounding, which the extra row covers."""
        return shared_quotas(self.shares, available, turns, self.room, self.least) + 1

    def _every_row_of(self, block: Block) -> _Pool:
        codes = block.codes_in(self.classes)
        is_known = codes >= 0
        if not is_known.all():
            block = block.take(is_known)
        keys = feature_keys(block.features, self.seed, self.hashed)
        if block.groups is not None:  # equal rows of two groups or times lie in different folds
            keys += mix(block.groups)
        entries = np.empty(len(block), _ENTRY)
        entries["key"] = with_labels(keys, block)
        entries["luck"] = uniforms(mix(keys))
        entries["code"] = codes[is_known]
        entries["weight"] = block.row_weights
        entries["copies"] = 1
        entries["group"] = 0 if block.groups is None else block.groups
        return _Pool(
            entries=entries,
            features=self.transform(block.features) if self.transform else block.features,
            class_weights=np.bincount(entries["code"], entries["weight"], len(self.classes)),
            cutoffs=np.full(len(self.classes), np.inf),
            relative=block.is_relative,
        )


def _keep_best(pools: Sequence[_Pool], quotas_for: Callable[[Array, Array], Array]) -> _Pool:
    """Join equal rows, and keep each class's quota of the smallest priorities."""
    every_entry = np.concatenate([pool.entries for pool in pools])
    _, firsts, entry_of = np.unique(every_entry["key"], return_index=True, return_inverse=True)
    entries = every_entry[firsts]
    entries["weight"] = np.bincount(entry_of, every_entry["weight"])
    entries["copies"] = np.bincount(entry_of, every_entry["copies"])

    priorities = entries["luck"] / entries["weight"]
    order = np.lexsort((priorities, entries["code"]))
    codes = entries["code"][order]
    cutoffs = np.min([pool.cutoffs for pool in pools], axis=0)
    available = np.bincount(codes, minlength=len(cutoffs))
    turns = _best_priorities(priorities[order], codes, len(cutoffs))
    quotas = quotas_for(available, turns)[codes]
    ranks = ranks_in_runs(codes)
    is_first_dropped = ranks == quotas
    np.minimum.at(cutoffs, codes[is_first_dropped], priorities[order[is_first_dropped]])

    kept = order[ranks < quotas]
    return _Pool(
        entries=entries[kept],
        features=_rows_of_all([pool.features for pool in pools], firsts[kept]),
        class_weights=np.sum([pool.class_weights for pool in pools], axis=0),
        cutoffs=cutoffs,
        relative=any(pool.relative for pool in pools),
    )


def _best_priorities(priorities: Array, codes: Array, classes: int) -> Array:
    """Each class's. They put the classes in an order that their names have no part in."""
    best = np.full(classes, np.inf)
    np.minimum.at(best, codes, priorities)
    return best


def _rows_of_all(matrices: Sequence[Matrix], rows: Array) -> Matrix:
    """``np.concatenate(matrices)[rows]``, without copying dense rows that are not wanted."""
    if sparse.issparse(matrices[0]):
        return sparse.csr_array(sparse.vstack(matrices, "csr"))[rows]
    taken = np.empty((len(rows), matrices[0].shape[1]))
    order = np.argsort(rows)
    ascending = rows[order]
    offset = 0
    for matrix in matrices:
        start, stop = np.searchsorted(ascending, [offset, offset + len(matrix)])
        taken[order[start:stop]] = matrix[ascending[start:stop] - offset]
        offset += len(matrix)
    return taken


def _sample_of(pool: _Pool, classes: Sequence[Label]) -> Sample:
    """Weigh the drawn rows so that they estimate the table."""
    entries = pool.entries
    codes = entries["code"]
    weights = entries["weight"]
    cutoffs = pool.cutoffs[codes]
    observations = entries["copies"] if pool.relative else weights
    units = weights / observations

    # A light row stands for those that were not drawn; a heavy one was certain, and is itself.
    stands_for = np.maximum(weights, 1 / cutoffs)
    stands_for *= pool.class_weights[codes] / np.bincount(codes, stands_for)[codes]
    drawn_share = np.minimum(cutoffs * units, 1)
    draws = np.where(drawn_share < 1, np.maximum(observations * drawn_share, 1), observations)

    rows = Block(
        pool.features, codes, classes, stands_for, relative=pool.relative, groups=entries["group"]
    )
    complete = bool(np.isinf(pool.cutoffs).all())
    return Sample(rows, draws, units, entries["luck"] / weights, complete, copies=entries["copies"])
