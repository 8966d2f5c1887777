"""A bounded random sample of each class, by priority sampling (Duffield, Lund and Thorup, 2007).

Equal rows become one, with their summed weight. Its priority is a hash of its values divided by
that weight, and the smallest priorities win. So a row is drawn in proportion to how often it
occurs, whether it comes as copies or with a weight.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.sampling.keys import feature_keys, uniforms, with_labels

# A pass holds spare rows, so that one whose copies are scattered is not lost before they add up.
# They take at most 16 MB in each task.
_SPARE_ROWS = 2**16
_SPARE_CELLS = 2**21
_MOST_WAITING_BLOCKS = 1000  # each has arrays of its own, however few its rows
_FEW_PLACES = 50

# What is known of a distinct row. `feature_key` is the hash without the label.
_ENTRY = np.dtype(
    [("key", "u8"), ("feature_key", "u8"), ("code", "i8"), ("weight", "f8"), ("copies", "f8")]
)


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct rows, sorted by class and then in random order."""

    rows: Block  # weighted so that each class sums to its weight in the table
    draws: Array  # how many independent observations each row is
    units: Array  # the weight of one such observation in the table
    complete: bool  # no row was left out

    def subsample(self, shares: Array, size: int) -> Array:
        """The positions of a smaller sample, with at least one row of each class."""
        codes = self.rows.codes
        available = np.bincount(codes, minlength=len(shares))
        quotas = shared_quotas(shares, available, size)
        return np.flatnonzero(_ranks_in_class(codes) < quotas[codes])

    def observations(self) -> Block:
        """The rows as a table of their own, in which each class counts as its draws."""
        rows = self.rows
        class_weights = np.bincount(rows.codes, rows.row_weights)
        class_draws = np.bincount(rows.codes, self.draws)
        weights = rows.row_weights / class_weights[rows.codes] * class_draws[rows.codes]
        return Block(rows.features, rows.codes, rows.classes, weights.round(9), relative=False)


def draw_sample(
    data: Data,
    classes: Sequence[Label],
    shares: Array,
    size: int,
    seed: int,
    *,
    least: int = 1,
    hashed: Array | None = None,
    transform: Callable[[Array], Array] | None = None,
) -> Sample:
    """Make one pass for `size` distinct rows, by the classes' `shares` but `least` of each.

    Only the `hashed` features decide which rows are drawn, and `transform` maps what is kept.
    """
    width = len(data.names)
    room = max(size, min(_SPARE_ROWS, _SPARE_CELLS // width))
    sampler = _Sampler(classes, shares, room, least, seed, hashed, transform)
    cells = (room + least * len(classes)) * (width + 5)  # an entry has five numbers
    pool = data.aggregate(sampler.pool_of, sampler.merge, "sample", lambda _: cells)
    final_quotas = partial(shared_quotas, shares, size=size, least=least)
    return _sample_of(_keep_best([pool], final_quotas), classes)


def shared_quotas(shares: Array, available: Array, size: int, least: int = 1) -> Array:
    """Share out `size` rows among classes; what one class cannot fill goes to the others."""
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
    largest_remainders = np.argsort((quotas - exact).round(9), kind="stable")
    quotas[largest_remainders[: size - quotas.sum()]] += 1
    return np.minimum(np.maximum(quotas, least), available)


@dataclass(frozen=True, eq=False)
class _Pool:
    """The rows that may still end up in the sample."""

    entries: Array  # of _ENTRY
    features: Array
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
    hashed: Array | None
    transform: Callable[[Array], Array] | None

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

    def _quotas(self, available: Array) -> Array:
        """More rows can only lower a quota, but for its rounding, which the extra row covers."""
        return shared_quotas(self.shares, available, self.room, self.least) + 1

    def _every_row_of(self, block: Block) -> _Pool:
        codes = block.codes_in(self.classes)
        is_known = codes >= 0
        if not is_known.all():
            block = block.take(is_known)
        entries = np.empty(len(block), _ENTRY)
        entries["feature_key"] = feature_keys(block.features, self.seed, self.hashed)
        entries["key"] = with_labels(entries["feature_key"], block)
        entries["code"] = codes[is_known]
        entries["weight"] = block.row_weights
        entries["copies"] = 1
        return _Pool(
            entries=entries,
            features=self.transform(block.features) if self.transform else block.features,
            class_weights=np.bincount(entries["code"], entries["weight"], len(self.classes)),
            cutoffs=np.full(len(self.classes), np.inf),
            relative=block.is_relative,
        )


def _keep_best(pools: Sequence[_Pool], quotas_for: Callable[[Array], Array]) -> _Pool:
    """Join equal rows, and keep each class's quota of the smallest priorities."""
    every_entry = np.concatenate([pool.entries for pool in pools])
    _, firsts, groups = np.unique(every_entry["key"], return_index=True, return_inverse=True)
    entries = every_entry[firsts]
    entries["weight"] = np.bincount(groups, every_entry["weight"])
    entries["copies"] = np.bincount(groups, every_entry["copies"])

    priorities = uniforms(entries["key"]) / entries["weight"]
    order = np.lexsort((priorities, entries["code"]))
    codes = entries["code"][order]
    cutoffs = np.min([pool.cutoffs for pool in pools], axis=0)
    quotas = quotas_for(np.bincount(codes, minlength=len(cutoffs)))[codes]
    ranks = _ranks_in_class(codes)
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


def _rows_of_all(matrices: Sequence[Array], rows: Array) -> Array:
    """``np.concatenate(matrices)[rows]``, without copying the rows that are not wanted."""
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
    codes = pool.entries["code"]
    weights = pool.entries["weight"]
    cutoffs = pool.cutoffs[codes]
    observations = _independent(pool.entries["copies"] if pool.relative else weights, pool.entries)
    units = weights / observations

    # A light row stands for those that were not drawn; a heavy one was certain, and is itself.
    stands_for = np.maximum(weights, 1 / cutoffs)
    stands_for *= pool.class_weights[codes] / np.bincount(codes, stands_for)[codes]
    drawn_share = np.minimum(cutoffs * units, 1)
    draws = np.where(drawn_share < 1, np.maximum(observations * drawn_share, 1), observations)

    rows = Block(pool.features, codes, classes, stands_for, relative=pool.relative)
    return Sample(rows, draws, units, complete=bool(np.isinf(pool.cutoffs).all()))


def _independent(counts: Array, entries: Array) -> Array:
    """The counts, unless the table looks like a smaller one multiplied.

    Then there are many different rows, hardly any occurs once, and yet equal features hardly ever
    come with different labels. Its copies are no evidence, and would make a model too sure.
    """
    labels = np.unique(entries["feature_key"], return_counts=True)[1]
    if len(labels) <= _FEW_PLACES or (counts <= 1).mean() > 0.1 or (labels > 1).mean() > 0.1:
        return counts
    return np.maximum(np.round(counts / np.median(counts)), 1)


def _ranks_in_class(sorted_codes: Array) -> Array:
    return np.arange(len(sorted_codes)) - np.searchsorted(sorted_codes, sorted_codes)
