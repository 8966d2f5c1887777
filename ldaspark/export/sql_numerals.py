"""Which number a text spells, in SQL."""

from dataclasses import dataclass

from ldaspark.export.dialects import SqlDialect, Step
from ldaspark.export.linear import NumberPart
from ldaspark.tables.numerals import GAPS, MINUS, PERCENT, Notation, is_symbol


@dataclass(frozen=True)
class NumeralSql:
    """It follows `tables.numerals`. The column may also hold plain numbers."""

    sql: SqlDialect
    notation: Notation
    column: str
    part: NumberPart

    @property
    def name(self) -> str:
        """Of the number, which is null for a word."""
        return f"_ldaspark_spelled{self.part.number}"

    def steps(self) -> list[Step]:
        """Each names what the next repeats, as SQLite's parser takes little nesting."""
        return [
            {self._text: self._without_gaps()},
            {self._unsigned: self._without_unit()},
            {self._digits: self._with_sign()},
            {self.name: self._number()},
        ]

    @property
    def _text(self) -> str:
        return f"_ldaspark_spelling{self.part.number}"

    @property
    def _unsigned(self) -> str:
        return f"_ldaspark_amount{self.part.number}"

    @property
    def _digits(self) -> str:
        return f"_ldaspark_signed{self.part.number}"

    def _without_gaps(self) -> str:
        text = self.sql.trimmed(self.column)
        for gap in GAPS:
            text = self._replaced(text, gap, "")
        return self._replaced(text, MINUS, "-")

    def _without_unit(self) -> str:
        text = self._text
        unit = self.notation.unit
        if not unit:
            return text
        if is_symbol(unit):
            return self._replaced(text, unit, "")
        cases = [
            f"WHEN {self._ends_with(end)} THEN substr({text}, 1, length({text}) - {len(end)})"
            for end in ([unit, f"{unit}s"] if len(unit) > 2 else [unit])
        ]
        return f"CASE {' '.join(cases)} ELSE {text} END"

    def _with_sign(self) -> str:
        """Accountants put a debt in brackets, and a dash for nothing."""
        amount = self._unsigned
        if not is_symbol(self.notation.unit or "") or self.notation.unit == PERCENT:
            return amount
        debt = f"'-' || substr({amount}, 2, length({amount}) - 2)"
        cases = f"WHEN {amount} = '-' THEN '0' WHEN {amount} LIKE '(%)' THEN {debt}"
        return f"CASE WHEN {amount} = {self._text} THEN {amount} {cases} ELSE {amount} END"

    def _number(self) -> str:
        sql = self.sql
        by_mark = [self._parsed(mark) for mark in self.notation.decimal or ".,"]
        truths = f"CASE lower({self._text}) WHEN 'true' THEN 1 WHEN 'false' THEN 0 END"
        spelled = f"coalesce({', '.join(by_mark)}, {truths})"
        if self.notation.unit == PERCENT:
            spelled += f" / CASE WHEN {self._ends_with(PERCENT)} THEN 100 ELSE 1 END"
        plain = sql.as_double(self.column, self.part.may_be_flag)
        return f"CASE WHEN {sql.is_text(self.column)} THEN {spelled} ELSE {plain} END"

    def _parsed(self, mark: str) -> str:
        """The other mark sets off thousands: three digits follow the last, and no 0 leads."""
        digits = self._digits
        grouper = "," if mark == "." else "."
        ends_so = f"{digits} LIKE '%{grouper}___' OR {digits} LIKE '%{grouper}___{mark}%'"
        unlike = [f"%{mark}%{grouper}%", f"%{grouper}{grouper}%", "0%", "-0%", f"{grouper}%"]
        is_grouped = " AND ".join([f"({ends_so})", *(f"{digits} NOT LIKE '{p}'" for p in unlike)])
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
