"""Which columns of a delimited file hold nothing but numbers, so that the parser can read those.

That is only a shortcut: any other column is read as text, whose meaning `features` settles.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from operator import add

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.tables.csv.cells import CODE, CellKind
from ldaspark.tables.numerals import Numerals, booleans, matches


@dataclass(frozen=True)
class CellCounts:
    """Of one column. ``a + b`` counts the cells of both."""

    present: int
    booleans: int
    numbers: int  # with or without a unit
    bare: int
    codes: int
    only_point: int  # numbers that no other decimal mark fits
    only_comma: int

    def __add__(self, other: "CellCounts") -> "CellCounts":
        return CellCounts(*map(add, astuple(self), astuple(other)))

    def kind(self, decimal: str | None) -> CellKind:
        misfits = {".": self.only_comma, ",": self.only_point, None: 0}[decimal]
        if self.present == self.booleans > 0:
            return "boolean"
        return "number" if self.present == self.bare > 0 and not misfits else "text"

    def label_kind(self, decimal: str | None) -> CellKind:
        """Labels are numbers only if all are, and none would change by becoming one."""
        kind = self.kind(decimal)
        if kind == "number" and not (self.codes or self.booleans):
            return "class"
        return "boolean" if kind == "boolean" else "name"


def count_cells(rows: pa.Table, missing: Sequence[str]) -> dict[str, CellCounts]:
    """Of columns of text. They are taken end to end, since there may be thousands."""
    chunks = [chunk for column in rows.columns for chunk in column.chunks]
    numerals = Numerals.of(pa.chunked_array(chunks, pa.string()).combine_chunks(), missing)
    masks = [
        numerals.is_present,
        booleans(numerals.words).is_valid().to_numpy(zero_copy_only=False),
        numerals.is_number,
        numerals.is_bare,
        matches(numerals.words, CODE),
        numerals.fits_point & ~numerals.fits_comma,
        numerals.fits_comma & ~numerals.fits_point,
    ]
    counts: Array = np.reshape(masks, (len(masks), rows.num_columns, len(rows))).sum(axis=2)
    by_column = zip(rows.column_names, counts.T.tolist(), strict=True)
    return {name: CellCounts(*own) for name, own in by_column}


def own_decimals(counts: Mapping[str, CellCounts]) -> dict[str, str]:
    """The marks of the columns that have numbers which fit only one."""
    return {
        name: "." if own.only_point > own.only_comma else ","
        for name, own in counts.items()
        if 2 * own.numbers >= own.present and own.only_point != own.only_comma
    }
