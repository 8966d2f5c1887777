"""A bounded random sample of each class.

Equal rows become one, with their summed weight. Its priority is a hash of its values divided by
that weight, and the smallest priorities win (Duffield, Lund and Thorup, 2007). So a row is drawn
in proportion to how often it occurs, whether it comes as copies or with a weight.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ldaspark.core.data import Array, Block, Data, Label
from ldaspark.core.sampling.keys import feature_keys, uniforms, with_labels

# A pass holds spare rows, so that one whose copies are scattered is not lost before they add up.
_SPARE_ROWS, _SPARE_CELLS = 2**16, 2**21
_FEW_PLACES = 50

_ENTRY = np.dtype(
    [("key", "u8"), ("place", "u8"), ("code", "i8"), ("weight", "f8"), ("copies", "f8")]
)


@dataclass(frozen=True, eq=False)
class Sample:
    """Different rows, sorted by class and then in random order."""

    rows: Block  # weighted so that each class sums to its weight in the table
    draws: Array  # how many independent observations each row is
    units: Array  # the weight of one such observation in the table
    complete: bool  # no row was left out

    def first(self, shares: Array, size: int) -> Array:
        """The positions of a smaller sample, with at least one row of each class."""
        codes = self.rows.codes
        quotas = shared_quotas(shares, np.bincount(codes, minlength=len(shares)), size)
        return np.flatnonzero(_ranks(codes) < quotas[codes])

    def observations(self) -> Block:
        """The rows as a table of their own, in which each class counts as its draws."""
        rows = self.rows
        totals, draws = (np.bincount(rows.codes, w) for w in (rows.frequencies, self.draws))
        weights = rows.frequencies / totals[rows.codes] * draws[rows.codes]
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
    """Make one pass for `size` different rows, by the classes' `shares` but `least` of each.

    Only the `hashed` features decide which rows are drawn, and `transform` maps what is kept.
    """
    width = len(data.names)
    room = max(size, min(_SPARE_ROWS, _SPARE_CELLS // width))
    trim = partial(_trimmed, partial(_generous_quotas, shares, room, least))
    summarise = partial(_pool_of, classes, seed, hashed, transform, trim, room)
    cells = (room + least * len(classes)) * (width + 5)
    pool = data.aggregate(summarise, partial(_merge_two, trim), "sample", lambda _: cells)
    pool = _trimmed(partial(shared_quotas, shares, size=size, least=least), [pool])
    return _estimate(pool, classes)


def shared_quotas(shares: Array, available: Array, size: int, least: int = 1) -> Array:
    """Share out `size` rows; what one class cannot fill goes to the others."""
    if available.sum() <= size:
        return available
    shares = np.maximum(shares / shares.sum(), 1e-100)
    order = np.argsort(available / shares)
    filled = np.cumsum(available[order]) - available[order]
    level = ((size - filled) / np.cumsum(shares[order][::-1])[::-1]).max()
    exact = np.minimum(available, level * shares)
    quotas = np.floor(exact + 1e-9).astype(np.int64)
    quotas[np.argsort((quotas - exact).round(9), kind="stable")[: size - quotas.sum()]] += 1
    return np.minimum(np.maximum(quotas, least), available)


@dataclass(frozen=True, eq=False)
class _Pool:
    entries: Array  # of _ENTRY; `place` is the hash of the features alone
    features: Array
    totals: Array  # K, the weight of all rows seen
    limits: Array  # K, the least priority that was dropped
    relative: bool


_Trim = Callable[[Sequence[_Pool]], _Pool]


def _pool_of(
    classes: Sequence[Label],
    seed: int,
    hashed: Array | None,
    transform: Callable[[Array], Array] | None,
    trim: _Trim,
    room: int,
    blocks: Iterable[Block],
) -> _Pool:
    parts: list[_Pool] = []
    for whole in blocks:
        codes = whole.codes_in(classes)
        block = whole if (codes >= 0).all() else whole.take(codes >= 0)
        entries = np.empty(len(block), _ENTRY)
        entries["place"] = feature_keys(block.features, seed, hashed)
        entries["key"], entries["code"] = with_labels(entries["place"], block), codes[codes >= 0]
        entries["weight"], entries["copies"] = block.frequencies, 1
        features = transform(block.features) if transform else block.features
        totals = np.bincount(entries["code"], entries["weight"], len(classes))
        limits = np.full(len(classes), np.inf)
        parts.append(_Pool(entries, features, totals, limits, block.is_relative))
        if sum(len(part.entries) for part in parts[1:]) > room or len(parts) > 1000:
            parts = [trim(parts)]
    return trim(parts)


def _generous_quotas(shares: Array, size: int, least: int, available: Array) -> Array:
    """More rows can only lower a quota, but for its rounding."""
    return shared_quotas(shares, available, size, least) + 1


def _merge_two(trim: _Trim, left: _Pool, right: _Pool) -> _Pool:
    return trim([left, right])


def _trimmed(quotas_for: Callable[[Array], Array], parts: Sequence[_Pool]) -> _Pool:
    every = np.concatenate([part.entries for part in parts])
    _, firsts, groups = np.unique(every["key"], return_index=True, return_inverse=True)
    entries = every[firsts]
    for summed in ("weight", "copies"):
        entries[summed] = np.bincount(groups, every[summed])
    priorities = uniforms(entries["key"]) / entries["weight"]
    order = np.lexsort((priorities, entries["code"]))

    limits, codes = np.min([part.limits for part in parts], axis=0), entries["code"][order]
    beyond = _ranks(codes) - quotas_for(np.bincount(codes, minlength=len(limits)))[codes]
    np.minimum.at(limits, codes[beyond == 0], priorities[order[beyond == 0]])
    kept = order[beyond < 0]
    totals = np.sum([part.totals for part in parts], axis=0)
    features = _gathered([part.features for part in parts], firsts[kept])
    return _Pool(entries[kept], features, totals, limits, any(part.relative for part in parts))


def _gathered(parts: Sequence[Array], rows: Array) -> Array:
    """np.concatenate(parts)[rows], without copying the rows that are not wanted."""
    edges, order = np.cumsum([0, *map(len, parts)]), np.argsort(rows)
    cuts, found = np.searchsorted(rows[order], edges), np.empty((len(rows), parts[0].shape[1]))
    for part, edge, start, stop in zip(parts, edges, cuts, cuts[1:], strict=False):
        found[order[start:stop]] = part[rows[order[start:stop]] - edge]
    return found


def _estimate(pool: _Pool, classes: Sequence[Label]) -> Sample:
    codes, weights = pool.entries["code"], pool.entries["weight"]
    observations = _independent(pool.entries["copies"] if pool.relative else weights, pool.entries)
    units = weights / observations
    # A light row stands for those that were not drawn; a heavy one was certain, and is itself.
    stands_for = np.maximum(weights, 1 / pool.limits[codes])
    stands_for *= pool.totals[codes] / np.bincount(codes, stands_for)[codes]
    drawn_share = np.minimum(pool.limits[codes] * units, 1)
    draws = np.where(drawn_share < 1, np.maximum(observations * drawn_share, 1), observations)
    rows = Block(pool.features, codes, classes, stands_for, relative=pool.relative)
    return Sample(rows, draws, units, bool(np.isinf(pool.limits).all()))


def _independent(counts: Array, entries: Array) -> Array:
    """The counts, unless the table looks like a smaller one multiplied.

    Then there are many different rows, hardly any occurs once, and yet equal features hardly ever
    come with different labels. Its copies are no evidence, and would make a model too sure.
    """
    labels = np.unique(entries["place"], return_counts=True)[1]
    if len(labels) <= _FEW_PLACES or (counts <= 1).mean() > 0.1 or (labels > 1).mean() > 0.1:
        return counts
    return np.maximum(np.round(counts / np.median(counts)), 1)


def _ranks(sorted_codes: Array) -> Array:
    return np.arange(len(sorted_codes)) - np.searchsorted(sorted_codes, sorted_codes)
