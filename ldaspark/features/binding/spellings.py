"""Whether a column of text holds numbers, from all its cells and in bounded memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import add_by_key
from ldaspark.tables.numerals import (
    PERCENT,
    Notation,
    Numerals,
    are_surely_words,
    is_symbol,
    matches,
)

_MOST_FORMS = 50  # cells of the rarer ones are words in any case
_MOST_EXAMPLES = 500
_LONGEST_EXAMPLE = 60
# Words are few while they are under a tenth of the different values, and either
_FEW_DIFFERENT = 5  # under so many,
FEW_SHARE = 0.05  # or in at most this share of the cells.


class _Form(NamedTuple):
    unit: str
    marks: str  # the decimal marks that it fits, or "?" for either with another value by each
    is_padded: bool = False  # with zeros in front, as a code may be


_WORD = _Form("", "")
_MARKS = np.array(["", ".", ",", ".,", "?"])


@dataclass(frozen=True)
class _Cells:
    count: int = 0
    examples: tuple[str, ...] = ()  # the least of the different ones

    def __add__(self, other: "_Cells") -> "_Cells":
        examples = sorted({*self.examples, *other.examples})[:_MOST_EXAMPLES]
        return _Cells(self.count + other.count, tuple(examples))


@dataclass(frozen=True)
class Spellings:
    """The forms of the cells that are not missing. ``a + b`` has the cells of both."""

    forms: Mapping[_Form, _Cells]
    decimal: str | None = None  # if the user or the other columns say

    @classmethod
    def of(cls, column: pa.Array, missing: Sequence[str]) -> "Spellings":
        column = column.drop_null()
        is_word = are_surely_words(column, missing)
        words = pc.utf8_slice_codeunits(column.filter(is_word), 0, _LONGEST_EXAMPLE)
        plainly = cls({_WORD: _Cells(len(words), _least(words.unique()))} if len(words) else {})
        return plainly if is_word.all() else plainly + cls._of(column.filter(~is_word), missing)

    @classmethod
    def _of(cls, column: pa.Array, missing: Sequence[str]) -> "Spellings":
        values, counts = pc.value_counts(column).flatten()
        numerals = Numerals.of(values, missing)
        marks = np.where(numerals.is_doubtful, 4, numerals.fits_point + 2 * numerals.fits_comma)
        parts = {
            "unit": pc.if_else(numerals.is_number, numerals.units, ""),
            "marks": pa.array(_MARKS).take(marks),
            "is_padded": numerals.is_number & matches(numerals.digits, "^0[0-9]"),
        }
        examples = pc.utf8_slice_codeunits(numerals.words, 0, _LONGEST_EXAMPLE)
        cells = pa.table({**parts, "count": counts, "example": examples}).drop_null()
        groups = cells.group_by(list(parts), use_threads=False)
        by_form = groups.aggregate([("count", "sum"), ("example", "distinct")])
        forms = {}
        for row, form in enumerate(by_form.select(list(parts)).to_pylist()):
            least = _least(by_form["example_distinct"][row].values)
            forms[_Form(**form)] = _Cells(by_form["count_sum"][row].as_py(), least)
        return cls(_commonest(forms))

    def __add__(self, other: "Spellings") -> "Spellings":
        return Spellings(_commonest(add_by_key(self.forms, other.forms)))

    @property
    def is_empty(self) -> bool:
        return not self.forms

    @property
    def is_mostly_numbers(self) -> bool:
        return 0 < self._numbers.count >= self._words.count

    @property
    def is_numeric(self) -> bool:
        """Whether any words are few enough for markers and mistakes, and so are no codes."""
        words = self._words.count
        is_single = words < min(2, self._numbers.count)
        is_rare = words <= FEW_SHARE * (words + self._numbers.count)
        has_mistakes = is_rare and (self._has_few_kinds_of_word or self._has_countless_numbers)
        return self.is_mostly_numbers and (is_single or has_mistakes or self.has_only_markers)

    @property
    def has_only_markers(self) -> bool:
        """Beside its numbers. They may stand in most of the cells."""
        return self._has_few_kinds_of_word and self.has_few_words

    @property
    def has_few_words(self) -> bool:
        """Different ones."""
        return len(self._words.examples) < _FEW_DIFFERENT

    @property
    def numbers(self) -> int:
        """How many cells are."""
        return self._numbers.count

    @property
    def own_decimal(self) -> str | None:
        """The commoner mark among the numbers that fit only one."""
        points = self._count(marks=".")
        commas = self._count(marks=",")
        return None if points == commas else "." if points > commas else ","

    @cached_property
    def notation(self) -> Notation:
        """The commonest unit. One that is a word must be in most of the numbers."""
        units = sorted({form.unit for form in self.forms} - {""})
        unit = max(units, key=lambda unit: self._count(unit=unit), default="")
        bare = self._count(unit="") - self._count(marks="")
        is_usual = is_symbol(unit) or self._count(unit=unit) > bare
        return Notation(self.decimal or self.own_decimal, unit if is_usual else "")

    @property
    def word(self) -> str | None:
        return next(iter(self._words.examples), None)

    @property
    def lacks_some_percent_signs(self) -> bool:
        bare = [self.forms[form] for form in self.forms if form.marks and not form.unit]
        is_zero = all(not cell.strip("0.,") for cells in bare for cell in cells.examples)
        return self.notation.unit == PERCENT and not is_zero

    @property
    def mixes_units(self) -> bool:
        units = {form.unit for form in self.forms} - {""}
        return _WORD not in self.forms and len(units) > 1 and all(map(is_symbol, units))

    @property
    def doubtful(self) -> str | None:
        """A number that could have either decimal mark, where nothing says which.

        Money has no three decimals, so there it is a point that is in doubt, and else a comma.
        """
        for form, cells in sorted(self.forms.items()):
            mark = "." if is_symbol(form.unit) and form.unit != PERCENT else ","
            if form.marks == "?" and not self.notation.decimal:
                return next((cell for cell in cells.examples if mark in cell), None)
        return None

    @property
    def padded(self) -> str | None:
        """A whole number with a zero in front."""
        cells = self.forms.get(_Form("", ".,", is_padded=True))
        return cells.examples[0] if cells else None

    @property
    def _has_few_kinds_of_word(self) -> bool:
        different = len(self._words.examples)
        return 10 * different < different + len(self._numbers.examples)

    @property
    def _has_countless_numbers(self) -> bool:
        return len(self._numbers.examples) == _MOST_EXAMPLES

    @cached_property
    def _numbers(self) -> _Cells:
        return sum((self.forms[form] for form in self.forms if self._is_number(form)), _Cells())

    @cached_property
    def _words(self) -> _Cells:
        return sum((self.forms[form] for form in self.forms if not self._is_number(form)), _Cells())

    def _is_number(self, form: _Form) -> bool:
        fits_mark = form.marks == "?" or (self.notation.decimal or "") in form.marks
        return bool(form.marks) and fits_mark and self.notation.takes(form.unit)

    def _count(self, **wanted: str) -> int:
        forms = self.forms.items()
        return sum(cells.count for form, cells in forms if wanted.items() <= form._asdict().items())


def _least(different: pa.Array) -> tuple[str, ...]:
    return tuple(different.take(pc.bottom_k_unstable(different, _MOST_EXAMPLES)).to_pylist())


def _commonest(forms: Mapping[_Form, _Cells]) -> Mapping[_Form, _Cells]:
    if len(forms) <= _MOST_FORMS:
        return forms
    in_order = sorted(forms, key=lambda form: -forms[form].count)
    kept = {form: forms[form] for form in in_order[: _MOST_FORMS - 1]}
    rest = [forms[form] for form in in_order[_MOST_FORMS - 1 :]]
    examples = tuple(example for cells in rest for example in cells.examples)
    others = _Cells(sum(cells.count for cells in rest), examples) + _Cells()
    return add_by_key(kept, {_WORD: others})
