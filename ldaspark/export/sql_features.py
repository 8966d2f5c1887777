"""SQL expressions over the columns that a layout reads."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.export.linear import LinearForm, NumberPart
from ldaspark.export.sql_levels import LevelSql
from ldaspark.export.sql_numerals import NumeralSql
from ldaspark.features.layout import AVERAGE, Layout


@dataclass(frozen=True)
class ColumnSql:
    """Each expression is null or not finite for an invalid value. They come after the `steps`."""

    sql: SqlDialect
    layout: Layout
    linear: LinearForm
    prefix: str = ""  # goes before each column, such as "t."

    def steps(self) -> list[Step]:
        """These name once what many expressions use."""
        chains: list[list[Step]] = []
        for part in () if self.layout.packed else self.linear.numbers:
            spelled = self._spelled(part)
            if self._is_named(part):
                earlier = spelled.steps() if spelled else []
                chains.append([*earlier, {_number_name(part): self._filled(part)}])
        for index, name in enumerate(self.layout.levels):
            category = LevelSql(self.sql, self.layout, name, self.column(name), index)
            chains.append(category.steps(self.code(name)))
        steps: list[dict[str, str]] = [{} for _ in range(max(map(len, chains), default=0))]
        for chain in chains:
            for step, own in zip(steps, chain, strict=False):
                step.update(own)
        return [step for step in steps if step]

    def column(self, name: str) -> str:
        if name not in self.layout.nested or self.sql.name == "sqlite":
            return self.prefix + self.sql.identifier(name)
        struct, *fields = map(self.sql.identifier, name.split("."))
        return ".".join([f"({self.prefix}{struct})", *fields])

    def number(self, part: NumberPart) -> str:
        return _number_name(part) if self._is_named(part) else self._filled(part)

    def if_missing(self, part: NumberPart, value: float, otherwise: str) -> str:
        column = self.column(self.layout.columns[part.number])
        if self._spelled(part):  # then a word is missing too
            column = self._as_double(part)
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
        is_long = self.layout.fills or self._spelled(part) or is_long_cast
        return bool(is_long) or part.knots is not None

    def _spelled(self, part: NumberPart) -> NumeralSql | None:
        """For a number that was text at the fit."""
        name = self.layout.columns[part.number]
        notation = self.layout.notations.get(name)
        return NumeralSql(self.sql, notation, self.column(name), part) if notation else None

    def _filled(self, part: NumberPart) -> str:
        fills = self.layout.fills
        value = self._as_double(part)
        return self.if_missing(part, fills.centres[part.number], value) if fills else value

    def _as_double(self, part: NumberPart) -> str:
        spelled = self._spelled(part)
        if spelled:
            return spelled.name
        return self.sql.as_double(self.column(self.layout.columns[part.number]), part.may_be_flag)


def _number_name(part: NumberPart) -> str:
    return f"_ldaspark_number{part.number}"
