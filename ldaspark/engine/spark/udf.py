"""The scorer as an iterator pandas UDF that returns one struct."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.core.arrays import Array
from ldaspark.engine.row_numbers import FeatureFiles
from ldaspark.engine.scorer import Scorer, numbered_batch
from ldaspark.engine.spark.direct import ROW_ADDRESS
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.runner import SparkRunner, prepare_worker
from ldaspark.engine.spark.schemas import spark_schema
from ldaspark.tables.types import VECTOR_PARTS

# PySpark converts a returned array column row by row in Python, but a plain column at once. So an
# array up to this size travels as a field for each element, and the JVM puts it together.
_MOST_SPREAD = 32
_INSTANT = pa.timestamp("us", "UTC")
_SCORES = "_ldaspark_scores"
_ANCHOR = "_ldaspark_anchor"
_ADDRESS = tuple(f"_ldaspark_address{index}" for index in range(len(ROW_ADDRESS)))
HELPER_COLUMNS = (_SCORES, _ANCHOR, *_ADDRESS)


def with_udf_scores(table: FrameTable, scorer: Scorer) -> DataFrame:
    """`table.addressable` with the `HELPER_COLUMNS`, from which `udf_output` takes the outputs."""
    frame = table.addressable
    files = table.files_to_score(scorer.layout)
    if files is None:
        inputs = table.number_parts(scorer.layout)
    else:
        pairs = zip(ROW_ADDRESS, _ADDRESS, strict=True)
        frame = frame.selectExpr("*", *(f"{sql} AS {name}" for sql, name in pairs))
        inputs = [F.col(name) for name in _ADDRESS]
    level_types = []
    for name in scorer.layout.levels:
        column = table.values(name)
        dtype = table.fields.field(name).type
        if dtype == pa.int64():  # pandas holds integers with nulls as doubles, which lose digits
            column = column.cast("string")
            dtype = pa.string()
        elif dtype == _INSTANT:  # pandas would get it in the session's time zone
            column = F.unix_micros(column).cast("string")
        inputs.append(column)
        level_types.append(dtype)
    udf = _scoring_udf(table.runner, scorer, level_types, files)
    if scorer.handle_invalid == "skip":
        udf = udf.asNondeterministic()  # or Spark would run it once to filter and once to select

    # Spark moves a filter on an output down its plan, with a copy of the UDF, which then runs twice
    # and meets rows that a join would drop. Taking an argument from a generator holds it in place,
    # while other filters still pass. That row-based step also spares Spark 4.3 a failure, of a
    # pandas UDF straight over a columnar scan with a vector column.
    anchored = frame.select("*", F.explode(F.array(F.lit(True))).alias(_ANCHOR))
    scored = anchored.select("*", udf(*inputs, _ANCHOR).alias(_SCORES))
    if scorer.handle_invalid == "skip":
        first_output = next(iter(scorer.outputs))
        scored = scored.where(udf_output(scorer, first_output).is_scored)
    return scored


class OutputColumn(NamedTuple):
    value: Column  # an array, or a single value
    is_scored: Column


def udf_output(scorer: Scorer, output: str) -> OutputColumn:
    size = scorer.sizes[output]
    parts = [f"{_SCORES}.{name}" for name in _field_names(output, size)]
    value = f"array({', '.join(parts)})" if _is_spread(size) else parts[0]
    return OutputColumn(F.expr(value), F.expr(f"{parts[0]} IS NOT NULL"))


def _scoring_udf(
    runner: SparkRunner,
    scorer: Scorer,
    level_types: Sequence[pa.DataType],
    files: FeatureFiles | None,
) -> Any:
    schema = T.StructType()
    for (output, size), column in zip(
        scorer.sizes.items(), spark_schema(scorer.fields), strict=True
    ):
        for name in _field_names(output, size):
            schema.add(name, T.DoubleType() if _is_spread(size) else column.dataType)
    step = scorer.as_step(runner, partial(_score_series, level_types, files))

    # Spark tells the kind of UDF by these annotations, and shows this name in its plans.
    def ldaspark_score(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
        return step(batches)

    return F.pandas_udf(ldaspark_score, schema)  # type: ignore[call-overload]


def _is_spread(size: int) -> bool:
    return 0 < size <= _MOST_SPREAD


def _field_names(output: str, size: int) -> list[str]:
    return [f"{output}{index}" for index in range(size)] if _is_spread(size) else [output]


def _score_series(
    level_types: Sequence[pa.DataType],
    files: FeatureFiles | None,
    scorer: Scorer,
    arguments: Iterator[tuple[pd.Series, ...]],
) -> Iterator[pd.DataFrame]:
    """The UDF's body."""
    prepare_worker()
    sizes = scorer.sizes
    is_addressed = files is not None
    batches: Iterator[pa.RecordBatch] = (
        _to_batch(inputs, level_types, is_addressed) for *inputs, anchor in arguments if len(anchor)
    )
    for batch in batches if files is None else files.in_their_order(batches):
        runs: Iterable[list[pa.Array]] = (arrays for _, arrays in scorer.score(batch))
        if max(sizes.values()) <= _MOST_SPREAD:  # small enough for one frame, which converts faster
            runs = [[pa.concat_arrays(parts) for parts in zip(*runs, strict=True)]]
        for arrays in runs:
            yield _to_pandas(sizes, arrays)


def _to_pandas(sizes: Mapping[str, int], arrays: Sequence[pa.Array]) -> pd.DataFrame:
    columns: dict[str, Array] = {}
    for (output, size), array in zip(sizes.items(), arrays, strict=True):
        if _is_spread(size):
            columns.update(zip(_field_names(output, size), _elements(array, size), strict=True))
        else:
            columns[output] = array.to_numpy(zero_copy_only=False)
    return pd.DataFrame(columns, copy=False)


def _elements(lists: pa.Array, size: int) -> Array:
    """A row for each position in the lists, with NaN for a null list."""
    present = lists.flatten().to_numpy().reshape(-1, size).T
    if not lists.null_count:
        return np.ascontiguousarray(present)
    elements = np.full((size, len(lists)), np.nan)
    elements[:, lists.is_valid().to_numpy(zero_copy_only=False)] = present
    return elements


def _to_batch(
    series: Sequence[pd.Series], level_types: Sequence[pa.DataType], is_addressed: bool
) -> pa.RecordBatch:
    """From the rows' addresses, or else any `number_parts`, and then the categories."""
    first_category = len(series) - len(level_types)
    parts = series[:first_category]
    if is_addressed:
        arrays = [pa.array(part.to_numpy()) for part in parts]
    else:
        arrays = [_to_packed(*parts)] if parts else []
    for levels, dtype in zip(series[first_category:], level_types, strict=True):
        if dtype == _INSTANT:
            arrays.append(pa.array(levels, pa.string()).cast(pa.int64()).cast(dtype))
        else:
            arrays.append(pa.array(levels, dtype))
    return numbered_batch(arrays)


def _to_packed(values: pd.Series, indices: pd.Series = None, sizes: pd.Series = None) -> pa.Array:
    example = next((cell for cell in values if cell is not None), None)
    element = pa.float32() if getattr(example, "dtype", None) == "float32" else pa.float64()
    lists = pa.array(values.to_numpy(), pa.list_(element))
    if sizes is None or sizes.isna().all():  # no vector is sparse
        return lists
    parts = [lists, pa.array(indices, pa.list_(pa.int32())), pa.array(sizes, pa.int32())]
    return pa.StructArray.from_arrays(parts, VECTOR_PARTS)
