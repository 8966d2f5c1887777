"""Counting a column's values in bounded memory, and from that its levels, if it is a category.

The counts are exact while the values are few. Beyond that the commonest are kept, as by Misra and
Gries (1982), and what is taken off goes into a count-min sketch (Cormode and Muthukrishnan, 2005).
That is a sum, so the estimates do not depend on the partitioning.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array
from ldaspark.features.binding.left_out import DATES, EMPTY, MANY_VALUES, ONE_VALUE
from ldaspark.features.dates import MONTHS, WEEKDAYS
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL
from ldaspark.features.values import group_keys, level_texts

_HASHES = 4
_BUCKET_BITS = 14  # a bucket then holds a sixteenth of what a common level must have
SKETCH_BYTES = 8 * _HASHES * 2**_BUCKET_BITS
_LEAST_COMMON_SHARE = 0.1  # of a column's values; with less in common levels, it is an id
# More looks like a date, and so is no category, than `features.dates` can read without a guess.
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
_DAYS = [
    r"(19|20)\d\d[-/](0[1-9]|1[0-2])",
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/]\d\d?[-/]\d\d(\d\d)?",
    r"\d\d?\.\d\d?\.\d{4}",
    rf"\d\d?[- ]?{_MONTH}[- ]?\d\d(\d\d)?",
    rf"{_MONTH} \d\d?,? \d{{4}}",
]
_WEEKDAY = rf"(({'|'.join(WEEKDAYS)})[a-z]*,? )?"
_DATE = re.compile(rf"{_WEEKDAY}({'|'.join(_DAYS)})([ T]\d\d?:\d\d.*)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class LevelCounts:
    """All counts are weights."""

    levels: pa.Array
    counts: Array
    present: float
    missing: float
    room: int  # the most levels that are listed
    sketch: Array | None = None  # None while the list is whole

    @classmethod
    def of(cls, column: pa.Array, weights: Array, room: int, longest: int | None) -> "LevelCounts":
        """A text of more than `longest` characters counts as present, and is not listed."""
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        texts = level_texts(encoded.dictionary)
        counts = np.bincount(encoded.indices.to_numpy(), weights, len(texts))
        is_present = texts.is_valid().to_numpy(zero_copy_only=False)
        is_listed = is_present
        if longest is not None:
            is_listed = is_present & (pc.utf8_length(texts).fill_null(0).to_numpy() <= longest)
        present = counts[is_present].sum()
        missing = counts[~is_present].sum()
        return cls(texts.filter(is_listed), counts[is_listed], present, missing, room)._joined()

    def __add__(self, other: "LevelCounts") -> "LevelCounts":
        sketches = [each.sketch for each in (self, other) if each.sketch is not None]
        return LevelCounts(
            levels=pa.concat_arrays([self.levels, other.levels]),
            counts=np.concatenate([self.counts, other.counts]),
            present=self.present + other.present,
            missing=self.missing + other.missing,
            room=self.room,
            sketch=np.sum(sketches, axis=0) if sketches else None,
        )._joined()

    @property
    def is_whole(self) -> bool:
        return self.sketch is None

    def by_level(self) -> dict[str, float]:
        """In sorted order. It has every level with over 2 / `room` of the weight."""
        counts = self.counts
        if self.sketch is not None:
            buckets = _buckets_of(self.levels)
            counts = (self.sketch + _sketch_of(buckets, counts))[buckets].min(axis=0)
        return dict(sorted(zip(self.levels.to_pylist(), counts.tolist(), strict=True)))

    def _joined(self) -> "LevelCounts":
        """With each level once. If they are too many, the lighter half goes."""
        encoded = pc.dictionary_encode(self.levels)
        levels = encoded.dictionary
        counts = np.bincount(encoded.indices.to_numpy(), self.counts, len(levels))
        if len(levels) <= self.room:
            return replace(self, levels=levels, counts=counts)
        taken_off = np.minimum(counts, np.sort(counts)[-self.room // 2])
        sketch = _sketch_of(_buckets_of(levels), taken_off)
        if self.sketch is not None:
            sketch += self.sketch
        is_left = counts > taken_off
        left = (counts - taken_off)[is_left]
        return replace(self, levels=levels.filter(is_left), counts=left, sketch=sketch)


def _buckets_of(levels: pa.Array) -> Array:
    """hashes x levels: places in a flat sketch, from separate bits of one key."""
    keys, _ = group_keys(levels)
    numbers = np.arange(_HASHES)[:, None]
    bits = keys >> (numbers * _BUCKET_BITS).astype(np.uint64)
    return (bits % np.uint64(2**_BUCKET_BITS)).astype(np.intp) + (numbers << _BUCKET_BITS)


def _sketch_of(buckets: Array, counts: Array) -> Array:
    sketch = np.bincount(buckets.ravel(), np.tile(counts, _HASHES), _HASHES << _BUCKET_BITS)
    return sketch.astype(float)


def least_rows_of(
    columns: Iterable[Mapping[str, float]], observations: float, most_levels: int
) -> float:
    """What a level needs to be common, from the shares of the levels of all found categories.

    That is 5 rows, and either one row in 1,000 or a place among the `most_levels` commonest. In a
    table of under 50 rows it is one in 10, but 2.
    """
    special = (RARE_LEVEL, MISSING_LEVEL)
    shares = sorted(own[level] for own in columns for level in own if level not in special)
    first_beyond = shares[-most_levels - 1] if len(shares) > most_levels else 0.0
    for_a_place = round(first_beyond * observations, 6) + 1e-6
    return max(2, min(observations / 10, 5), min(observations / 1000, for_a_place))


def pooled(
    shares: Mapping[str, float], observations: float, least_rows: float | None = None
) -> dict[str, float]:
    """The levels' shares of the rows, with the rare ones as one level."""
    least_rows = least_rows or least_rows_of([shares], observations, 0)
    common = {
        level: share
        for level, share in shares.items()
        if level not in (RARE_LEVEL, MISSING_LEVEL) and round(share * observations, 6) >= least_rows
    }
    missing = {MISSING_LEVEL: shares[MISSING_LEVEL]} if MISSING_LEVEL in shares else {}
    rare = [share for level, share in shares.items() if level not in common | missing]
    return common | ({RARE_LEVEL: sum(rare)} if rare else {}) | missing


def why_no_category(
    shares: Mapping[str, float], observations: float, least_rows: float | None = None
) -> str | None:
    """Given the shares of all its levels."""
    own = [level for level in shares if level not in (RARE_LEVEL, MISSING_LEVEL)]
    present = sum(share for level, share in shares.items() if level != MISSING_LEVEL)
    if not present:
        return EMPTY
    if own and all(map(_DATE.fullmatch, own)):
        return DATES
    rare = pooled(shares, observations, least_rows).get(RARE_LEVEL, 0.0)
    if round(1 - rare / present, 9) < _LEAST_COMMON_SHARE:
        return MANY_VALUES
    return ONE_VALUE if len(shares) == 1 else None
