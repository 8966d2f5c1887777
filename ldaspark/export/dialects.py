"""How each SQL engine spells names and values."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ldaspark.core.data import Label
from ldaspark.errors import InputError
from ldaspark.tables.names import backquoted
from ldaspark.tables.numerals import MISSING_WORDS

Step: TypeAlias = Mapping[str, str]  # named expressions, which later steps may use

DIALECTS = ("spark", "duckdb", "postgres", "sqlite")
_LONGEST_POSTGRES_NAME = 63  # bytes; it cuts a longer one short in silence
_MOST_ARGUMENTS = 100  # SQLite's limit is 127
MOST_COLUMNS = {"postgres": 1664, "sqlite": 2000}  # in a result, also one between two steps
_NUMERAL = "^-?(0|[1-9][0-9]*)([.][0-9]*)?([eE][-+]?[012]?[0-9]?[0-9])?$"
_ANY_NUMERAL = "^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[012]?[0-9]?[0-9])?$"
_WHITE_SPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # as Arrow trims it
_NEGLIGIBLE = 1e-280  # in a score


@dataclass(frozen=True)
class SqlDialect:
    name: str

    def identifier(self, name: str) -> str:
        if self.name == "spark":
            if not self.can_quote(name):
                raise InputError(f"Spark would take a part of the name {name!r} for a variable.")
            return backquoted(name)
        is_too_long = self.name == "postgres" and len(name.encode()) > _LONGEST_POSTGRES_NAME
        if "\0" in name or is_too_long:
            raise InputError(f"{self.name} cannot hold the column name {name!r}.")
        return '"' + name.replace('"', '""') + '"'

    def can_quote(self, name: str) -> bool:
        """Spark replaces variables everywhere in a statement, and SQLTransformer its table."""
        return self.name != "spark" or not re.search(r"\$\{|__THIS__", name)

    def text(self, value: str) -> str:
        if self.name == "spark":  # where quotes and backslashes depend on settings
            is_plain = re.fullmatch(r"[\w .,:=+?#/<>()%-]*", value) and self.can_quote(value)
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

    def as_double(self, value: str, may_be_boolean: bool = False) -> str:
        """Null for a word, but an error in PostgreSQL."""
        if self.name == "sqlite":  # whose cast makes any word 0, but which compares it as it is
            truths = f"WHEN lower({value}) = 'true' THEN 1e0 WHEN lower({value}) = 'false' THEN 0e0"
            number = f"WHEN CAST({value} AS NUMERIC) = {value} THEN {value} * 1e0"
            return f"CASE {number} {truths} END" if may_be_boolean else f"CASE {number} END"
        if self.name != "postgres":
            return f"TRY_CAST({value} AS DOUBLE)"
        if not may_be_boolean:
            return f"{value}::float8"
        # Only a cast to text is open to both booleans and numbers.
        text = f"{value}::text"
        is_single = f"pg_typeof({value}) = 'real'::regtype"
        return (
            f"CASE WHEN {text} = 'true' THEN 1 WHEN {text} = 'false' THEN 0 "
            f"WHEN {is_single} THEN {text}::real::float8 ELSE {text}::float8 END"
        )

    def as_numeral(self, column: str, text: str) -> str:
        """The double that its trimmed text spells; null for a word, and for a code such as 007."""
        if self.name == "sqlite":  # which has no patterns, but JSON spells numbers in this way
            is_numeral = f"json_valid({text}) AND {text} GLOB '[-0-9]*'"
            exact = f"iif({self.is_text(column)}, {text}, {column})"
            return f"CASE WHEN {is_numeral} THEN CAST({exact} AS REAL) END"
        return self._if_it_matches(text, _NUMERAL)

    def spelled_number(self, text: str) -> str:
        """The same, where zeros and a plus may stand in front."""
        if self.name == "sqlite":
            return self.as_double(text)
        return self._if_it_matches(text, _ANY_NUMERAL)

    def is_text(self, column: str) -> str:
        if self.name == "postgres":
            return f"pg_typeof({column}) IN ('text', 'varchar', 'bpchar')"
        name = {"spark": "string", "duckdb": "VARCHAR", "sqlite": "text"}[self.name]
        return f"typeof({column}) = '{name}'"

    def trimmed(self, column: str) -> str:
        """Its text, without the white space at its ends."""
        text = self.as_text(column)
        if self.name == "spark":
            return f"btrim({text}, {self.text(_WHITE_SPACE)})"
        codes = [str(ord(space)) for space in _WHITE_SPACE]
        if self.name == "sqlite":
            return f"trim({text}, char({', '.join(codes)}))"
        spaces = bracketed([f"chr({code})" for code in codes], "||")
        return f"{'btrim' if self.name == 'postgres' else 'trim'}({text}, {spaces})"

    def is_among(self, text: str, values: Iterable[str]) -> str:
        return f"{text} IN ({', '.join(map(self.text, values))})"

    def without_trailing_zeros(self, text: str) -> str:
        """12.500 as 12.5, and 12.0 as 12."""
        if self.name == "sqlite":
            trimmed = f"rtrim(rtrim({text}, '0'), '.')"
        else:
            trimmed = f"trim(TRAILING '.' FROM trim(TRAILING '0' FROM {text}))"
        return f"CASE WHEN {text} LIKE '%.%' THEN {trimmed} ELSE {text} END"

    def scaled(self, value: str, origin: float, slope: float) -> str:
        """(value - origin) * slope."""
        if self.name == "postgres" and 0 < abs(slope) < 1 and not origin:
            origin = _NEGLIGIBLE / abs(slope)  # it refuses a product that underflows
        if origin:
            value = f"({value} - {self.number(origin)})"
        return f"{value} * {self.number(slope)}"

    def is_missing_number(self, column: str, as_double: str) -> str:
        """Null, NaN, or a word for those."""
        is_missing = f"{column} IS NULL"
        if self.name != "sqlite":  # which has no NaN
            is_missing += f" OR {as_double} = {self.as_double(self.text('NaN'))}"
        if self.name == "postgres":
            return is_missing
        is_word = self.is_among(f"trim({self.as_text(column)})", MISSING_WORDS)
        return f"{is_missing} OR ({as_double} IS NULL AND {is_word})"

    def as_text(self, column: str) -> str:
        return f"CAST({column} AS {'STRING' if self.name == 'spark' else 'TEXT'})"

    def _if_it_matches(self, text: str, pattern: str) -> str:
        operator = "RLIKE" if self.name == "spark" else "~"
        return f"CASE WHEN {text} {operator} '{pattern}' THEN {self.as_double(text)} END"


def bracketed(terms: Sequence[str], operator: str) -> str:
    """Joined as a tree, since parsers and compilers recurse on a chain."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return f"({bracketed(terms[:half], operator)} {operator} {bracketed(terms[half:], operator)})"
