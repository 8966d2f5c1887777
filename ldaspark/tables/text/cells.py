"""Columns of text to numbers, booleans and names, never by a silent guess."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.errors import InputError, listing

# "class" is a number that names a class, "name" is trimmed text, "verbatim" is text as written.
CellKind: TypeAlias = Literal["number", "class", "boolean", "name", "verbatim"]
ARROW_TYPES = {
    "number": pa.float64(),
    "class": pa.float64(),
    "boolean": pa.bool_(),
    "name": pa.string(),
    "verbatim": pa.string(),
}

# A parser leaves the quotes on a field that starts with a space, as in `1, "a"`.
SPACE_BEFORE_QUOTES = r'^ +"([^"]*)" *$'

_MANY_WORDS = 5  # different ones among the numbers of a column,
_MANY_WORDS_SHARE = 0.1  # or this share of its different values

_SIGN = "[-+\u2212]"
_GAPS = " '\u2019\u00a0\u202f\u2009"  # spaces and apostrophes, which may set off thousands
_GROUPERS = {".": f"[,{_GAPS}]", ",": f"[.{_GAPS}]"}  # by the decimal mark


def _number_pattern(mark: str) -> str:
    grouper = _GROUPERS[mark]
    grouped = f"[1-9][0-9]{{0,2}}({grouper}[0-9]{{2}})*({grouper}[0-9]{{3}})+"  # or 12,34,567
    fraction = "[.][0-9]*" if mark == "." else ",[0-9]+"  # "1." is a number, but "1," is not
    digits = f"([0-9]+|{grouped})({fraction})?|[{mark}][0-9]+"
    return f"^{_SIGN}?({digits}|(?i:inf|infinity))([eE][-+]?[0-9]+)?$"


_PATTERNS = {mark: _number_pattern(mark) for mark in ".,"}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()))
_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd]"
_UNIT = f"%|{_CURRENCY}"
# As a double, such a label would lose a leading zero or some digits.
_CODE = r"^[-+]?(0[0-9]|[0-9]{16,}$)|(?i:inf)"


@dataclass(frozen=True)
class CellReader:
    """Converts the columns of one table."""

    missing: Sequence[str]
    decimals: Mapping[str, str]  # each column's decimal mark, where the sample or the user told it
    point_is_usual: bool  # 1.234 is a fraction unless shown otherwise; not so among semicolons

    def convert(self, cells: pa.Array, kind: CellKind, column: str, path: str) -> pa.Array:
        """A column of text in the type of its kind. `column` and `path` are for messages."""
        if kind == "verbatim":
            return pc.if_else(pc.equal(cells, ""), None, cells)
        words = tidy(cells, self.missing)
        if kind == "name":  # where 1.0 is 1
            return pc.replace_substring_regex(words, r"^(-?(0|[1-9][0-9]*))\.0+$", r"\1")
        values = _booleans(words) if kind == "boolean" else self._numbers(words, column, path)
        if kind == "class":
            values = pc.if_else(_matches(words, _CODE), None, values)
        if values.null_count > words.null_count:
            strays = words.filter(pc.and_(values.is_null(), words.is_valid()))
            raise StrayWordError(path, column, strays[0].as_py(), kind)
        return values

    def _numbers(self, words: pa.Array, column: str, path: str) -> pa.Array:
        """Null where a word is no number."""
        extracted = pc.extract_regex(words, f"(?P<unit>{_UNIT})").drop_null().field(0)
        units = pc.unique(extracted).to_pylist()
        if len(units) > 1:
            raise InputError(f"{path}: column {column!r} mixes the units {listing(units)}.")
        if not units:
            return self._plain_numbers(words, column, path)
        values = self._plain_numbers(without_units(words), column, path)
        return pc.if_else(pc.ends_with(words, "%"), pc.divide(values, 100), values)

    def _plain_numbers(self, words: pa.Array, column: str, path: str) -> pa.Array:
        if column in self.decimals:
            return _parse(words, self.decimals[column])
        by_point = _parse(words, ".")
        by_comma = _parse(words, ",")
        doubtful = pc.not_equal(by_point, by_comma)
        if self.point_is_usual:
            doubtful = pc.and_(doubtful, pc.match_substring(words, ","))
        examples = words.filter(doubtful)
        if len(examples):
            raise InputError(
                f"{path}: in column {column!r}, {examples[0].as_py()!r} could have a decimal mark "
                "or a thousands separator. Settle it with --decimal . or --decimal ,"
            )
        return pc.coalesce(by_point, by_comma)


class StrayWordError(InputError):
    """A word in a column of numbers or booleans. Its arguments: where, column, word and kind."""

    @property
    def text(self) -> str:
        return str(self.args[2])

    def __str__(self) -> str:
        where, column, word, kind = self.args
        if kind == "class":
            remedy = "Pass --text-label to read all labels as text."
        else:
            remedy = (
                "Mend it, declare it with --missing, or leave the column out with --exclude. "
                "A column of codes belongs in --categorical."
            )
        expected = "true and false" if kind == "boolean" else "numbers"
        return f"{where}: column {column!r} holds {expected}, but also {word[:60]!r}. {remedy}"


def without_units(words: pa.Array) -> pa.Array:
    """Amounts and percentages as bare numbers. An amount in brackets is negative."""
    if not _count(_matches(words, _UNIT)):
        return words
    words = pc.replace_substring_regex(words, rf"^\((.*{_CURRENCY}.*)\)$", r"-\1")
    words = pc.replace_substring_regex(words, f"^({_SIGN}?){_CURRENCY}[{_GAPS}]?", r"\1")
    return pc.replace_substring_regex(words, f"[{_GAPS}]?({_UNIT})$", "")


def tidy(cells: pa.Array, missing: Sequence[str]) -> pa.Array:
    """Trimmed text, null where it spells a missing value."""
    words = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, SPACE_BEFORE_QUOTES, r"\1"))
    return pc.if_else(pc.is_in(words, pa.array(missing, pa.string())), None, words)


def is_numeral(word: str) -> bool:
    return _ANY_NUMBER.match(re.sub(_UNIT, "", word).strip()) is not None


def kind_of(words: pa.Array) -> CellKind:
    """What most of a sampled column is. A few stray words do not make it text."""
    present = len(words) - words.null_count
    if not present:
        return "name"
    numbers = _count(_matches(without_units(words), _ANY_NUMBER.pattern))
    if 2 * numbers >= present:
        return "number"
    return "boolean" if _booleans(words).null_count == words.null_count else "name"


def first_stray(words: pa.Array) -> str | None:
    """A word that is no number, if a sampled column has one."""
    strays = _strays(words)
    return str(strays[0].as_py()) if len(strays) else None


def code_word(words: pa.Array) -> str | None:
    """A word of a sampled column of numbers, if its words are too many for mistakes or markers.

    Then it holds codes, such as tickets 'PC 17599' or a count '3+'.
    """
    strays = _strays(words)
    if len(strays) < 2:
        return None
    different = len(strays.unique())
    are_many = different >= _MANY_WORDS or different >= _MANY_WORDS_SHARE * len(words.unique())
    return str(strays[0].as_py()) if are_many else None


def _strays(words: pa.Array) -> pa.Array:
    return words.filter(pc.invert(_matches(without_units(words), _ANY_NUMBER.pattern)))


def label_kind_of(words: pa.Array) -> CellKind:
    """Labels are numbers only if all are, and none would change by becoming one."""
    kind = kind_of(words)
    if kind != "number":
        return kind
    plain = pc.and_not(_matches(words, _ANY_NUMBER.pattern), _matches(words, _CODE))
    return "class" if _count(plain) == len(words) - words.null_count else "name"


def decimal_marks(columns: Mapping[str, pa.Array]) -> dict[str, str]:
    """Each column's mark: by its own cells that fit only one, else by the other columns'."""
    marks = {}
    for name, words in columns.items():
        bare = without_units(words)
        fits_point = _matches(bare, _PATTERNS["."])
        fits_comma = _matches(bare, _PATTERNS[","])
        only_point = _count(pc.and_not(fits_point, fits_comma))
        only_comma = _count(pc.and_not(fits_comma, fits_point))
        if only_point != only_comma:
            marks[name] = "." if only_point > only_comma else ","
    seen = set(marks.values())
    return dict.fromkeys(columns, seen.pop()) if len(seen) == 1 else marks


def _parse(words: pa.Array, mark: str) -> pa.Array:
    """Doubles, or null where a word is no number with this decimal mark."""
    numbers = pc.if_else(_matches(words, _PATTERNS[mark]), words, None)
    numbers = pc.replace_substring_regex(numbers, rf"{_GROUPERS[mark]}|^\+", "")
    numbers = pc.replace_substring(numbers, "\u2212", "-")
    numbers = pc.replace_substring(numbers, mark, ".")
    numbers = pc.replace_substring_regex(numbers, "(?i)(inf).*", r"\1")
    return numbers.cast(pa.float64())


def _booleans(words: pa.Array) -> pa.Array:
    return pc.index_in(pc.utf8_lower(words), pa.array(["false", "true"])).cast(pa.bool_())


def _matches(words: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(words, pattern)


def _count(mask: pa.Array) -> int:
    return int(mask.true_count)
