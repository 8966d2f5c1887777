"""The columns that a pass reads, and a batch of them in named parts.

A batch has the numbers, the categories and the segments' columns, and then any others. Its names
mean nothing, since Spark cannot tell all names apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from ldaspark.core.data import Label
from ldaspark.features.layout import Layout


class Inputs(NamedTuple):
    numbers: pa.RecordBatch  # a column for each, or one that packs them all
    categories: list[pa.Array]
    segments: list[pa.Array]

    @classmethod
    def of(cls, batch: pa.RecordBatch, layout: Layout) -> "Inputs":
        numbers, keyed = split_off(batch, len(layout.keyed))
        columns = iter(keyed.columns)
        categories = []
        for name in layout.levels:
            column = pa.nulls(len(batch), pa.string()) if name in layout.absent else next(columns)
            date = layout.dates.get(name)
            categories.append(date.levels_of(column) if date else column)
        return cls(numbers, categories, list(columns))


class Rows(NamedTuple):
    inputs: pa.RecordBatch  # of the layout
    label: pa.Array
    weight: pa.Array | None
    fold: pa.Array | None
    group: pa.Array | None
    segments: list[pa.Array]


@dataclass(frozen=True)
class Roles:
    """The columns of labelled rows, and how they are read."""

    layout: Layout
    label: str
    weight: str | None = None
    fold: str | None = None
    group: str | None = None
    is_in_time: bool = False  # the group's column holds times
    groups_copies: bool = False  # in place of such a column
    segments: Sequence[str] = ()
    relative: bool | None = None  # as on a block
    sparse: bool = False  # blocks may be sparse
    classes: Sequence[Label] | None = None  # of a model, which a label may spell otherwise
    is_stream: bool = False  # so no row may spoil the others

    @property
    def extras(self) -> list[str]:
        """The columns after the layout's."""
        names = (self.label, self.weight, self.fold, self.group, *self.segments)
        return [name for name in names if name is not None]

    def rows_of(self, batch: pa.RecordBatch) -> Rows:
        inputs, extras = split_off(batch, len(self.extras))
        columns = iter(extras.columns)
        return Rows(
            inputs=inputs,
            label=next(columns),
            weight=next(columns) if self.weight else None,
            fold=next(columns) if self.fold else None,
            group=next(columns) if self.group else None,
            segments=list(columns),
        )


def split_off(batch: pa.RecordBatch, last: int) -> tuple[pa.RecordBatch, pa.RecordBatch]:
    """All but the last so many columns, and those."""
    if not last:
        return batch, batch.select([])
    first = batch.num_columns - last
    return batch.select(range(first)), batch.select(range(first, batch.num_columns))
