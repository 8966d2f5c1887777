"""Which columns give the features, as far as their names and types can tell."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
from pyarrow import types

from ldaspark.errors import InputError, as_flag, listing
from ldaspark.tables.types import PERIOD, is_nominal, is_number, is_packed, is_text, ticks_of

AUTO = "auto"

# Why a column is left out, and what brings it in.
TEXT = "text"
MANY_VALUES = "ids or free text"
DATES = "dates"
IDS = "ids or row numbers"
EMPTY = "no values"
ONE_VALUE = "one value"
OTHER_TYPE = "no number or category"
BESIDE_VECTORS = "not in the vectors"
_AS_CATEGORY = "To use one as a category anyway, name it in categoricalCols (--categorical)."
_AS_NUMBER = "To use a number anyway, name it in featuresCols (--features)."
_REMEDIES = {
    TEXT: "To use text, set categoricalCols='auto' (--categorical auto).",
    MANY_VALUES: _AS_CATEGORY,
    DATES: _AS_CATEGORY,
    IDS: _AS_NUMBER,
    BESIDE_VECTORS: _AS_NUMBER,
}
_MOST_NAMED = 20


@dataclass(frozen=True)
class ColumnChoice:
    numbers: Sequence[str]  # or one vector column
    is_vector: bool
    named: Sequence[str] = ()  # categories that keep all their levels
    possible: Sequence[str] = ()  # categories, unless their values are ids, free text or dates
    doubts_numbers: bool = False  # the numbers may be ids, or empty
    left_out: Mapping[str, str] = field(default_factory=dict)  # each with its reason


@dataclass(frozen=True)
class ColumnRequest:
    """What the user has said of the columns."""

    features: Sequence[str] | None  # or one vector column; None if they are not named
    categories: Sequence[str]
    taken: Collection[str | None]  # excluded, or with another role
    says_auto: bool  # all text is to be tried as categories
    is_automatic: bool  # the same, but only among the features if those are named


def choose_columns(schema: pa.Schema, request: ColumnRequest) -> ColumnChoice:
    """Without named features, take the one vector column, or else all numeric ones."""
    unavailable = {*request.taken, *request.categories}
    free = [column for column in schema if column.name not in unavailable]
    packed = {column.name for column in schema if is_packed(column.type)}
    named = set(request.features or ())
    has_vectors = "features" in packed - unavailable
    tries_all = request.says_auto or (request.is_automatic and not named and not has_vectors)

    possible = []
    for column in free:
        if column.name in named:  # then a numeric category is still a number
            is_possible = is_text(column.type) and (request.says_auto or request.is_automatic)
        else:
            is_possible = tries_all and (is_text(column.type) or is_nominal(column))
        if is_possible:
            possible.append(column.name)

    as_categories = set(possible)
    left_out = {}
    if request.features is None:
        others = [column for column in free if column.name not in as_categories]
        numbers = _default_numbers(others)
        used = set(numbers)
        left_out = {column.name: _reason(column) for column in others if column.name not in used}
    else:
        numbers = [name for name in request.features if name not in as_categories]
    is_vector = len(numbers) == 1 and numbers[0] in packed
    doubts_numbers = tries_all and request.features is None and not is_vector
    return ColumnChoice(numbers, is_vector, request.categories, possible, doubts_numbers, left_out)


def describe_left_out(left_out: Mapping[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    parts = [f"{listing(names, _MOST_NAMED)} ({reason})" for reason, names in by_reason.items()]
    remedies = dict.fromkeys(_REMEDIES[reason] for reason in by_reason if reason in _REMEDIES)
    remedy = " ".join(remedies) or "Name them in excludeCols (--exclude) to settle that."
    return f"Columns left out of the features: {'; '.join(parts)}. {remedy}"


def no_features_error(schema: pa.Schema, left_out: Mapping[str, str]) -> InputError:
    hint = f" {describe_left_out(left_out)}" if left_out else ""
    texts = [name for name, reason in left_out.items() if reason == TEXT]
    if texts:
        hint += f" To keep every level, name them, as in --categorical {as_flag(texts[:100])}."
    return InputError(
        f"No numeric column is left to be a feature among {listing(schema.names, 12)}.{hint}"
    )


def _default_numbers(free: Sequence[pa.Field]) -> list[str]:
    numeric = [
        column.name
        for column in free
        if is_number(column.type) and not _is_index(column.name) and not _is_date(column)
    ]
    packed = [column.name for column in free if is_packed(column.type)]
    if "features" in packed:
        return ["features"]
    if not packed:
        return numeric
    if len(packed) == 1 and not numeric:
        return packed
    raise InputError(
        f"The features could be the vectors in {listing(packed)} or other columns. Choose with "
        "featuresCol or featuresCols (--features), or with excludeCols (--exclude)."
    )


def _reason(column: pa.Field) -> str:
    if _is_index(column.name):
        return IDS
    if _is_date(column):
        return DATES
    if is_text(column.type):
        return TEXT
    return BESIDE_VECTORS if is_number(column.type) else OTHER_TYPE


def _is_date(column: pa.Field) -> bool:
    is_moment = types.is_date(column.type) or types.is_timestamp(column.type)
    return is_moment or ticks_of(column) == PERIOD


def _is_index(name: str) -> bool:
    """The row numbers that pandas writes to Parquet, or has read from a CSV."""
    return re.fullmatch(r"__index_level_\d+__|Unnamed: 0(\.\d+)?", name) is not None
