"""Which rows cannot be used, and why."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array
from ldaspark.errors import counted
from ldaspark.features.layout import Layout
from ldaspark.features.values import level_texts

Fault: TypeAlias = tuple[str, str]  # a column, and what is wrong in it

MISSING = "a null or NaN"
WORD = "a word for a number"
INFINITE = "an infinity"
HUGE = "a number too large to square"
NEGATIVE = "a negative weight"
UNSEEN = "an unseen level"
UNSEEN_SEGMENT = "an unseen segment"
MISSING_WORD = "a word for a missing value"
FILL_MISSING = "fillMissing=True (--fill-missing)"

_MOST_DESCRIBED = 6
_MOST_EXAMPLES = 5


@dataclass
class FaultCounts:
    """The number of rows with each fault. False if there is none."""

    rows: Counter[Fault] = field(default_factory=Counter)
    examples: dict[Fault, list[str]] = field(default_factory=dict)  # the least such values

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __add__(self, other: "FaultCounts") -> "FaultCounts":
        both = FaultCounts(self.rows + other.rows, dict(self.examples))
        for fault, examples in other.examples.items():
            both.examples[fault] = _least([*examples, *self.examples.get(fault, ())])
        return both

    def note(self, column: str, what: str, rows: int, values: pa.Array | None = None) -> None:
        if rows:
            self.rows[column, what] += int(rows)
        if rows and values is not None:
            earlier = self.examples.get((column, what), ())
            self.examples[column, what] = _least([*earlier, *_examples_of(values)])

    def by_column(self, *kinds: str) -> dict[str, int]:
        """Of these faults together, or else of all."""
        counts: Counter[str] = Counter()
        for (column, what), count in self.rows.items():
            if what in kinds or not kinds:
                counts[column] += count
        return dict(counts)

    def examples_of(self, kind: str) -> dict[str, list[str]]:
        """By column."""
        examples = sorted(self.examples.items())
        return {column: values for (column, what), values in examples if what == kind}

    def can_be_filled(self, layout: Layout) -> bool:
        """Whether fills, which this layout lacks, would mend some."""
        columns = self.by_column(MISSING, WORD, UNSEEN).keys()
        return not layout.fills and not columns.isdisjoint(layout.inputs)

    def describe(self, with_counts: bool = True) -> str:
        """The commonest, in words."""
        commonest_first = sorted(self.rows, key=lambda fault: (-self.rows[fault], fault))
        parts = []
        for column, what in commonest_first[:_MOST_DESCRIBED]:
            where = f" in {counted(self.rows[column, what], 'row')}" if with_counts else ""
            examples = self.examples.get((column, what))
            example = f", such as {examples[0]!r}" if examples else ""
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
        self.examples: dict[Fault, list[str]] = {}  # as on `FaultCounts`

    def __bool__(self) -> bool:
        return bool(self.masks)

    def note(self, column: str, what: str, mask: Array, values: pa.Array | None = None) -> None:
        """`values` has a value for each row."""
        if not mask.any():
            return
        self.masks[column, what] = self.masks.get((column, what), False) | mask
        if values is not None:
            self.examples[column, what] = _examples_of(values.filter(mask))

    def include(self, other: "RowFaults") -> None:
        for (column, what), mask in other.masks.items():
            self.note(column, what, mask)

    def take(self, rows: slice) -> "RowFaults":
        taken = RowFaults(rows.stop - rows.start)
        taken.examples = self.examples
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
        return FaultCounts(rows, self.examples)


def _examples_of(values: pa.Array) -> list[str]:
    texts = level_texts(pc.unique(values)).drop_null()
    least = texts.take(pc.bottom_k_unstable(texts, _MOST_EXAMPLES))
    return [text[:60] for text in least.to_pylist()]


def _least(examples: Iterable[str]) -> list[str]:
    return sorted(set(examples))[:_MOST_EXAMPLES]
