"""The tables of pandas and Polars in Arrow, with the types that Arrow lacks."""

import sys
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ldaspark.core.labels import label_text
from ldaspark.tables.types import as_nominal

if TYPE_CHECKING:
    import pandas as pd


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def is_polars(table: object) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(table, polars.DataFrame | polars.LazyFrame)


def from_polars(frame: Any) -> pa.Table:
    """Integers of 128 bits become decimals or, if they are too long for those, text."""
    import polars as pl

    frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    for name, dtype in frame.schema.items():
        if str(dtype) in ("Int128", "UInt128"):
            decimals = frame[name].cast(pl.Decimal(38, 0), strict=False)
            is_whole = decimals.null_count() == frame[name].null_count()
            frame = frame.with_columns(decimals if is_whole else frame[name].cast(pl.String))
    return pa.RecordBatchReader.from_stream(frame).read_all()


def from_pandas(frame: "pd.DataFrame") -> pa.Table:
    """Without its index. Sparse columns are all null here, and share their memory."""
    placeholders: dict[pa.DataType, pa.Array] = {}
    columns = []
    for _, values in frame.items():
        if _is_sparse_number(values):
            dtype = pa.from_numpy_dtype(values.dtype.subtype)
            if dtype not in placeholders:
                placeholders[dtype] = pa.nulls(len(frame), dtype)
            columns.append(placeholders[dtype])
        else:
            columns.append(from_series(values))
    fields = []
    for (name, dtype), column in zip(frame.dtypes.items(), columns, strict=True):
        plain = pa.field(str(name), column.type)
        fields.append(as_nominal(plain) if dtype.name == "category" else plain)
    return pa.table(columns, schema=pa.schema(fields))


def sparse_columns(frame: "pd.DataFrame") -> dict[str, "pd.Series"]:
    """Those that `from_pandas` leaves null."""
    return {str(name): values for name, values in frame.items() if _is_sparse_number(values)}


def from_series(values: "pd.Series") -> pa.Array:
    """Intervals and mixed values are taken as they print. Other objects are null and binary."""
    import pandas as pd

    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.IntervalDtype):
        values = values.astype("category")
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        if isinstance(levels, pd.IntervalIndex):
            levels = levels.map(str)
        codes = values.cat.codes.to_numpy()
        return from_series(levels.to_series()).take(pa.array(codes, mask=codes < 0))
    if _holds_ml_vectors(values):
        values = values.map(lambda vector: vector.toArray(), na_action="ignore")
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return _mixed_as_text(values)


def _mixed_as_text(values: "pd.Series") -> pa.Array:
    unknown = pa.nulls(len(values), pa.binary())
    try:
        codes, distinct = values.factorize()
    except TypeError:  # they cannot be hashed, as lists cannot
        return unknown
    if not all(isinstance(value, str | Number | np.bool_ | tuple) for value in distinct):
        return unknown
    return pa.array(map(label_text, distinct), pa.string()).take(pa.array(codes, mask=codes < 0))


def _is_sparse_number(values: "pd.Series") -> bool:
    is_sparse = isinstance(values.dtype, sys.modules["pandas"].SparseDtype)
    return is_sparse and values.dtype.subtype.kind in "biuf"


def _holds_ml_vectors(values: "pd.Series") -> bool:
    """As a column from Spark's `toPandas` may."""
    return values.dtype == object and hasattr(next(iter(values.dropna()), None), "toArray")
