"""The distinct rows of each segment, kept as `Moments.row_keys` are: only while they are few."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block
from ldaspark.core.sampling.keys import row_keys


@dataclass(frozen=True, eq=False)
class DistinctRows:
    segments: Array  # each row's
    hashes: Array  # each row's
    settled: Array  # the segments that have enough, whose rows are no longer listed

    @classmethod
    def none(cls) -> "DistinctRows":
        return cls(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, np.intp))

    def with_rows(self, lot: Block) -> "DistinctRows":
        assert lot.segments is not None
        unsettled = np.flatnonzero(~np.isin(lot.segments, self.settled))
        hashes = row_keys(lot.take(unsettled), 0) >> np.uint64(12)  # 52 bits, which a double holds
        added = DistinctRows(lot.segments[unsettled], hashes.astype(float), np.zeros(0, np.intp))
        return self + added

    def __add__(self, other: "DistinctRows") -> "DistinctRows":
        """It has repeats until it is `thinned`."""
        return DistinctRows(
            segments=np.concatenate([self.segments, other.segments]),
            hashes=np.concatenate([self.hashes, other.hashes]),
            settled=np.concatenate([self.settled, other.settled]),
        )

    def renumbered(self, numbers: Array) -> "DistinctRows":
        return DistinctRows(numbers[self.segments], self.hashes, numbers[self.settled])

    def thinned(self, enough: Array) -> "DistinctRows":
        """Without repeats, and without the rows of each segment that has its `enough`."""
        order = np.lexsort((self.hashes, self.segments))
        segments = self.segments[order]
        hashes = self.hashes[order]
        is_first = (np.diff(segments, prepend=-1) != 0) | (np.diff(hashes, prepend=-1) != 0)
        is_settled = np.bincount(segments[is_first], minlength=len(enough)) >= enough
        is_settled[self.settled] = True
        is_kept = is_first & ~is_settled[segments]
        return DistinctRows(segments[is_kept], hashes[is_kept], np.flatnonzero(is_settled))
