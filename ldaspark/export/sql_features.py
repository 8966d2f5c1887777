"""SQL expressions over the columns that a layout reads."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.products import Factor
from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.export.linear import CategoryPart, LinearForm, NumberPart, ProductPart
from ldaspark.export.sql_dates import DateSql
from ldaspark.export.sql_levels import LevelSql
from ldaspark.export.sql_numerals import NumeralSql
from ldaspark.features.layout import AVERAGE, Layout

_LEAST_HEIGHT = 1e-60  # of a factor, since PostgreSQL refuses a product that underflows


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
            column = self.column(self.layout.column_of(name))
            earlier = []
            if name in self.layout.dates:
                date = DateSql(self.sql, self.layout.dates[name], column, index)
                column = date.level
                earlier = date.steps()
            category = LevelSql(self.sql, self.layout, name, column, index)
            chains.append([*earlier, *category.steps(self.code(name))])
        steps: list[dict[str, str]] = [{} for _ in range(max(map(len, chains), default=0))]
        for chain in chains:
            for step, own in zip(steps, chain, strict=False):
                step.update(own)
        products = {
            self.product(part): " * ".join(self._factor(*each) for each in part.factors)
            for part in self.linear.products
        }
        return [step for step in (*steps, products) if step]

    def product(self, part: ProductPart) -> str:
        return f"_ldaspark_product{part.place}"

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
        shares = self.layout.shares_of(category)
        if shares.any():
            by_code[AVERAGE] = shares @ values
        cases = [f"WHEN {code} THEN {self.sql.number(value)}" for code, value in by_code.items()]
        return f"CASE {self.code(category)} {' '.join(cases)} END"

    def _factor(self, factor: Factor, part: NumberPart | CategoryPart) -> str:
        number = self.sql.number
        if isinstance(part, CategoryPart):
            share = self.layout.shares_of(part.name)[factor.level]
            at_level, on_average, elsewhere = map(number, factor.at(np.array([1, share, 0.0])))
            cases = f"WHEN {factor.level} THEN {at_level} WHEN {AVERAGE} THEN {on_average}"
            return f"CASE {self.code(part.name)} {cases} ELSE {elsewhere} END"
        if factor.level is not None:
            present, missing = factor.at(np.eye(2)[factor.level])
            return self.if_missing(part, missing, number(present))
        ends = np.sort([factor.start, factor.end])
        heights = factor.at(ends)
        ends[0] += _LEAST_HEIGHT * (ends[1] - ends[0])
        return self.curve(part, ends, heights)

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
