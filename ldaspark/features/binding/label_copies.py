"""Finding columns that are the label under other names, such as a `StringIndexer`'s input."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label

_MOST_CLASSES = 10_000  # more are likely an id, with which every column goes one to one
_LEAST_REPEATS = 8  # rows beyond one a class; with fewer, a column could agree by chance
_FIRST_ROWS = 100  # which rule out nearly every column


@dataclass(frozen=True)
class LabelCopies:
    """The columns with one value for each class so far. ``a + b`` is of the rows of both."""

    values: Mapping[str, Mapping[Label, Hashable]]

    @classmethod
    def of(
        cls, names: Sequence[str], cells: Array, classes: Sequence[Label], codes: Array
    ) -> "LabelCopies":
        """`cells` has a column for each name, in which equal values are equal numbers."""
        present, first_rows, positions = np.unique(codes, return_index=True, return_inverse=True)
        if len(present) > _MOST_CLASSES:
            return cls({})
        usual = cells[first_rows]
        columns = np.flatnonzero((cells[:_FIRST_ROWS] == usual[positions[:_FIRST_ROWS]]).all(0))
        agree = (cells[:, columns] == usual[:, columns][positions]).all(axis=0)
        labels = [classes[code] for code in present]
        values = {names[each]: usual[:, each].tolist() for each in columns[agree]}
        return cls({name: dict(zip(labels, own, strict=True)) for name, own in values.items()})

    def __add__(self, other: "LabelCopies") -> "LabelCopies":
        values = {}
        for name in self.values.keys() & other.values.keys():
            both = {**other.values[name], **self.values[name]}
            if other.values[name].items() <= both.items() and len(both) <= _MOST_CLASSES:
                values[name] = both
        return LabelCopies(values)

    def names(self, rows: int) -> set[str]:
        """Of those whose values differ between the classes."""
        return {
            name
            for name, own in self.values.items()
            if 1 < len(set(own.values())) == len(own) <= rows - _LEAST_REPEATS
        }
