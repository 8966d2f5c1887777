"""Cutting rows into runs of time that weigh about the same."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block
from ldaspark.core.sampling.keys import mix

KEPT_TIMES = 2**14


@dataclass(frozen=True, eq=False)
class Times:
    """The distinct times with the least hashes, and their weights. ``a + b`` is of both."""

    times: Array  # ascending
    weights: Array

    @classmethod
    def of(cls, block: Block) -> "Times":
        assert block.groups is not None
        return cls(block.groups, block.row_weights)._compact()

    def __add__(self, other: "Times") -> "Times":
        both = Times(np.r_[self.times, other.times], np.r_[self.weights, other.weights])
        return both._compact()

    def cuts(self, runs: int) -> Array:
        """The first time of each run but the first. Equal times are never parted."""
        middles = (np.cumsum(self.weights) - self.weights / 2) / self.weights.sum()
        run_of = np.floor((middles * runs).round(9))
        return self.times[1:][np.diff(run_of) > 0]

    def _compact(self) -> "Times":
        times, codes = np.unique(self.times, return_inverse=True)
        kept = np.sort(np.argsort(mix(times))[:KEPT_TIMES])
        return Times(times[kept], np.bincount(codes, self.weights)[kept])
