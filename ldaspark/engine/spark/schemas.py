"""Between Spark's column types and Arrow's."""

import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyspark
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from ldaspark.tables.types import VECTOR, field_with_metadata, portable_type, spark_json


def spark_schema(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    return T.StructType.fromJson(spark_json(pa.schema(fields)))


def numbered_schema(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    """With the names of a `numbered_batch`."""
    return spark_schema([column.with_name(f"c{index}") for index, column in enumerate(fields)])


def arrow_fields(schema: T.StructType) -> list[pa.Field]:
    return [
        field_with_metadata(column.name, _arrow_type(column.dataType), column.metadata)
        for column in schema
    ]


def differ_only_in_case(names: Sequence[str]) -> bool:
    """Whether Spark, by default, could not tell some of these columns apart."""
    return len({name.lower() for name in names}) < len(names)


def typed_value(text: str, dtype: T.DataType) -> Column:
    """Null if the text spells no value of that type."""
    literal = f"string(X'{text.encode().hex()}')"  # which needs no quoting
    return F.expr(f"try_cast({literal} AS {dtype.simpleString()})")


def vector_column(
    values: Column, is_present: Column, name: str, metadata: dict[str, Any]
) -> Column:
    """An ML vector for each array."""
    vector = F.when(is_present, _to_vector(values))
    return vector.alias(name, metadata=metadata)


def _arrow_type(dtype: T.DataType) -> pa.DataType:
    """Binary for what is never a feature or a label, and only passes through in Spark."""
    if isinstance(dtype, T.UserDefinedType):
        return VECTOR if type(dtype).__name__ == "VectorUDT" else pa.binary()
    if isinstance(dtype, T.StructType):
        return pa.struct(arrow_fields(dtype))
    if isinstance(dtype, T.ArrayType):
        return pa.list_(_arrow_type(dtype.elementType))
    if isinstance(dtype, T.MapType):
        return pa.map_(_arrow_type(dtype.keyType), _arrow_type(dtype.valueType))
    if isinstance(dtype, T.TimestampType):  # newer PySparks convert it only if given a time zone
        return pa.timestamp("us", "UTC")
    if isinstance(dtype, T.CharType | T.VarcharType):
        return pa.string()
    if isinstance(dtype, T.NullType | T.DayTimeIntervalType | T.YearMonthIntervalType):
        return pa.binary()
    try:
        return portable_type(to_arrow_type(dtype))
    except TypeError:
        return pa.binary()


def _to_vector(values: Column) -> Column:
    # Workers import this module too, and have no need of pyspark.ml.
    if pyspark.__version__.startswith("3.") and ".connect." in type(values).__module__:
        from pyspark.ml.connect import functions  # Spark 3.5 does not dispatch to it

        return functions.array_to_vector(values)
    from pyspark.ml.functions import array_to_vector

    return array_to_vector(values)


def columns_of_json(schema: str) -> dict[str, pa.Field]:
    """By their names in lower case."""
    fields = arrow_fields(T.StructType.fromJson(json.loads(schema)))
    return {column.name.lower(): column for column in fields}
