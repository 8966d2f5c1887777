"""A layout's features as SQL expressions over a table's columns."""

import re

import numpy as np

from ldaspark.export.dialects import SqlDialect
from ldaspark.features.layout import Layout


def feature_expressions(sql: SqlDialect, layout: Layout, prefix: str = "") -> list[str]:
    """Each plain number, then each indicator, as a double that is null if it is invalid.

    `prefix` goes before each column, such as "t.".
    """
    features = []
    if not layout.packed:
        for name in layout.columns:
            features.append(sql.as_double(prefix + sql.identifier(name), layout.types.get(name)))
    zero = sql.number(0)
    one = sql.number(1)
    for name in layout.levels:
        value, spellings = _comparable_levels(sql, layout, name, prefix)
        for index, spelling in enumerate(spellings[1:]):
            if index == 0:  # one null is enough to mark an unseen level
                otherwise = f"WHEN {value} IN ({', '.join(spellings)}) THEN {zero}"
            else:
                otherwise = f"ELSE {zero}"
            features.append(f"CASE WHEN {value} IN ({spelling}) THEN {one} {otherwise} END")
    return features


def lone_level_conditions(sql: SqlDialect, layout: Layout, prefix: str = "") -> list[str]:
    """A category with one level gives no feature, but another value is still invalid."""
    conditions = []
    for name, levels in layout.levels.items():
        if len(levels) == 1:
            value, spellings = _comparable_levels(sql, layout, name, prefix)
            conditions.append(f"{value} IN ({spellings[0]})")
    return conditions


def _comparable_levels(
    sql: SqlDialect, layout: Layout, name: str, prefix: str
) -> tuple[str, list[str]]:
    """The column as it is compared, and for each level the list of values that mean it."""
    column = prefix + sql.identifier(name)
    levels = layout.levels[name]
    type_name = layout.types.get(name, "")
    if type_name in ("float", "double") or type_name.startswith("decimal"):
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
