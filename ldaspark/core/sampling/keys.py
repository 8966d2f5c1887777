"""Hashing rows, so that what is drawn depends on neither the partitioning nor the rows' order.

A row's key is a pseudo-random uint64. Statistics store sums of keys, so they can never change.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Block
from ldaspark.core.labels import label_text

_TILE_CELLS = 2**15  # 256 KiB, which stays in the CPU's cache through several operations


def row_keys(block: Block, seed: int, hashed: Array | None = None) -> Array:
    """Each row's key, from its `hashed` features (by default all), its label and the seed."""
    return with_labels(feature_keys(block.features, seed, hashed), block)


def feature_keys(features: Matrix, seed: int, hashed: Array | None = None) -> Array:
    """Equal for rows with equal features, whatever their labels: the sum of their cells' hashes.

    `hashed` lists the features that count, in the order in which they get their salts.
    """
    if hashed is not None and len(hashed) < features.shape[1]:
        return feature_keys(features[:, hashed], seed)
    count, width = features.shape
    column_numbers = np.arange(1, width + 1, dtype=np.uint64)
    salts = mix(column_numbers + mix(np.array([seed], np.uint64)))
    keys = np.full(count, salts[0])
    if hashed is not None:
        salts[hashed] = salts.copy()
    if sparse.issparse(features):  # a zero hashes to 0, so the dense form has the same keys
        hashes = _hash_cells(features.data, salts[features.indices])
        running_sums = np.cumsum(np.r_[np.uint64(0), hashes])
        return keys + np.diff(running_sums[features.indptr])
    for rows, columns in _tiles(features):
        hashes = _hash_cells(features[rows, columns], salts[columns])
        keys[rows] += hashes.sum(axis=1, dtype=np.uint64)
    return keys


def in_name_order(names: Sequence[str], features: Array | None = None) -> Array:
    """The features (by default all) sorted by name, so that the columns' order changes no draw.

    Numbers in names count as numbers, so that x2 and x10 lie as in a vector without names.
    """

    def padded_name(feature: int) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), names[feature])

    every = range(len(names)) if features is None else features.tolist()
    return np.array(sorted(every, key=padded_name), np.intp)


def with_labels(keys: Array, block: Block) -> Array:
    """Mix each row's label into its key."""
    return mix(keys + label_keys(block))


def label_keys(block: Block) -> Array:
    """A hash of each row's label. The label counts by its text, so 1 and 1.0 are one."""
    present, codes = np.unique(block.codes, return_inverse=True)
    texts = [label_text(block.classes[code]).encode(errors="surrogatepass") for code in present]
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return np.frombuffer(digests, "<u8")[codes]


def uniforms(keys: Array) -> Array:
    """Each key as a number strictly between 0 and 1, from its 52 highest bits."""
    return ((keys >> np.uint64(12)) + 0.5) / 2**52


def mix(values: Array) -> Array:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _hash_cells(values: Array, salts: Array) -> Array:
    bits = (values + 0.0).view(np.uint64)  # adding 0.0 makes -0.0 equal 0.0
    # Round numbers differ only in their high bits, which a product alone would not spread.
    bits ^= bits >> np.uint64(29)
    bits *= salts | np.uint64(1)
    bits ^= bits >> np.uint64(32)
    return bits


def _tiles(matrix: Array) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of parts that are contiguous in memory."""
    count, width = matrix.shape
    if matrix.flags.f_contiguous:
        step = max(_TILE_CELLS // max(count, 1), 1)
        for start in range(0, width, step):
            yield slice(None), slice(start, start + step)
    else:
        step = max(_TILE_CELLS // max(width, 1), 1)
        for start in range(0, count, step):
            yield slice(start, start + step), slice(None)
