"""Which rows cannot be used, and why."""

from collections import Counter
from functools import reduce
from typing import TypeAlias

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.errors import counted

Fault: TypeAlias = tuple[str, str]  # a column, and what is wrong in it
FaultCounts: TypeAlias = Counter[Fault]  # the number of rows with each

MISSING = "a null or NaN"
INFINITE = "an infinity"
NEGATIVE = "a negative weight"


class RowFaults:
    """The faults in a run of rows, each with a mask of the rows that have it. False if none."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self.masks: dict[Fault, Array] = {}

    def __bool__(self) -> bool:
        return bool(self.masks)

    def note(self, column: str, what: str, mask: Array) -> None:
        if mask.any():
            self.masks[column, what] = self.masks.get((column, what), False) | mask

    def include(self, other: "RowFaults") -> None:
        for (column, what), mask in other.masks.items():
            self.note(column, what, mask)

    def take(self, rows: slice) -> "RowFaults":
        taken = RowFaults(rows.stop - rows.start)
        for (column, what), mask in self.masks.items():
            taken.note(column, what, mask[rows])
        return taken

    @property
    def valid(self) -> Array:
        """The mask of the rows that have none."""
        return ~reduce(np.logical_or, self.masks.values(), np.zeros(self._rows, dtype=bool))

    @property
    def counts(self) -> FaultCounts:
        return Counter({fault: int(mask.sum()) for fault, mask in self.masks.items()})


def describe_faults(counts: FaultCounts, most: int = 6) -> str:
    """The commonest, in words."""
    commonest_first = sorted(counts, key=lambda fault: (-counts[fault], fault))
    parts = [
        f"column {column!r} has {what} in {counted(counts[column, what], 'row')}"
        for column, what in commonest_first[:most]
    ]
    if len(counts) > most:
        parts.append(f"and {len(counts) - most} more")
    return "; ".join(parts)
