"""Column types. Arrow's are the currency, narrowed to those that Spark has too."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyarrow import types

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"  # where Spark's Parquet has its own
VECTOR_PARTS = ("values", "indices", "size")
VECTOR = pa.struct(
    [
        pa.field("type", pa.int8(), nullable=False),
        ("size", pa.int32()),
        ("indices", pa.list_(pa.int32())),
        ("values", pa.list_(pa.float64())),
    ]
)

# A duration or a period passes through as a count of ticks, and its field then says which it is.
_TICKS_OF = b"ldaspark.ticks"
DURATION = "duration"
PERIOD = "period"

_NOMINAL = b"ldaspark.nominal"
_PATH = b"ldaspark.path"
_METADATA = b"spark"
_SPARK_NAMES = {
    pa.bool_(): "boolean",
    pa.int8(): "byte",
    pa.int16(): "short",
    pa.int32(): "integer",
    pa.int64(): "long",
    pa.float32(): "float",
    pa.float64(): "double",
    pa.string(): "string",
    pa.binary(): "binary",
    pa.date32(): "date",
    pa.timestamp("us", "UTC"): "timestamp",
    pa.timestamp("us"): "timestamp_ntz",
}
# Types that Spark lacks, each with the smallest of Spark's that holds its values.
_STAND_INS = {
    pa.null(): pa.int32(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.date64(): pa.date32(),
}


def is_number(dtype: pa.DataType) -> bool:
    tests = (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)
    return any(test(dtype) for test in tests)


def is_text(dtype: pa.DataType) -> bool:
    return bool(dtype == pa.string())


def is_list(dtype: pa.DataType) -> bool:
    list_types = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    return isinstance(dtype, list_types) and not types.is_map(dtype)


def is_vector(dtype: pa.DataType) -> bool:
    """Whether it is the struct of an ML vector, with or without its part `type`."""
    return types.is_struct(dtype) and {part.name for part in dtype} - {"type"} == set(VECTOR_PARTS)


def is_packed(dtype: pa.DataType) -> bool:
    """Whether one such column holds all of a row's numbers: a vector or an array."""
    return is_vector(dtype) or (is_list(dtype) and is_number(dtype.value_type))


def portable_type(dtype: pa.DataType) -> pa.DataType:
    """The type in which such values pass through, with or without Spark."""
    if dtype in _SPARK_NAMES or dtype in _STAND_INS:
        return _STAND_INS.get(dtype, dtype)
    if isinstance(dtype, pa.BaseExtensionType):
        return portable_type(dtype.storage_type)
    if types.is_dictionary(dtype):
        return portable_type(dtype.value_type)
    if types.is_decimal(dtype):
        return pa.decimal128(dtype.precision, dtype.scale) if dtype.precision <= 38 else pa.string()
    if types.is_timestamp(dtype):
        return pa.timestamp("us", dtype.tz and "UTC")
    if types.is_duration(dtype):
        return pa.int64()
    if types.is_time(dtype):
        return pa.string()
    if types.is_map(dtype):
        return pa.map_(portable_type(dtype.key_type), portable_type(dtype.item_type))
    if is_list(dtype):
        return pa.list_(portable_type(dtype.value_type))
    if is_vector(dtype):
        return VECTOR
    if types.is_struct(dtype):
        return pa.struct([(part.name, portable_type(part.type)) for part in dtype])
    return pa.binary()


def portable_field(column: pa.Field) -> pa.Field:
    ticks = DURATION if types.is_duration(column.type) else None
    portable = with_ticks_of(column.with_type(portable_type(column.type)), ticks)
    return as_nominal(portable) if types.is_dictionary(column.type) else portable


def as_nominal(column: pa.Field) -> pa.Field:
    """With its values marked as categories, even if they are numbers or spell them."""
    return column.with_metadata({**(column.metadata or {}), _NOMINAL: "true"})


def is_nominal(column: pa.Field) -> bool:
    """Whether the table declares its values to be categories, as Spark's indexers also do."""
    is_indexed = metadata_of(column).get("ml_attr", {}).get("type") == "nominal"
    return _NOMINAL in (column.metadata or {}) or is_indexed


def is_struct(dtype: pa.DataType) -> bool:
    """One whose fields are columns, which a vector's are not."""
    return bool(types.is_struct(dtype)) and not is_vector(dtype)


def struct_fields(schema: pa.Schema) -> list[pa.Field]:
    """The fields in its structs, at any depth, with names such as ``s.a`` that no column has."""

    def inside(column: pa.Field, path: list[str]) -> Iterator[pa.Field]:
        for part in column.type if is_struct(column.type) else ():
            steps = [*path, part.name]
            metadata = {**(part.metadata or {}), _PATH: json.dumps(steps)}
            yield part.with_name(".".join(steps)).with_metadata(metadata)
            yield from inside(part, steps)

    fields = {each.name: each for column in schema for each in inside(column, [column.name])}
    taken = set(schema.names)
    return [each for name, each in fields.items() if name not in taken]


def path_of(column: pa.Field) -> list[str]:
    """A column's name, and then those of the fields that lead to this one, if it is in a struct."""
    path = (column.metadata or {}).get(_PATH)
    return list(json.loads(path)) if path else [column.name]


def with_ticks_of(column: pa.Field, ticks: str | None) -> pa.Field:
    metadata = {key: value for key, value in (column.metadata or {}).items() if key != _TICKS_OF}
    if ticks:
        metadata[_TICKS_OF] = ticks
    return column.with_metadata(metadata) if metadata else column.remove_metadata()


def ticks_of(column: pa.Field) -> str | None:
    """`DURATION`, `PERIOD`, or None for any other column."""
    return (column.metadata or {}).get(_TICKS_OF, b"").decode() or None


def type_name(dtype: pa.DataType) -> str:
    """For messages, in Spark's words."""
    if is_list(dtype):
        return f"array<{type_name(dtype.value_type)}>"
    return "a vector" if is_vector(dtype) else _SPARK_NAMES.get(dtype, str(dtype))


def field_with_metadata(
    name: str, dtype: pa.DataType, metadata: Mapping[str, Any] | None
) -> pa.Field:
    """A field that carries Spark's column metadata, such as the names in a vector."""
    return pa.field(name, dtype, metadata={_METADATA: json.dumps(metadata)} if metadata else None)


def metadata_of(field: pa.Field) -> dict[str, Any]:
    metadata = (field.metadata or {}).get(_METADATA)
    return dict(json.loads(metadata)) if metadata else {}


def spark_json(dtype: pa.DataType | pa.Schema) -> Any:
    """A portable type or schema in the JSON form of Spark's types."""
    if isinstance(dtype, pa.Schema):
        return _struct_json(dtype)
    if is_vector(dtype):
        return {
            "type": "udt",
            "class": "org.apache.spark.ml.linalg.VectorUDT",
            "pyClass": "pyspark.ml.linalg.VectorUDT",
            "sqlType": _struct_json(dtype),
        }
    if types.is_struct(dtype):
        return _struct_json(dtype)
    if types.is_map(dtype):
        return {
            "type": "map",
            "keyType": spark_json(dtype.key_type),
            "valueType": spark_json(dtype.item_type),
            "valueContainsNull": True,
        }
    if is_list(dtype):
        return {"type": "array", "elementType": spark_json(dtype.value_type), "containsNull": True}
    if types.is_decimal(dtype):
        return f"decimal({dtype.precision},{dtype.scale})"
    return _SPARK_NAMES[dtype]


def _struct_json(parts: Iterable[pa.Field]) -> dict[str, Any]:
    fields = [
        {
            "name": part.name,
            "type": spark_json(part.type),
            "nullable": True,
            "metadata": metadata_of(part),
        }
        for part in parts
    ]
    return {"type": "struct", "fields": fields}
