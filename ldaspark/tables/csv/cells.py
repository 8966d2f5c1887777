"""Cells of a text file in the types of their columns, never by a silent guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.errors import InputError
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.records import LineError
from ldaspark.tables.numerals import WHOLE_WITH_ZEROS, Notation, Numerals, booleans, matches, tidy
from ldaspark.tables.source import Role

CellKind: TypeAlias = Literal[
    "number",  # bare numbers, and anything else is refused
    "class",  # the same, but a number must not change by becoming a double
    "boolean",
    "numerals",  # a model's feature, as doubles if that is quick and otherwise as text
    "amount",  # that feature as it passes through: doubles, with null for a word
    "text",  # trimmed
    "name",  # of a class or a group: trimmed text that may spell a missing value
    "verbatim",
]
ARROW_TYPES = {
    "number": pa.float64(),
    "class": pa.float64(),
    "boolean": pa.bool_(),
    "numerals": pa.string(),
    "amount": pa.float64(),
    "text": pa.string(),
    "name": pa.string(),
    "verbatim": pa.string(),
}
KINDS_BY_ROLE: dict[Role, CellKind] = {
    "number": "number",
    "feature": "numerals",
    "level": "text",
    "label": "name",
    "text label": "name",
}
# As a double, such a label would lose a leading zero or some digits.
CODE = r"^[-+]?(0[0-9]|[0-9]{16,}$)|(?i:inf)"


class MisfitError(InputError):
    """A cell does not suit what the sample said of its column, which all the rows could mend."""


class StrayWordError(LineError, MisfitError):
    """A word in a column of numbers or booleans."""

    def __init__(self, path: str, column: str, word: str, kind: CellKind) -> None:
        if kind == "class":
            remedy = "Pass --text-label to read all labels as text."
        else:
            remedy = "Mend it, or declare it with --missing."
        expected = "true and false" if kind == "boolean" else "numbers"
        fault = f": column {column!r} holds {expected}, but also {word[:60]!r}."
        super().__init__(path, fault, remedy, word)


@dataclass(frozen=True)
class CellReader:
    """Converts the columns of one table."""

    options: TextOptions
    decimals: Mapping[str, str]  # each column's decimal mark, where the sample or the user told it
    point_is_usual: bool  # 1.234 is a fraction unless shown otherwise; not so among semicolons
    notations: Mapping[str, Notation] = field(default_factory=dict)  # of a layout's numbers

    def convert(self, cells: pa.Array, kind: CellKind, column: str, path: str) -> pa.Array:
        """A column of text in the type of its kind. `column` and `path` are for messages."""
        if kind == "verbatim":
            return pc.if_else(pc.equal(cells, ""), None, cells)
        if kind == "name":  # where 1.0 is 1
            words = tidy(cells, self.options.missing)
            return pc.replace_substring_regex(words, WHOLE_WITH_ZEROS, r"\1")
        if kind in ("text", "numerals"):
            words = tidy(cells, self._declared_missing)
            if kind == "numerals" and not self._notation(column).decimal:
                self._check_no_doubt(Numerals.of(words), column, path)
            return words

        numerals = Numerals.of(cells, self.options.missing)
        if kind == "boolean":
            values = booleans(numerals.words)
        else:
            values = self._numbers(numerals, kind, column, path)
        if values.null_count > numerals.words.null_count and kind != "amount":
            strays = numerals.words.filter(values.is_null()).drop_null()
            raise StrayWordError(path, column, strays[0].as_py(), kind)
        return values

    def likely_decimal(self, column: str) -> str | None:
        return self._notation(column).decimal or ("." if self.point_is_usual else None)

    @property
    def _declared_missing(self) -> Sequence[str]:
        """Whether a word such as NA is a level depends on the model, so the reader leaves it."""
        return [word for word in ("", *self.options.also_missing) if word in self.options.missing]

    def _notation(self, column: str) -> Notation:
        return self.notations.get(column) or Notation(self.decimals.get(column))

    def _numbers(self, numerals: Numerals, kind: CellKind, column: str, path: str) -> pa.Array:
        """Null where a cell is none."""
        notation = self._notation(column)
        if not notation.decimal:
            self._check_no_doubt(numerals, column, path)
        values, _ = numerals.numbers(notation)
        if kind != "amount":
            values[~numerals.is_bare] = np.nan
        if kind == "class":
            values[matches(numerals.words, f"{CODE}|(?i:true|false)")] = np.nan
        return pa.array(values, from_pandas=True)

    def _check_no_doubt(self, numerals: Numerals, column: str, path: str) -> None:
        is_doubtful = numerals.is_doubtful
        if self.point_is_usual:
            is_doubtful &= numerals.is_bare & matches(numerals.digits, ",")
        if is_doubtful.any():
            example = numerals.words.filter(is_doubtful)[0].as_py()
            raise MisfitError(
                f"{path}: in column {column!r}, {example!r} could have a decimal mark or a "
                "thousands separator.",
                "Settle it with --decimal . or --decimal ,",
            )
