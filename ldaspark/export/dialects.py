"""How each SQL engine spells names and values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ldaspark.core.data import Label
from ldaspark.errors import InputError

DIALECTS = ("spark", "duckdb", "postgres", "sqlite")
_LONGEST_POSTGRES_NAME = 63  # bytes; it cuts a longer one short in silence
_MOST_ARGUMENTS = 100  # SQLite's limit is 127


@dataclass(frozen=True)
class SqlDialect:
    name: str

    def identifier(self, name: str) -> str:
        if self.name == "spark":
            if not self.can_quote(name):
                raise InputError(f"Spark would take a part of the name {name!r} for a variable.")
            return "`" + name.replace("`", "``") + "`"
        is_too_long = self.name == "postgres" and len(name.encode()) > _LONGEST_POSTGRES_NAME
        if "\0" in name or is_too_long:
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
        if "e" not in text:
            text += "e0"
        if self.name == "postgres":
            return f"'{text}'::float8"
        return f"({text})" if text.startswith("-") else text

    def label(self, label: Label) -> str:
        if isinstance(label, str):
            return self.text(label)
        return str(label).upper() if isinstance(label, bool) else self.number(label)

    def greatest(self, values: Sequence[str]) -> str:
        if len(values) == 1:
            return values[0]
        if len(values) > _MOST_ARGUMENTS:
            groups = [values[start::_MOST_ARGUMENTS] for start in range(_MOST_ARGUMENTS)]
            values = [self.greatest(group) for group in groups]
        function = "max" if self.name == "sqlite" else "greatest"
        return f"{function}({', '.join(values)})"

    def as_double(self, column: str, type_name: str | None) -> str:
        """`type_name` is the column's at the fit, if that matters."""
        if self.name == "sqlite":  # whose cast makes any word 0
            return f"CASE WHEN typeof({column}) IN ('integer', 'real') THEN {column} * 1e0 END"
        if self.name == "postgres":
            return f"{column}::int::float8" if type_name == "boolean" else f"{column}::float8"
        return f"CAST({column} AS DOUBLE)"

    def is_missing_number(self, column: str, type_name: str | None) -> str:
        if self.name == "sqlite":  # which has no NaN, and imports an empty cell as text
            return f"{column} IS NULL OR {column} = ''"
        not_a_number = self.as_double("'NaN'", None)
        return f"{column} IS NULL OR {self.as_double(column, type_name)} = {not_a_number}"

    def as_text(self, column: str) -> str:
        return f"CAST({column} AS {'STRING' if self.name == 'spark' else 'TEXT'})"
