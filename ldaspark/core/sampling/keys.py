"""Hashing rows, so that what is drawn depends on neither the partitioning nor the rows' order."""

import hashlib
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ldaspark.core.data import Array, Block, Rows
from ldaspark.core.labels import label_text

_TILE_CELLS = 2**15


def row_keys(block: Block, seed: int, hashed: Array | None = None) -> Array:
    """A pseudo-random uint64 for each row, from its `hashed` features, its label and the seed."""
    return with_labels(feature_keys(block.features, seed, hashed), block)


def feature_keys(features: Rows, seed: int, hashed: Array | None = None) -> Array:
    """Equal for rows with equal features, whatever their labels."""
    features = features if hashed is None else features[:, hashed]
    places = np.arange(1, features.shape[1] + 1, dtype=np.uint64)
    salts = mix(places + mix(np.array([seed], np.uint64)))
    keys = np.full(features.shape[0], salts[0])
    if sparse.issparse(features):  # a zero hashes to 0, so the dense form has the same keys
        sums = np.cumsum(np.r_[np.uint64(0), _hashed(features.data, salts[features.indices])])
        return keys + np.diff(sums[features.indptr])
    for rows, columns in _tiles(features):
        keys[rows] += _hashed(features[rows, columns], salts[columns]).sum(axis=1, dtype=np.uint64)
    return keys


def _hashed(values: Array, salts: Array) -> Array:
    bits = (values + 0.0).view(np.uint64)  # adding 0.0 makes -0.0 equal 0.0
    # Round numbers differ only in their high bits, which a product alone would not spread.
    bits ^= bits >> np.uint64(29)
    bits *= salts | np.uint64(1)
    bits ^= bits >> np.uint64(32)
    return bits


def with_labels(keys: Array, block: Block) -> Array:
    present, places = np.unique(block.codes, return_inverse=True)
    texts = (label_text(block.classes[code]).encode(errors="surrogatepass") for code in present)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return mix(keys + np.frombuffer(digests, "<u8")[places])


def uniforms(keys: Array) -> Array:
    """Strictly between 0 and 1, in the order of the keys."""
    return ((keys >> np.uint64(12)) + 0.5) / 2**52


def mix(values: Array) -> Array:
    """The SplitMix64 finaliser."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _tiles(matrix: Array) -> Iterator[tuple[slice, slice]]:
    """Contiguous parts that stay in the CPU's cache through several operations."""
    by_column = matrix.flags.f_contiguous
    lines, length = matrix.T.shape if by_column else matrix.shape
    step = max(_TILE_CELLS // max(length, 1), 1)
    for start in range(0, lines, step):
        part, whole = slice(start, start + step), slice(None)
        yield (whole, part) if by_column else (part, whole)
