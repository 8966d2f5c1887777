"""Which rows cannot be used, and why."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.errors import counted
from ldaspark.features.layout import Layout

Fault: TypeAlias = tuple[str, str]  # a column, and what is wrong in it

MISSING = "a null or NaN"
INFINITE = "an infinity"
NEGATIVE = "a negative weight"
UNSEEN = "an unseen level"
FILL_MISSING = "fillMissing=True (--fill-missing)"

_MOST_DESCRIBED = 6


@dataclass(frozen=True)
class FaultCounts:
    """The number of rows with each fault. False if there is none."""

    rows: Counter[Fault] = field(default_factory=Counter)
    unseen: Mapping[str, str] = field(default_factory=dict)  # by column, the first such level

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __add__(self, other: "FaultCounts") -> "FaultCounts":
        unseen = dict(self.unseen)
        for column, level in other.unseen.items():
            unseen[column] = min(level, unseen.get(column, level))
        return FaultCounts(self.rows + other.rows, unseen)

    def can_be_filled(self, layout: Layout) -> bool:
        """Whether fills, which this layout lacks, would mend some."""
        columns = {column for column, what in self.rows if what in (MISSING, UNSEEN)}
        return not layout.fills and not columns.isdisjoint(layout.inputs)

    def describe(self, with_counts: bool = True) -> str:
        """The commonest, in words."""
        commonest_first = sorted(self.rows, key=lambda fault: (-self.rows[fault], fault))
        parts = []
        for column, what in commonest_first[:_MOST_DESCRIBED]:
            where = f" in {counted(self.rows[column, what], 'row')}" if with_counts else ""
            example = f", such as {self.unseen[column][:60]!r}" if what == UNSEEN else ""
            parts.append(f"column {column!r} has {what}{where}{example}")
        if len(self.rows) > _MOST_DESCRIBED:
            parts.append(f"and {len(self.rows) - _MOST_DESCRIBED} more")
        return "; ".join(parts)

    def scoring_remedy(self, layout: Layout) -> str:
        """A sentence to append, or nothing."""
        remedy = f" A model that is fitted with {FILL_MISSING} scores such rows."
        return remedy if self.can_be_filled(layout) else ""


class RowFaults:
    """The faults in a run of rows, each with a mask of the rows that have it. False if none."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self.masks: dict[Fault, Array] = {}
        self.unseen: dict[str, str] = {}  # as on `FaultCounts`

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
        taken.unseen = self.unseen
        for (column, what), mask in self.masks.items():
            taken.note(column, what, mask[rows])
        return taken

    @property
    def valid(self) -> Array:
        """The mask of the rows that have none."""
        return ~reduce(np.logical_or, self.masks.values(), np.zeros(self._rows, dtype=bool))

    @property
    def counts(self) -> FaultCounts:
        rows = Counter({fault: int(mask.sum()) for fault, mask in self.masks.items()})
        return FaultCounts(rows, self.unseen)
