"""Checking that columns exist and suit their roles, before any job runs."""

from collections import Counter
from collections.abc import Callable, Sequence

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.features.layout import Layout
from ldaspark.features.values import can_be_label
from ldaspark.tables.names import find_column
from ldaspark.tables.types import DURATION, is_number, is_packed, metadata_of, ticks_of, type_name


def number_columns(schema: pa.Schema, wanted: Sequence[str], role: str) -> tuple[str, ...]:
    return _checked(schema, wanted, role, is_number, "numeric or boolean")


def level_columns(
    schema: pa.Schema, wanted: Sequence[str], role: str = "categorical"
) -> tuple[str, ...]:
    return _checked(schema, wanted, role, can_be_label, "text, boolean, numeric or a date")


def label_column(schema: pa.Schema, wanted: str) -> str:
    (name,) = level_columns(schema, [wanted], "label")
    return name


def packed_layout(schema: pa.Schema, wanted: str) -> Layout:
    """The layout of a vector or array column, with the size and names that its metadata gives."""
    expected = "a vector or an array of numbers (or set featuresCols)"
    (name,) = _checked(schema, [wanted], "features", is_packed, expected)
    attributes = metadata_of(schema.field(name)).get("ml_attr", {})
    length = attributes.get("num_attrs")
    slot_names = {}
    for group in attributes.get("attrs", {}).values():  # numeric, binary and nominal
        slot_names.update({slot["idx"]: slot["name"] for slot in group if "name" in slot})
    slots = None
    if len(set(slot_names.values())) == length:
        slots = tuple(slot_names[index] for index in sorted(slot_names))
    return Layout((name,), packed=True, length=length, slots=slots)


def check_units(schema: pa.Schema, fitted: Layout) -> None:
    """Refuse plain integers where a duration was fitted. Spark reads pandas' durations as those."""
    for column in schema:
        is_bare = pa.types.is_integer(column.type) and ticks_of(column) != DURATION
        if is_bare and fitted.types.get(column.name) == DURATION:
            raise InputError(
                f"The column {column.name!r} was a duration at the fit, but here it is whole "
                "numbers of an unknown unit. Give it as a duration, or as seconds in doubles."
            )


def _checked(
    schema: pa.Schema,
    wanted: Sequence[str],
    role: str,
    suits: Callable[[pa.DataType], bool],
    expected: str,
) -> tuple[str, ...]:
    """The table's own names for the wanted columns."""
    every = schema.names
    dtypes = dict(zip(every, schema.types, strict=True))
    # A search for each of thousands of columns would be slow, so exact names are looked up.
    exact = dtypes if len(dtypes) == len(every) else {}
    names = [name if name in exact else find_column(every, name, role) for name in wanted]
    twice = sorted(name for name, times in Counter(names).items() if times > 1)
    if twice:
        raise InputError(f"The {role} column {listing(twice)} is named twice.")
    for name in names:
        if not suits(dtypes[name]):
            is_category = role == "feature" and can_be_label(dtypes[name])
            remedy = " As a category, it belongs in categoricalCols (--categorical)."
            raise InputError(
                f"The {role} column {name!r} is {type_name(dtypes[name])}, but it must be "
                f"{expected}.{remedy if is_category else ''}"
            )
    return tuple(names)
