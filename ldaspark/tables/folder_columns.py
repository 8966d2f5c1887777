"""Columns that come from the names of folders, as in year=2024."""

import re
from collections.abc import Sequence

import pyarrow as pa

from ldaspark.errors import ScanUnavailableError
from ldaspark.files.parts import FilePart
from ldaspark.tables.types import VECTOR

_INTEGER = r"[+-]?\d+"
_DOUBLE = r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|NaN|Infinity)"
_DATE = r"\d{4}-\d\d-\d\d"
_TIMESTAMP = _DATE + r"( \d\d:\d\d:\d\d(\.\d+)?)?"


def folder_fields(files: Sequence[FilePart], infer_types: bool = True) -> list[pa.Field]:
    name_lists = {tuple(file.constants) for file in files}
    if len(name_lists) > 1:
        raise ScanUnavailableError("its folders are partitioned by different columns")
    fields = []
    for name in name_lists.pop():
        values = {file.constants[name] for file in files}
        texts = [value for value in values if value is not None]
        fields.append(pa.field(name, _inferred_type(texts) if infer_types else pa.string()))
    return fields


def constant_column(value: str | None, dtype: pa.DataType, rows: int) -> pa.Array:
    """A folder's value, or a null, for every row."""
    if value is None:
        scalar = pa.nulls(1, dtype)[0] if dtype == VECTOR else pa.scalar(None, dtype)
    elif pa.types.is_string(dtype):
        scalar = pa.scalar(value, dtype)
    else:
        without_zone = pa.timestamp("us") if pa.types.is_timestamp(dtype) else dtype
        scalar = pa.scalar(value.removeprefix("+")).cast(without_zone).cast(dtype)
    return pa.repeat(scalar, rows)


def _inferred_type(values: Sequence[str]) -> pa.DataType:
    """The type that Spark infers for these folder names, except that a time has no zone."""

    def all_match(pattern: str) -> bool:
        return bool(values) and all(re.fullmatch(pattern, value, re.ASCII) for value in values)

    integers = [int(value) for value in values if re.fullmatch(_INTEGER, value, re.ASCII)]
    fit_32_bits = all(-(2**31) <= integer < 2**31 for integer in integers)
    fit_64_bits = all(-(2**63) <= integer < 2**63 for integer in integers)
    if all_match(r"[+-]?\d{1,38}"):
        if fit_32_bits:
            return pa.int32()
        return pa.int64() if fit_64_bits else pa.decimal128(38)
    if fit_32_bits and all_match(_DOUBLE):
        return pa.float64()
    if all_match(_DATE):
        return pa.date32()
    if all_match(_TIMESTAMP):
        return pa.timestamp("us")
    return pa.string()
