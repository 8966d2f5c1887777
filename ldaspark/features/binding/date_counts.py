"""What a first pass learns of a column that may hold dates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, add_by_key
from ldaspark.features.dates import (
    ISO,
    PART_LEVELS,
    PATTERNS,
    is_moment,
    part_codes,
    seconds_of,
)
from ldaspark.tables.numerals import MISSING_WORDS

_LEAST_DATES = 0.9  # of a column's values; the rest count as missing


@dataclass(frozen=True, eq=False)
class DateCounts:
    """All counts are weights. ``a + b`` is of the rows of both."""

    levels: Mapping[tuple[str, str], Array]  # by the order that reads them, and by part
    present: float
    total: float

    @classmethod
    def of(cls, column: pa.Array, weights: Array) -> "DateCounts":
        is_missing = column.is_null()
        if not is_moment(column.type):
            is_word = pc.is_in(column.cast(pa.string()), pa.array(MISSING_WORDS, pa.string()))
            is_missing = pc.or_(is_missing, is_word)
        levels = {}
        for order in [ISO] if is_moment(column.type) else PATTERNS:
            seconds = seconds_of(column, order)
            is_date = ~np.isnan(seconds)
            for part, codes in part_codes(seconds[is_date]).items():
                counts = np.bincount(codes, weights[is_date], len(PART_LEVELS[part]))
                levels[order, part] = counts.astype(float)
        present = weights[~is_missing.to_numpy(zero_copy_only=False)].sum()
        return cls(levels, present, weights.sum())

    def __add__(self, other: "DateCounts") -> "DateCounts":
        levels = add_by_key(self.levels, other.levels)
        return DateCounts(levels, self.present + other.present, self.total + other.total)

    @property
    def orders(self) -> list[str]:
        """Those that read the most values, if that is nearly all. Two mean that nothing tells."""
        read = {
            order: round(float(counts.sum() / self.total), 12)
            for (order, part), counts in self.levels.items()
            if part == "hour"
        }
        most = max(read.values())
        if not most or most < _LEAST_DATES * self.present / self.total:
            return []
        return [ISO] if read[ISO] == most else [order for order in read if read[order] == most]
