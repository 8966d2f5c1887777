"""SQL expressions over the columns that a layout reads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.export.dialects import SqlDialect
from ldaspark.features.layout import AVERAGE, INVALID, MISSING_LEVEL, RARE_LEVEL, Layout


@dataclass(frozen=True)
class ColumnSql:
    """Each expression is a double, which is null or not finite for an invalid value."""

    sql: SqlDialect
    layout: Layout
    prefix: str = ""  # goes before each column, such as "t."

    def number(self, index: int) -> str:
        name = self.layout.columns[index]
        value = self.sql.as_double(self._column(name), self.layout.types.get(name))
        if not self.layout.fills:
            return value
        return self.if_missing(index, self.layout.fills.centres[index], value)

    def if_missing(self, index: int, value: float, otherwise: str) -> str:
        """For the number at this position."""
        name = self.layout.columns[index]
        is_missing = self.sql.is_missing_number(self._column(name), self.layout.types.get(name))
        return f"CASE WHEN {is_missing} THEN {self.sql.number(value)} ELSE {otherwise} END"

    def curve(self, index: int, knots: Array, values: Array) -> str:
        """Straight between the values at the knots, and flat beyond."""
        sql = self.sql
        x = self.number(index)
        # Adding x - x lets a NaN or an infinity through, which the flat ends would hide.
        cases = [f"WHEN {x} <= {sql.number(knots[0])} THEN {sql.number(values[0])} + ({x} - {x})"]
        slopes = np.diff(values) / np.diff(knots)
        for (start, stop), value, slope in zip(pairwise(knots), values, slopes, strict=False):
            line = f"{sql.number(value)} + ({x} - {sql.number(start)}) * {sql.number(slope)}"
            cases.append(f"WHEN {x} <= {sql.number(stop)} THEN {line}")
        return f"CASE {' '.join(cases)} ELSE {sql.number(values[-1])} + ({x} - {x}) END"

    def by_level(self, name: str, values: Array, average: float | None = None) -> str:
        """A value for each of a category's levels. `average` is by default their mean."""
        sql = self.sql
        layout = self.layout
        if average is None and layout.fills:
            average = float(layout.fills.shares[list(layout.levels).index(name)] @ values)

        def value_of(code: int) -> str:
            if code == INVALID:
                return sql.as_double("NULL", None)
            return sql.number(values[code] if average is None or code != AVERAGE else average)

        column = self._column(name)
        type_name = layout.types.get(name, "")
        own = [level for level in layout.levels[name] if level not in (RARE_LEVEL, MISSING_LEVEL)]
        value, spellings = _comparable_levels(sql, column, own, type_name)
        is_missing = f"{column} IS NULL"
        if _is_fractional(type_name):
            is_missing = sql.is_missing_number(column, type_name)
        fallbacks = layout.fallbacks(name)
        cases = [f"WHEN {is_missing} THEN {value_of(fallbacks.missing)}"]
        for code, spelling in enumerate(spellings):
            cases.append(f"WHEN {value} IN ({spelling}) THEN {value_of(code)}")
        return f"CASE {' '.join(cases)} ELSE {value_of(fallbacks.unseen)} END"

    def _column(self, name: str) -> str:
        return self.prefix + self.sql.identifier(name)


def _is_fractional(type_name: str) -> bool:
    return type_name in ("float", "double") or type_name.startswith("decimal")


def _comparable_levels(
    sql: SqlDialect, column: str, levels: Sequence[str], type_name: str
) -> tuple[str, list[str]]:
    """The column as it is compared, and for each level the list of values that mean it."""
    if _is_fractional(type_name):
        numbers = np.array(levels).astype("float32" if type_name == "float" else "float64")
        return sql.as_double(column, type_name), [sql.number(number) for number in numbers]
    spellings = []
    for level in levels:
        other = _other_spelling(level, type_name)
        texts = [level] if other in levels else [level, other]
        spellings.append(", ".join(map(sql.text, texts)))
    return sql.as_text(column), spellings


def _other_spelling(level: str, type_name: str) -> str:
    """How an engine may print the same value: true as 1, and 2 as 2.0."""
    if type_name == "boolean":
        return {"true": "1", "false": "0"}.get(level, level)
    if type_name.startswith("timestamp"):
        return level if " " in level else f"{level} 00:00:00"
    return f"{level}.0" if re.fullmatch(r"-?(0|[1-9]\d*)", level) else level
