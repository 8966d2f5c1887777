"""Finding columns by name and checking their types, before any job runs."""

from collections import Counter
from collections.abc import Callable, Sequence

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.features.layout import Layout
from ldaspark.features.values import can_be_label, can_be_level
from ldaspark.tables.names import find_column
from ldaspark.tables.types import is_number, is_packed, metadata_of, type_name


def number_columns(schema: pa.Schema, wanted: Sequence[str], role: str) -> tuple[str, ...]:
    return _checked(schema, wanted, role, is_number, "numeric or boolean")


def level_columns(schema: pa.Schema, wanted: Sequence[str]) -> tuple[str, ...]:
    return _checked(schema, wanted, "categorical", can_be_level, "text, boolean, numeric or a date")


def label_column(schema: pa.Schema, wanted: str) -> str:
    return _checked(schema, [wanted], "label", can_be_label, "text, boolean or numeric")[0]


def packed_layout(schema: pa.Schema, wanted: str) -> Layout:
    """The layout of a vector or array column, with the size and names that its metadata gives."""
    expected = "a vector or an array of numbers (or set featuresCols)"
    (name,) = _checked(schema, [wanted], "features", is_packed, expected)
    described = metadata_of(schema.field(name)).get("ml_attr", {})
    length = described.get("num_attrs")
    groups = described.get("attrs", {}).values()
    names = {slot["idx"]: slot["name"] for group in groups for slot in group if "name" in slot}
    slots = tuple(names[i] for i in sorted(names)) if len(set(names.values())) == length else None
    return Layout((name,), packed=True, length=length, slots=slots)


def _checked(
    schema: pa.Schema,
    wanted: Sequence[str],
    role: str,
    suits: Callable[[pa.DataType], bool],
    expected: str,
) -> tuple[str, ...]:
    every = schema.names
    kinds = dict(zip(every, schema.types, strict=True))
    unambiguous = len(kinds) == len(every)
    names = [n if unambiguous and n in kinds else find_column(every, n, role) for n in wanted]
    if twice := sorted(name for name, times in Counter(names).items() if times > 1):
        raise InputError(f"The {role} column {listing(twice)} is named twice.")
    for name in names:
        if not suits(kinds[name]):
            raise InputError(
                f"The {role} column {name!r} is {type_name(kinds[name])}, but it must be "
                f"{expected}."
            )
    return tuple(names)
