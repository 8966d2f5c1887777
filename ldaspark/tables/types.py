"""Column types. Arrow's are the currency, narrowed to those that Spark has too."""

import json
from collections.abc import Mapping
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


def is_number(kind: pa.DataType) -> bool:
    return any(
        test(kind)
        for test in (types.is_floating, types.is_integer, types.is_decimal, types.is_boolean)
    )


def is_text(kind: pa.DataType) -> bool:
    return bool(kind == pa.string())


def is_list(kind: pa.DataType) -> bool:
    return isinstance(
        kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType
    ) and not types.is_map(kind)


def is_vector(kind: pa.DataType) -> bool:
    return types.is_struct(kind) and {*VECTOR_PARTS} <= {f.name for f in kind} <= {
        "type",
        *VECTOR_PARTS,
    }


def is_packed(kind: pa.DataType) -> bool:
    return is_vector(kind) or (is_list(kind) and is_number(kind.value_type))


def portable(kind: pa.DataType) -> pa.DataType:
    """The type in which such values pass through, with or without Spark."""
    if kind in _SPARK_NAMES or kind in _STAND_INS:
        return _STAND_INS.get(kind, kind)
    if isinstance(kind, pa.BaseExtensionType):
        return portable(kind.storage_type)
    if types.is_dictionary(kind):
        return portable(kind.value_type)
    if types.is_decimal(kind):
        return pa.decimal128(kind.precision, kind.scale) if kind.precision <= 38 else pa.string()
    if types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if types.is_duration(kind) or types.is_time(kind):
        return pa.int64() if types.is_duration(kind) else pa.string()
    if types.is_map(kind):
        return pa.map_(portable(kind.key_type), portable(kind.item_type))
    if is_list(kind):
        return pa.list_(portable(kind.value_type))
    if types.is_struct(kind):
        return VECTOR if is_vector(kind) else pa.struct([(f.name, portable(f.type)) for f in kind])
    return pa.binary()


def type_name(kind: pa.DataType) -> str:
    """For messages, in Spark's words."""
    if is_list(kind):
        return f"array<{type_name(kind.value_type)}>"
    return "a vector" if is_vector(kind) else _SPARK_NAMES.get(kind, str(kind))


def described(name: str, kind: pa.DataType, metadata: Mapping[str, Any] | None) -> pa.Field:
    """A field that carries Spark's column metadata, such as the names in a vector."""
    return pa.field(name, kind, metadata={_METADATA: json.dumps(metadata)} if metadata else None)


def metadata_of(field: pa.Field) -> dict[str, Any]:
    return dict(json.loads((field.metadata or {}).get(_METADATA, "{}")))


def spark_form(kind: pa.DataType | pa.Schema) -> Any:
    """A portable type or schema in the JSON form of Spark's types."""
    if isinstance(kind, pa.Schema) or types.is_struct(kind):
        fields = [
            {
                "name": f.name,
                "type": spark_form(f.type),
                "nullable": True,
                "metadata": metadata_of(f),
            }
            for f in kind
        ]
        struct = {"type": "struct", "fields": fields}
        if isinstance(kind, pa.Schema) or not is_vector(kind):
            return struct
        classes = {
            "class": "org.apache.spark.ml.linalg.VectorUDT",
            "pyClass": "pyspark.ml.linalg.VectorUDT",
        }
        return {"type": "udt", **classes, "sqlType": struct}
    if types.is_map(kind):
        parts = {"keyType": spark_form(kind.key_type), "valueType": spark_form(kind.item_type)}
        return {"type": "map", **parts, "valueContainsNull": True}
    if is_list(kind):
        return {"type": "array", "elementType": spark_form(kind.value_type), "containsNull": True}
    return (
        f"decimal({kind.precision},{kind.scale})" if types.is_decimal(kind) else _SPARK_NAMES[kind]
    )
