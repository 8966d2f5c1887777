"""Which number a text spells, in a file of text or in a text column of any table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array

MISSING_WORDS = ("", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "?", "#N/A", "<NA>")
GAPS = " '\u2019\u00a0\u202f\u2009"  # spaces and apostrophes, which may set off thousands
MINUS = "\u2212"
PERCENT = "%"
WHOLE_WITH_ZEROS = r"^(-?(?:0|[1-9][0-9]*))\.0+$"  # such as 2.00
# A parser leaves the quotes on a field that starts with a space, as in `1, "a"`.
SPACE_BEFORE_QUOTES = r'^ +"([^"]*)" *$'

_SIGN = f"[-+{MINUS}]"
_GROUPERS = {".": f"[,{GAPS}]", ",": f"[.{GAPS}]"}  # by the decimal mark
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SGD|HKD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR"
_CURRENCY = f"(?:[A-Z]{{0,2}}[$]|[\u00a2-\u00a5\u0e3f\u20a0-\u20bf]|{_CODES})"
_SYMBOL = f"{PERCENT}|{_CURRENCY}"
# As ranges, since a pattern with the class of all letters takes 10 ms to compile.
_LETTERS = "A-Za-z°\u00b5\u00c0-\u1fff\u2100-\u214f\u3040-\ud7ff"
_WORD_UNIT = f"[{_LETTERS}][{_LETTERS}²³/.]{{0,11}}[23]?"
_DIGITS = f"{_SIGN}?[0-9.,][0-9.,{GAPS}]*?(?:[eE][-+]?[0-9]+)?"
_WITH_UNIT = (
    f"^(?:(?P<sign>{_SIGN}?)(?P<before>{_CURRENCY})[{GAPS}]?(?P<amount>{_DIGITS})"
    f"|(?P<measure>{_DIGITS})[{GAPS}]?(?P<after>{_SYMBOL}|{_WORD_UNIT}))$"
)
# Codes, ranks, times and multipliers: 4G, 2nd, 9 am and 1.2K. But 2L, 12V and 60W have units.
_NO_UNIT = "[0-9]([A-KM-UX-Zk]|st|nd|rd|th|bn|mn| ?(?i:[ap]m))$"
_ACCOUNTING = {
    rf"^\((.*{_CURRENCY}.*)\)$": r"-\1",
    rf"^({_CURRENCY}) *\((.*)\)$": r"-\1\2",
    rf"^({_CURRENCY}) *-$": r"\1 0",
}
_STARTS_AS_NUMBER = f"^{_CURRENCY}?[-+.,(0-9{MINUS}{GAPS}]|^(?i:true|false|inf|infinity)$"
_PLAIN = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"  # which Arrow's cast reads


def _number_pattern(mark: str) -> str:
    grouper = _GROUPERS[mark]
    grouped = f"[1-9][0-9]{{0,2}}({grouper}[0-9]{{2}})*({grouper}[0-9]{{3}})+"  # or 12,34,567
    fraction = "[.][0-9]*" if mark == "." else ",[0-9]+"  # "1." is a number, but "1," is not
    digits = f"([0-9]+|{grouped})({fraction})?|[{mark}][0-9]+"
    return f"^{_SIGN}?({digits}|(?i:inf|infinity))([eE][-+]?[0-9]+)?$"


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()))
_ANY_SYMBOL = re.compile(_SYMBOL)
_ANY_WORD_UNIT = re.compile(f"[{GAPS}]?{_WORD_UNIT}$")


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers."""

    decimal: str | None = None  # if unknown, each cell's own, and a point where both would fit
    unit: str | None = None  # which a cell may leave out; if unknown, any currency sign or %

    def takes(self, unit: str) -> bool:
        return not unit or (is_symbol(unit) if self.unit is None else unit == self.unit)


class Numbers(NamedTuple):
    values: Array  # NaN for a missing cell and for a word
    is_word: Array


@dataclass(frozen=True, eq=False)
class Numerals:
    """Cells of text, taken apart. True and false are 1 and 0."""

    words: pa.Array  # trimmed, and null where they spell a missing value
    digits: pa.Array  # without their units
    units: pa.Array  # empty for a bare number, and for a word
    fits_point: Array  # as the decimal mark
    fits_comma: Array

    @classmethod
    def of(cls, cells: pa.Array, missing: Sequence[str] = MISSING_WORDS) -> "Numerals":
        words = tidy(cells, missing)
        digits = words
        units = pa.repeat("", len(words))
        is_other = ~matches(words, _PLAIN, null=True)
        if is_other.any():
            if matches(words.filter(is_other), "[0-9]").any():
                digits, units = _without_units(words)
            digits = pc.coalesce(booleans(words).cast(pa.int8()).cast(pa.string()), digits)
        fits = [matches(digits, _PATTERNS[mark]) for mark in ".,"]
        return cls(words, digits, units, *fits)

    @property
    def is_present(self) -> Array:
        return _mask(self.words.is_valid())

    @property
    def is_number(self) -> Array:
        return self.fits_point | self.fits_comma

    @property
    def is_bare(self) -> Array:
        return self.is_number & _mask(pc.equal(self.units, ""))

    @property
    def is_doubtful(self) -> Array:
        """As 1,234 is, whose value depends on the decimal mark."""
        return self.fits_point & self.fits_comma & matches(self.digits, "[.,]")

    def numbers(self, notation: Notation) -> Numbers:
        values = np.full(len(self.words), np.nan)
        for mark in notation.decimal or ",.":
            fits = self.fits_point if mark == "." else self.fits_comma
            values[fits] = _parse(self.digits.filter(fits), mark)
        foreign = [unit for unit in self.units.unique().to_pylist() if not notation.takes(unit)]
        values[_mask(pc.is_in(self.units, pa.array(foreign, pa.string())))] = np.nan
        values[_mask(pc.equal(self.units, PERCENT))] /= 100
        return Numbers(values, np.isnan(values) & self.is_present)


def numbers_in(cells: pa.Array, notation: Notation) -> Numbers:
    if notation.decimal != "," and matches(cells, _PLAIN, null=True).all():
        values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return Numbers(values, np.zeros(len(cells), bool))
    return Numerals.of(cells).numbers(notation)


def are_surely_words(cells: pa.Array, missing: Sequence[str]) -> Array:
    """A quick test, which most text passes. No cell is null."""
    trimmed = pc.utf8_trim(pc.utf8_trim_whitespace(cells), '" ')
    is_missing = _mask(pc.is_in(trimmed, pa.array(missing, pa.string())))
    return ~(is_missing | matches(trimmed, _STARTS_AS_NUMBER))


def tidy(cells: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Trimmed text, null where it spells a missing value."""
    if pc.starts_with(cells, " ").true_count:
        cells = pc.replace_substring_regex(cells, SPACE_BEFORE_QUOTES, r"\1")
    words = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.is_in(words, pa.array(missing, pa.string())), None, words)


def booleans(words: pa.Array) -> pa.Array:
    """Null for any other word."""
    return pc.index_in(pc.ascii_lower(words), pa.array(["false", "true"])).cast(pa.bool_())


def with_borrowed_decimals(own: Mapping[str, str], columns: Iterable[str]) -> dict[str, str]:
    """If all columns that show a decimal mark show the same, these others have it too."""
    marks = set(own.values())
    return {**dict.fromkeys(columns, marks.pop()), **own} if len(marks) == 1 else dict(own)


def is_numeral(word: str) -> bool:
    """Whether it is a number, perhaps with a currency sign or a percent sign."""
    return _ANY_NUMBER.match(_ANY_SYMBOL.sub("", word).strip()) is not None


def is_measure(word: str) -> bool:
    """Whether it is a number with a unit that is a word."""
    digits, units = _ANY_WORD_UNIT.subn("", word, count=1)
    return bool(units) and is_numeral(digits) and not re.search(_NO_UNIT, word)


def is_symbol(unit: str) -> bool:
    return _ANY_SYMBOL.fullmatch(unit) is not None


def matches(words: pa.Array, pattern: str, null: bool = False) -> Array:
    return _mask(pc.match_substring_regex(words, pattern).fill_null(null))


def _without_units(words: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The digits and the units. A plural is one unit."""
    has_none = matches(words, f"{_ANY_NUMBER.pattern}|{_NO_UNIT}")  # the E3 of 1.2E3 is none
    signed = pc.if_else(has_none, None, words)
    for pattern, plain in _ACCOUNTING.items():
        signed = pc.replace_substring_regex(signed, pattern, plain)
    sign, before, amount, measure, after = pc.extract_regex(signed, _WITH_UNIT).flatten()
    digits = pc.binary_join_element_wise(sign, amount, measure, "")
    units = pc.binary_join_element_wise(before, after, "").fill_null("")
    return pc.coalesce(digits, words), pc.replace_substring_regex(units, "([a-z]{3})s$", r"\1")


def _parse(digits: pa.Array, mark: str) -> Array:
    """They are all numbers with this decimal mark."""
    digits = pc.replace_substring_regex(digits, rf"{_GROUPERS[mark]}|^\+", "")
    digits = pc.replace_substring(digits, MINUS, "-")
    digits = pc.replace_substring(digits, mark, ".")
    digits = pc.replace_substring_regex(digits, "(?i)(inf).*", r"\1")
    return digits.cast(pa.float64()).to_numpy()


def _mask(booleans: pa.Array) -> Array:
    return booleans.to_numpy(zero_copy_only=False)
