"""Bringing a file's column to the table's type, if no value changes."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError
from ldaspark.tables.types import (
    PERIOD,
    VECTOR,
    is_list,
    is_number,
    is_packed,
    portable_type,
    ticks_of,
    type_name,
)

CAST_ERRORS = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError)
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def as_portable(array: pa.Array) -> pa.Array:
    """The same values in their `portable_type`."""
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_dictionary(array.type):  # Arrow cannot cast one of string views, as Polars makes
        return as_portable(array.dictionary).take(array.indices)
    dtype = portable_type(array.type)
    if dtype == VECTOR and array.type.num_fields == len(VECTOR):
        parts = [pc.struct_field(array, part.name).cast(part.type) for part in VECTOR]
        parts[0] = parts[0].fill_null(0)  # Spark allows no null there, even in a null vector
        return pa.StructArray.from_arrays(parts, fields=list(VECTOR), mask=array.is_null())
    return array.cast(options=pc.CastOptions(dtype, allow_time_truncate=True))


def conformed(array: pa.Array, wanted: pa.Field, path: str, is_feature: bool) -> pa.Array:
    """In the wanted type if nothing is lost, and otherwise refused.

    A feature may keep any numeric type, since it becomes a double anyway.
    """
    if array.type == wanted.type:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), wanted.type)
    array = as_portable(array)
    if array.type == wanted.type:
        return array
    if is_feature and _feature_family(array.type) == _feature_family(wanted.type):
        return array
    if _family(array.type) == _family(wanted.type):
        with suppress(*CAST_ERRORS):
            converted = array.cast(wanted.type)
            if _same_values(converted.cast(array.type), array):
                return converted
    raise InputError(
        f"{path}: column {wanted.name!r} is {type_name(array.type)}, but in the first file it is "
        f"{type_name(wanted.type)}, which cannot hold its values.",
        "Write the files with one type.",
    )


def without_ticks(array: pa.Array, wanted: pa.Field, path: str, is_feature: bool) -> pa.Array:
    """A duration in seconds, whatever its unit. A period as it prints, unless it is a feature."""
    if ticks_of(wanted) == PERIOD and not is_feature:
        encoded = pc.dictionary_encode(array.storage)
        periods = pa.ExtensionArray.from_storage(array.type, encoded.dictionary).to_pandas()
        return pa.array(map(str, periods), pa.string()).take(encoded.indices)
    if ticks_of(wanted) == PERIOD or array.null_count == len(array):
        return conformed(array, wanted, path, is_feature)
    if not pa.types.is_duration(array.type):
        raise InputError(
            f"{path}: column {wanted.name!r} is {type_name(array.type)}, but in the first file it "
            "is a duration.",
            "Write the files with one type.",
        )
    # By way of whole seconds, so that equal durations round alike in every unit.
    ticks_a_second = _TICKS_A_SECOND[array.type.unit]
    ticks = array.cast(pa.int64())
    seconds = pc.divide(ticks, ticks_a_second)
    rest = pc.subtract(ticks, pc.multiply(seconds, ticks_a_second))
    return pc.add(seconds.cast(pa.float64(), safe=False), pc.divide(rest, float(ticks_a_second)))


def floats(column: pa.Array) -> Array:
    """As features or weights: the nearest doubles, with NaN for null."""
    if pa.types.is_decimal(column.type):  # Arrow's own cast makes 0.3 into 0.30000000000000004
        column = column.cast(pa.string())
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def _family(dtype: pa.DataType) -> object:
    """Equal for types between which a cast keeps the meaning."""
    if is_number(dtype) and not pa.types.is_boolean(dtype):
        return "number"
    return ("list", _family(dtype.value_type)) if is_list(dtype) else dtype.id


def _feature_family(dtype: pa.DataType) -> object:
    if is_number(dtype):
        return "number"
    return "packed" if is_packed(dtype) else _family(dtype)


def _same_values(first: pa.Array, second: pa.Array) -> bool:
    if pa.types.is_floating(first.type):  # where NaN is not equal to itself
        differs = pc.and_not(pc.not_equal(first, second), pc.is_nan(second))
        return bool(differs.true_count == 0)
    return bool(first.equals(second))


def cells_of(column: pa.Array | pa.ChunkedArray) -> Array:
    """For a column of pandas, where a map is a dict."""
    if pa.types.is_map(column.type):
        return np.asarray(column.to_pandas(maps_as_pydicts="strict"))
    return np.asarray(column.to_numpy(zero_copy_only=False))
