"""How each SQL engine spells names, values and features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ldaspark.core.data import Label
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout

DIALECTS = ("spark", "duckdb", "postgres", "sqlite")
_LONGEST_POSTGRES_NAME = 63


@dataclass(frozen=True)
class Dialect:
    name: str

    def identifier(self, name: str) -> str:
        if self.name == "spark":
            if not self.can_quote(name):
                raise InputError(f"Spark would take a part of the name {name!r} for a variable.")
            return "`" + name.replace("`", "``") + "`"
        if "\0" in name or (
            self.name == "postgres" and len(name.encode()) > _LONGEST_POSTGRES_NAME
        ):
            raise InputError(f"{self.name} cannot hold the column name {name!r}.")
        return '"' + name.replace('"', '""') + '"'

    def can_quote(self, name: str) -> bool:
        """Spark replaces variables everywhere in a statement, and SQLTransformer its table."""
        return self.name != "spark" or not re.search(r"\$\{|__THIS__", name)

    def text(self, value: str) -> str:
        if self.name == "spark":  # where quotes and backslashes depend on settings
            is_plain = re.fullmatch(r"[\w .,:=+-]*", value) and self.can_quote(value)
            return f"'{value}'" if is_plain else f"CAST(X'{value.encode().hex()}' AS STRING)"
        if "\0" in value:
            raise InputError(f"{self.name} cannot hold the text {value!r}.")
        if self.name == "postgres" and "\\" in value:
            return "E'" + value.replace("\\", "\\\\").replace("'", "''") + "'"
        return "'" + value.replace("'", "''") + "'"

    def number(self, value: float) -> str:
        """With an exponent, which makes it a double and not a decimal."""
        text = repr(float(value))
        text = text if "e" in text else f"{text}e0"
        return (
            f"'{text}'::float8"
            if self.name == "postgres"
            else f"({text})"
            if text[0] == "-"
            else text
        )

    def label(self, label: Label) -> str:
        if isinstance(label, str):
            return self.text(label)
        return str(label).upper() if isinstance(label, bool) else self.number(label)

    def greatest(self, values: Sequence[str]) -> str:
        if len(values) > 100:  # SQLite's limit on arguments is 127
            return self.greatest([self.greatest(values[n::100]) for n in range(100)])
        function = "max" if self.name == "sqlite" else "greatest"
        return values[0] if len(values) == 1 else f"{function}({', '.join(values)})"

    def features(self, layout: Layout, table: str = "") -> list[str]:
        """Each plain number, then each indicator, as a double that is null if it is invalid."""
        columns = () if layout.packed else layout.columns
        found = [self._double(table + self.identifier(n), layout.types.get(n)) for n in columns]
        for name, levels in layout.levels.items():
            value, spellings = self._levels(
                table + self.identifier(name), levels, layout.types.get(name)
            )
            known = f"{value} IN ({', '.join(spellings)})"
            zero, one = self.number(0), self.number(1)
            for place, level in enumerate(spellings[1:]):
                otherwise = f"ELSE {zero}" if place else f"WHEN {known} THEN {zero}"
                found.append(f"CASE WHEN {value} IN ({level}) THEN {one} {otherwise} END")
        return found

    def lone_levels(self, layout: Layout, table: str = "") -> list[str]:
        """A category with one level gives no feature, but another value is still invalid."""
        lone = (name for name, levels in layout.levels.items() if len(levels) == 1)
        found = (
            self._levels(table + self.identifier(n), layout.levels[n], layout.types.get(n))
            for n in lone
        )
        return [f"{value} IN ({level})" for value, (level,) in found]

    def _double(self, column: str, kind: str | None) -> str:
        if self.name == "sqlite":  # whose cast makes any word 0
            return f"CASE WHEN typeof({column}) IN ('integer', 'real') THEN {column} * 1e0 END"
        if self.name == "postgres":
            return f"{column}{'::int' * (kind == 'boolean')}::float8"
        return f"CAST({column} AS DOUBLE)"

    def _levels(
        self, column: str, levels: Sequence[str], kind: str | None
    ) -> tuple[str, list[str]]:
        """What to compare, and the list of spellings of each level."""
        if kind in ("float", "double") or str(kind).startswith("decimal"):
            values = np.array(levels).astype("float32" if kind == "float" else "float64")
            return self._double(column, kind), [self.number(value) for value in values]
        others = {"true": "1", "false": "0"} if kind == "boolean" else {}
        spellings = (
            [
                level,
                others.get(
                    level, f"{level}.0" if re.fullmatch(r"-?(0|[1-9]\d*)", level) else level
                ),
            ]
            for level in levels
        )
        lists = [
            ", ".join(map(self.text, [own, *[other] * (other not in levels)]))
            for own, other in spellings
        ]
        return f"CAST({column} AS {'STRING' if self.name == 'spark' else 'TEXT'})", lists
