"""A bounded sample of each class that does not depend on the partitioning or the rows' order.

Each row gets a key by hashing its contents with the seed, and the smallest keys win. Equal rows
have one key and become one row with their summed weight, so weights equal repeated rows here too.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ldaspark.core.data import Array, Block, Data, Label
from ldaspark.core.labels import label_text

_TILE_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class Sample:
    rows: Block  # sorted by class, then key
    keys: Array
    complete: bool  # no row was left out


def draw_sample(
    data: Data,
    classes: Sequence[Label],
    quotas: Array,
    seed: int,
    hashed: Array | None = None,
    transform: Callable[[Array], Array] | None = None,
) -> Sample:
    """Make one pass for up to `quotas` distinct rows of each class.

    Only the `hashed` features decide which rows are drawn, and `transform` maps what is kept.
    """
    summarise = partial(_sample_of, classes, quotas, seed, hashed, transform)
    merge = partial(_merge_two, quotas)
    return data.aggregate(summarise, merge, "sample", lambda width: quotas.sum() * (width + 3))


def proportional_quotas(counts: Array, size: int, least: int = 1) -> Array:
    """Share out `size` rows by the classes' counts, raising small classes to `least`."""
    exact = size * counts / counts.sum()
    quotas = np.floor(exact + 1e-9).astype(np.int64)
    quotas[np.argsort(quotas - exact, kind="stable")[: max(size - quotas.sum(), 0)]] += 1
    return np.maximum(quotas, least)


def row_keys(block: Block, seed: int, hashed: Array | None = None) -> Array:
    """A pseudo-random uint64 for each row, from its features, its label and the seed."""
    features = block.features if hashed is None else block.features[:, hashed]
    places = np.arange(1, features.shape[1] + 1, dtype=np.uint64)
    salts = _mix(places + _mix(np.array([seed], np.uint64)))
    texts = (label_text(label).encode(errors="surrogatepass") for label in block.classes)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    keys = np.frombuffer(digests, "<u8")[block.codes] + salts[0]
    for rows, columns in _tiles(features):
        bits = (features[rows, columns] + 0.0).view(np.uint64)  # adding 0.0 makes -0.0 equal 0.0
        # Round numbers differ only in their high bits, which a product alone would not spread.
        bits ^= bits >> np.uint64(29)
        bits *= salts[columns] | np.uint64(1)
        bits ^= bits >> np.uint64(32)
        keys[rows] += bits.sum(axis=1, dtype=np.uint64)
    return _mix(keys)


def _tiles(matrix: Array) -> Iterator[tuple[slice, slice]]:
    """Contiguous parts that stay in the CPU's cache through several operations."""
    by_column = matrix.flags.f_contiguous
    lines, length = matrix.T.shape if by_column else matrix.shape
    step = max(_TILE_CELLS // max(length, 1), 1)
    for start in range(0, lines, step):
        part, whole = slice(start, start + step), slice(None)
        yield (whole, part) if by_column else (part, whole)


def _mix(values: Array) -> Array:
    """The SplitMix64 finaliser."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _sample_of(
    classes: Sequence[Label],
    quotas: Array,
    seed: int,
    hashed: Array | None,
    transform: Callable[[Array], Array] | None,
    blocks: Iterable[Block],
) -> Sample:
    parts: list[Sample] = []
    limits = np.full(len(classes), np.iinfo(np.uint64).max, dtype=np.uint64)
    held = 0
    for block in blocks:
        codes, keys = block.codes_in(classes), row_keys(block, seed, hashed)
        wanted = (codes >= 0) & (keys <= limits[codes])
        features = block.features[wanted]
        features = transform(features) if transform else features
        rows = Block(features, codes[wanted], classes, block.frequencies[wanted])
        parts.append(Sample(rows, keys[wanted], bool(wanted.all())))
        held += len(rows)
        if held > 2 * quotas.sum() or len(parts) > 1000:
            parts = [best := _smallest_keys(quotas, parts)]
            held, counts = len(best.rows), np.bincount(best.rows.codes, minlength=len(classes))
            full = counts == quotas
            limits[full] = best.keys[np.cumsum(counts)[full] - 1]
    return _smallest_keys(quotas, parts)


def _merge_two(quotas: Array, left: Sample, right: Sample) -> Sample:
    return _smallest_keys(quotas, [left, right])


def _smallest_keys(quotas: Array, parts: Sequence[Sample]) -> Sample:
    keys = np.concatenate([part.keys for part in parts])
    codes = np.concatenate([part.rows.codes for part in parts])
    weights = np.concatenate([part.rows.frequencies for part in parts])
    order = np.lexsort((keys, codes))
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = (np.diff(keys[order]) != 0) | (np.diff(codes[order]) != 0)
    distinct, totals = order[is_first], np.bincount(np.cumsum(is_first) - 1, weights[order])

    ranks = np.arange(len(distinct)) - np.searchsorted(codes[distinct], codes[distinct])
    within_quota = ranks < quotas[codes[distinct]]
    kept = distinct[within_quota]
    features = np.concatenate([part.rows.features for part in parts])[kept]
    rows = Block(features, codes[kept], parts[0].rows.classes, totals[within_quota])
    return Sample(rows, keys[kept], within_quota.all() and all(part.complete for part in parts))
