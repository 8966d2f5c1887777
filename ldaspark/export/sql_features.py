"""SQL expressions over the columns that a layout reads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import TypeAlias, TypeGuard

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.export.dialects import SqlDialect
from ldaspark.export.linear import LinearForm, NumberPart
from ldaspark.features.layout import AVERAGE, INVALID, MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.features.values import LARGEST_EXACT, as_number

Step: TypeAlias = Mapping[str, str]  # named expressions, which later steps may use

_MOST_EXPONENT = 300


@dataclass(frozen=True)
class ColumnSql:
    """Each expression is null or not finite for an invalid value. They come after the `steps`."""

    sql: SqlDialect
    layout: Layout
    linear: LinearForm
    prefix: str = ""  # goes before each column, such as "t."

    def steps(self) -> list[Step]:
        """These name once what many expressions use."""
        values = {}
        codes = {}
        for part in () if self.layout.packed else self.linear.numbers:
            if self._is_named(part):
                values[_number_name(part)] = self._filled(part)
        for index, name in enumerate(self.layout.levels):
            category = _Category(self.sql, self.layout, name, self.column(name), index)
            values.update(category.keys())
            codes[self.code(name)] = category.code()
        return [step for step in (values, codes) if step]

    def column(self, name: str) -> str:
        if name not in self.layout.nested or self.sql.name == "sqlite":
            return self.prefix + self.sql.identifier(name)
        struct, *fields = map(self.sql.identifier, name.split("."))
        return ".".join([f"({self.prefix}{struct})", *fields])

    def number(self, part: NumberPart) -> str:
        return _number_name(part) if self._is_named(part) else self._filled(part)

    def if_missing(self, part: NumberPart, value: float, otherwise: str) -> str:
        column = self.column(self.layout.columns[part.number])
        is_missing = self.sql.is_missing_number(column, self._as_double(part))
        return f"CASE WHEN {is_missing} THEN {self.sql.number(value)} ELSE {otherwise} END"

    def curve(self, part: NumberPart, knots: Array, values: Array) -> str:
        """Straight between the values at the knots, and flat beyond."""
        sql = self.sql
        x = self.number(part)
        # Adding x - x lets a NaN or an infinity through, which the flat ends would hide.
        cases = [f"WHEN {x} <= {sql.number(knots[0])} THEN {sql.number(values[0])} + ({x} - {x})"]
        slopes = np.diff(values) / np.diff(knots)
        for (start, stop), value, slope in zip(pairwise(knots), values, slopes, strict=False):
            line = f"{sql.number(value)} + {sql.scaled(x, start, slope)}"
            cases.append(f"WHEN {x} <= {sql.number(stop)} THEN {line}")
        return f"CASE {' '.join(cases)} ELSE {sql.number(values[-1])} + ({x} - {x}) END"

    def code(self, category: str) -> str:
        """Its level's position, `AVERAGE`, or null."""
        return f"_ldaspark_code{list(self.layout.levels).index(category)}"

    def by_level(self, category: str, values: Array) -> str:
        """A value for each of its levels."""
        by_code = dict(enumerate(values))
        if self.layout.fills:
            shares = self.layout.fills.shares[list(self.layout.levels).index(category)]
            by_code[AVERAGE] = shares @ values
        cases = [f"WHEN {code} THEN {self.sql.number(value)}" for code, value in by_code.items()]
        return f"CASE {self.code(category)} {' '.join(cases)} END"

    def _is_named(self, part: NumberPart) -> bool:
        is_long_cast = self.sql.name == "postgres" and part.may_be_flag
        return bool(self.layout.fills) or part.knots is not None or is_long_cast

    def _filled(self, part: NumberPart) -> str:
        fills = self.layout.fills
        value = self._as_double(part)
        return self.if_missing(part, fills.centres[part.number], value) if fills else value

    def _as_double(self, part: NumberPart) -> str:
        return self.sql.as_double(self.column(self.layout.columns[part.number]), part.may_be_flag)


def _number_name(part: NumberPart) -> str:
    return f"_ldaspark_number{part.number}"


class _Category:
    """As in `features.values`, a value is the level with its text, or else with its number."""

    def __init__(self, sql: SqlDialect, layout: Layout, name: str, column: str, index: int) -> None:
        self._sql = sql
        self._column = column
        self._type_name = layout.types.get(name, "")  # at the fit
        self._fallbacks = layout.fallbacks(name)
        levels = layout.levels[name]
        self._levels = [level for level in levels if level not in (RARE_LEVEL, MISSING_LEVEL)]
        numbers = enumerate(map(as_number, self._levels))
        self._numbers = {code: number for code, number in numbers if _is_in_range(number)}
        self._text = f"_ldaspark_text{index}"
        self._numeral = f"_ldaspark_numeral{index}"
        self._digits = f"_ldaspark_digits{index}"

    def keys(self) -> Step:
        text = self._sql.as_text(self._column)
        keys = {self._text: text}
        if self._numbers:
            keys[self._numeral] = self._sql.as_numeral(self._column)
        if any(map(_is_long, self._numbers.values())):
            keys[self._digits] = self._sql.without_trailing_zeros(text)
        return keys

    def code(self) -> str:
        """After the `keys`."""
        is_missing = f"{self._text} IS NULL"
        if len(self._numbers) == len(self._levels):
            blank = ", ''" if self._sql.name == "sqlite" else ""
            is_missing += f" OR {self._text} IN ('NaN', 'nan'{blank})"
        cases = [f"WHEN {is_missing} THEN {_code_sql(self._fallbacks.missing)}"]
        cases += [f"WHEN {condition} THEN {code}" for condition, code in self._matches()]
        return f"CASE {' '.join(cases)} ELSE {_code_sql(self._fallbacks.unseen)} END"

    def _matches(self) -> Iterator[tuple[str, int]]:
        sql = self._sql
        for code, level in enumerate(self._levels):
            spellings = ", ".join(map(sql.text, self._spellings(level)))
            yield f"{self._text} IN ({spellings})", code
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

    def _spellings(self, level: str) -> Sequence[str]:
        """An engine may print true as 1, and midnight in full."""
        other = level
        if self._type_name == "boolean":
            other = {"true": "1", "false": "0"}.get(level, level)
        elif self._type_name.startswith("timestamp") and " " not in level:
            other = f"{level} 00:00:00"
        return [level] if other in self._levels else [level, other]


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
