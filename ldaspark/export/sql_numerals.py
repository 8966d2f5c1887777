"""Which number a text spells, in SQL."""

from dataclasses import dataclass

from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.export.linear import NumberPart
from ldaspark.tables.numerals import GAPS, MINUS, PERCENT, Notation, is_symbol


@dataclass(frozen=True)
class NumeralSql:
    """It follows `tables.numerals`, in two steps. The column may also hold plain numbers."""

    sql: SqlDialect
    notation: Notation
    column: str
    part: NumberPart

    @property
    def name(self) -> str:
        """Of the number, which is null for a word."""
        return f"_ldaspark_spelled{self.part.number}"

    def text(self) -> Step:
        text = self.sql.trimmed(self.column)
        for gap in GAPS:
            text = self._replaced(text, gap, "")
        return {self._text: self._replaced(text, MINUS, "-")}

    def number(self) -> Step:
        sql = self.sql
        text = self._text
        digits = self._without_unit()
        by_mark = [self._parsed(digits, mark) for mark in self.notation.decimal or ".,"]
        truths = f"CASE lower({text}) WHEN 'true' THEN 1 WHEN 'false' THEN 0 END"
        spelled = f"coalesce({', '.join(by_mark)}, {truths})"
        if self.notation.unit == PERCENT:
            spelled += f" / CASE WHEN {self._ends_with(PERCENT)} THEN 100 ELSE 1 END"
        plain = sql.as_double(self.column, self.part.may_be_flag)
        return {self.name: f"CASE WHEN {sql.is_text(self.column)} THEN {spelled} ELSE {plain} END"}

    @property
    def _text(self) -> str:
        return f"_ldaspark_spelling{self.part.number}"

    def _without_unit(self) -> str:
        text = self._text
        unit = self.notation.unit
        if not unit:
            return text
        if is_symbol(unit):
            is_debt = f"{text} LIKE '(%)' AND {self._replaced(text, unit, '')} <> {text}"
            debt = f"'-' || substr({text}, 2, length({text}) - 2)"
            return self._replaced(f"CASE WHEN {is_debt} THEN {debt} ELSE {text} END", unit, "")
        cases = [
            f"WHEN {self._ends_with(end)} THEN substr({text}, 1, length({text}) - {len(end)})"
            for end in ([unit, f"{unit}s"] if len(unit) > 2 else [unit])
        ]
        return f"CASE {' '.join(cases)} ELSE {text} END"

    def _parsed(self, digits: str, mark: str) -> str:
        """The other mark sets off thousands, so three digits follow it."""
        grouper = "," if mark == "." else "."
        is_grouped = f"{digits} LIKE '%{grouper}___%' AND {digits} NOT LIKE '%{mark}%{grouper}%'"
        plain = self._replaced(self._replaced(digits, grouper, ""), mark, ".")
        number = self.sql.spelled_number(plain)
        return f"CASE WHEN {digits} NOT LIKE '%{grouper}%' OR ({is_grouped}) THEN {number} END"

    def _ends_with(self, end: str) -> str:
        start = f"length({self._text}) - {len(end) - 1}"
        return f"substr({self._text}, {start}) = {self.sql.text(end)}"

    def _replaced(self, text: str, old: str, new: str) -> str:
        if old == new:
            return text
        return f"replace({text}, {self.sql.text(old)}, {self.sql.text(new)})"
