"""Finding columns by name and checking their types, before any job runs."""

from collections.abc import Sequence
from difflib import get_close_matches

from pyspark.sql import types as T

from ldaspark.errors import InputError, listing
from ldaspark.tables.layout import Layout


def find_column(names: Sequence[str], wanted: str, role: str) -> str:
    """The column of this name or, failing that, the only one that differs in case or spaces."""
    matches = [name for name in names if name == wanted]
    matches = matches or [name for name in names if _plain(name) == _plain(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"The {role} column {wanted!r} could be any of {listing(matches)}.")
    by_plain_name = {_plain(name): name for name in names}
    near = get_close_matches(_plain(wanted), by_plain_name, n=1)
    hint = f" Did you mean {by_plain_name[near[0]]!r}?" if near else ""
    raise InputError(
        f"There is no {role} column {wanted!r}.{hint} The columns are {listing(names, 12)}."
    )


def has_column(names: Sequence[str], wanted: str) -> bool:
    return _plain(wanted) in map(_plain, names)


def is_number(kind: T.DataType) -> bool:
    return isinstance(kind, T.NumericType | T.BooleanType)


def is_text(kind: T.DataType) -> bool:
    return isinstance(kind, T.StringType | T.CharType | T.VarcharType)


def is_vector(kind: T.DataType) -> bool:
    return isinstance(kind, T.UserDefinedType) and type(kind).__name__ == "VectorUDT"


def is_packed(kind: T.DataType) -> bool:
    return is_vector(kind) or (isinstance(kind, T.ArrayType) and is_number(kind.elementType))


def number_columns(schema: T.StructType, wanted: Sequence[str], role: str) -> tuple[str, ...]:
    fields = _find_fields(schema, wanted, role)
    for field in fields:
        if not is_number(field.dataType):
            _refuse(field, role, "numeric or boolean")
    return tuple(field.name for field in fields)


def value_columns(schema: T.StructType, wanted: Sequence[str], role: str) -> tuple[str, ...]:
    """Columns whose values are names: the label, or a category."""
    fields = _find_fields(schema, wanted, role)
    for field in fields:
        if not (is_number(field.dataType) or is_text(field.dataType)):
            _refuse(field, role, "text, boolean or numeric")
    return tuple(field.name for field in fields)


def packed_layout(schema: T.StructType, wanted: str) -> Layout:
    """The layout of a vector or array column, with the size and names that its metadata gives."""
    (field,) = _find_fields(schema, [wanted], "features")
    if not is_packed(field.dataType):
        _refuse(field, "features", "a vector or an array of numbers (or set featuresCols)")
    described = (field.metadata or {}).get("ml_attr", {})
    length = described.get("num_attrs")
    groups = described.get("attrs", {}).values()
    names = {slot["idx"]: slot["name"] for group in groups for slot in group if "name" in slot}
    slots = tuple(names[i] for i in sorted(names)) if len(set(names.values())) == length else None
    return Layout((field.name,), packed=True, length=length, slots=slots)


def _find_fields(schema: T.StructType, wanted: Sequence[str], role: str) -> list[T.StructField]:
    fields = {field.name: field for field in schema}
    unambiguous = len(fields) == len(schema)
    names = [
        name if unambiguous and name in fields else find_column(schema.names, name, role)
        for name in wanted
    ]
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"The {role} column {listing(twice)} is named twice.")
    return [fields[name] for name in names]


def _refuse(field: T.StructField, role: str, expected: str) -> None:
    raise InputError(
        f"The {role} column {field.name!r} is {field.dataType.simpleString()}, "
        f"but it must be {expected}."
    )


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()
