"""Which level a value is, in SQL."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import product
from typing import TypeGuard

import numpy as np
import pyarrow as pa

from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.features.layout import INVALID, MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.features.values import LARGEST_EXACT, as_number, level_texts, same_truths

_MOST_EXPONENT = 300
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"\d\d:\d\d:\d\d")
_ZEROS = ("", ".000", ".000000")


class LevelSql:
    """It follows `features.values.level_codes`."""

    def __init__(self, sql: SqlDialect, layout: Layout, name: str, column: str, index: int) -> None:
        self._sql = sql
        self._column = column
        self._type_name = layout.types.get(name, "")  # at the fit
        self._fallbacks = layout.fallbacks(name)
        self._codes = layout.codes_of(name)
        self._missing_words = layout.missing_words
        levels = layout.levels[name]
        self._stored = [level for level in levels if level not in (RARE_LEVEL, MISSING_LEVEL)]
        self._levels = level_texts(pa.array(self._stored, pa.string())).to_pylist()
        numbers = enumerate(map(as_number, self._levels))
        self._numbers = {code: number for code, number in numbers if _is_in_range(number)}
        self._text = f"_ldaspark_text{index}"
        self._numeral = f"_ldaspark_numeral{index}"
        self._digits = f"_ldaspark_digits{index}"

    def steps(self, name: str) -> list[Step]:
        """The last gives the level's code this name."""
        return [{self._text: self._sql.trimmed(self._column)}, self._keys(), {name: self._code()}]

    def _keys(self) -> Step:
        keys = {}
        if self._numbers:
            keys[self._numeral] = self._sql.as_numeral(self._column, self._text)
        if any(map(_is_long, self._numbers.values())):
            keys[self._digits] = self._sql.without_trailing_zeros(self._text)
        return keys

    def _code(self) -> str:
        missing = _code_sql(self._fallbacks.missing)
        cases = [f"WHEN {self._text} IS NULL THEN {missing}"]
        cases += [
            f"WHEN {condition} THEN {self._codes[code]}" for condition, code in self._matches()
        ]
        words = list(self._missing_words)
        if len(self._numbers) == len(self._levels) or self._levels == ["false", "true"]:
            words += ["NaN", "nan", ""] if self._sql.name == "sqlite" else ["NaN", "nan"]
        if words:
            is_missing = self._sql.is_among(self._text, dict.fromkeys(words))
            cases.append(f"WHEN {is_missing} THEN {missing}")
        return f"CASE {' '.join(cases)} ELSE {_code_sql(self._fallbacks.unseen)} END"

    def _matches(self) -> Iterator[tuple[str, int]]:
        sql = self._sql
        if self._stored != self._levels:  # an older model may tell "a " from "a"
            for code, level in enumerate(self._stored):
                yield f"{sql.as_text(self._column)} = {sql.text(level)}", code
        for code, level in enumerate(self._levels):
            text = f"lower({self._text})" if level in ("true", "false") else self._text
            yield sql.is_among(text, _spellings(level)), code
        for code, number in reversed(self._numbers.items()):
            doubles = [float(number)]
            if self._type_name == "float":  # which an engine may have widened
                doubles.append(float(np.float32(doubles[0])))
            is_equal = f"{self._numeral} IN ({', '.join(map(sql.number, doubles))})"
            if not _is_long(number):
                yield is_equal, code
                continue
            yield f"{self._digits} = '{_digits_of(number)}'", code
            if _is_double(number):  # its neighbours round to it too, but print with no exponent
                yield f"{is_equal} AND lower({self._text}) LIKE '%e%'", code
        for code, level in reversed(list(enumerate(self._levels))):
            truths = same_truths(level)
            if truths:
                as_doubles = [f"{truth}.0" for truth in truths if truth.isdigit()]
                yield sql.is_among(f"lower({self._text})", [*truths, *as_doubles]), code


def _spellings(level: str) -> Sequence[str]:
    """A day may be printed with its midnight, and a time after a T, with zeros or with its zone."""
    if _TIME.fullmatch(level):
        return [level + zeros for zeros in _ZEROS]
    in_full = f"{level} 00:00:00" if _DAY.fullmatch(level) else level
    day, _, time = in_full.partition(" ")
    if not (_DAY.fullmatch(day) and _TIME.fullmatch(time)):
        return [level]
    parts = product([day], " T", [time], _ZEROS, ["", "Z", "+00", "+00:00"])
    return list(dict.fromkeys([level, *map("".join, parts)]))


def _code_sql(code: int) -> str:
    return "CAST(NULL AS INTEGER)" if code == INVALID else str(code)


def _is_in_range(number: Decimal | None) -> TypeGuard[Decimal]:
    """A code such as 12e4567 is only ever text."""
    return number is not None and abs(number.adjusted()) < _MOST_EXPONENT


def _is_double(number: Decimal) -> bool:
    return Decimal(repr(float(number))) == number


def _is_long(number: Decimal) -> bool:
    """Whether a double could not tell it from other numbers that a column holds."""
    return abs(number) >= LARGEST_EXACT or not _is_double(number)


def _digits_of(number: Decimal) -> str:
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
