"""The scorer as an iterator pandas UDF that returns one struct."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.engine.scorer import Scorer, numbered_batch
from ldaspark.engine.spark.frames import Frame, spark_schema
from ldaspark.engine.spark.runner import SparkRunner, freeze_imports
from ldaspark.tables.types import VECTOR_PARTS

# PySpark converts a returned array column row by row in Python, but a plain column at once. So an
# array up to this size travels as a field for each element, and the JVM puts it together.
_MOST_SPREAD = 32
HELPERS = _SCORES, _ANCHOR = "_ldaspark_scores", "_ldaspark_anchor"


def with_udf_outputs(
    table: Frame, scorer: Scorer, pack: Callable[[Column], Column]
) -> tuple[DataFrame, list[Column] | None, list[Column]]:
    """A frame, its columns that pass through (None for all but `HELPERS`), and the outputs."""
    (frame, sql), layout = table.addressable, scorer.layout
    inputs, kinds = table.number_parts(layout), []
    for name in layout.levels:
        # pandas holds integers with nulls as doubles, so the longest cross as their digits.
        is_long = (kind := table.fields.field(name).type) == pa.int64()
        inputs.append(F.col(sql[name]).cast("string") if is_long else F.col(sql[name]))
        kinds.append(pa.string() if is_long else kind)
    udf = _scoring_udf(table.runner, scorer, kinds)
    if scorer.invalid == "skip":
        udf = udf.asNondeterministic()  # or Spark would run it once to filter and once to select

    own = table.frame.columns if table.kept is None else table.kept
    if frame is table.frame and table.kept is None:  # so that the caller's references still hold
        passed = None
    elif table.kept is None:
        passed = [F.col(inner).alias(name) for inner, name in zip(frame.columns, own, strict=True)]
    else:
        passed = [F.col(sql[name]).alias(name) for name in own]
    # Spark moves a filter on an output down its plan, with a copy of the UDF, which then runs twice
    # and meets rows that a join would drop. Taking an argument from a generator holds it in place,
    # while other filters still pass. That row-based step also spares Spark 4.3 a failure, of a
    # pandas UDF straight over a columnar scan with a vector column.
    first = next(iter(scorer.outputs)), scorer.sizes[0]
    frame = frame.select("*", F.explode(F.array(F.lit(True))).alias(_ANCHOR))
    frame, values = (
        frame.select("*", udf(*inputs, _ANCHOR).alias(_SCORES)),
        _outputs(F.col(_SCORES), scorer, pack),
    )
    return (
        frame.where(F.col(_SCORES)[_field_names(*first)[0]].isNotNull())
        if scorer.invalid == "skip"
        else frame,
        passed,
        values,
    )


def _scoring_udf(runner: SparkRunner, scorer: Scorer, level_types: Sequence[pa.DataType]) -> Any:
    schema = T.StructType()
    for output, size, field in zip(
        scorer.outputs, scorer.sizes, spark_schema(scorer.fields), strict=True
    ):
        for name in _field_names(output, size):
            schema.add(name, field.dataType if name == output else T.DoubleType())
    step = scorer.sent(runner, partial(_score_series, level_types))

    def ldaspark_score(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
        return step(batches)

    return F.pandas_udf(ldaspark_score, schema)  # type: ignore[call-overload]


def _outputs(struct: Column, scorer: Scorer, pack: Callable[[Column], Column]) -> list[Column]:
    """The scorer's outputs, from the struct that the UDF returns. `pack` maps arrays."""
    columns = []
    for output, size in zip(scorer.outputs, scorer.sizes, strict=True):
        parts = [struct[name] for name in _field_names(output, size)]
        whole = F.array(*parts) if _is_spread(size) else parts[0]
        columns.append(F.when(parts[0].isNotNull(), pack(whole)) if size else whole)
    return columns


def _is_spread(size: int) -> bool:
    return 0 < size <= _MOST_SPREAD


def _field_names(output: str, size: int) -> list[str]:
    return [f"{output}{place}" for place in range(size)] if _is_spread(size) else [output]


def _score_series(
    level_types: Sequence[pa.DataType],
    scorer: Scorer,
    batches: Iterator[tuple[pd.Series, ...] | pd.Series],
) -> Iterator[pd.DataFrame]:
    freeze_imports()
    for series in batches:
        batch = _to_batch(series[:-1], level_types)
        if not len(batch):
            continue
        runs: Iterable[list[pa.Array]] = (arrays for _, arrays in scorer.score(batch))
        if max(scorer.sizes) <= _MOST_SPREAD:  # small enough for one frame, which converts faster
            runs = [[pa.concat_arrays(parts) for parts in zip(*runs, strict=True)]]
        for arrays in runs:
            fields = {}
            for output, size, array in zip(scorer.outputs, scorer.sizes, arrays, strict=True):
                parts = (
                    [pc.list_element(array, i) for i in range(size)]
                    if _is_spread(size)
                    else [array]
                )
                for name, part in zip(_field_names(output, size), parts, strict=True):
                    fields[name] = part.to_numpy(zero_copy_only=False)
            yield pd.DataFrame(fields, copy=False)


def _to_batch(series: Sequence[pd.Series], level_types: Sequence[pa.DataType]) -> pa.RecordBatch:
    first = len(series) - len(level_types)
    arrays = [_to_numbers(*series[:first])] if first else []
    return numbered_batch([*arrays, *map(pa.array, series[first:], level_types)])


def _to_numbers(values: pd.Series, indices: pd.Series = None, sizes: pd.Series = None) -> pa.Array:
    example = next((cell for cell in values if cell is not None), None)
    element = pa.float32() if getattr(example, "dtype", None) == "float32" else pa.float64()
    lists = pa.array(values.to_numpy(), pa.list_(element))
    if sizes is None or sizes.isna().all():  # no vector is sparse
        return lists
    parts = [lists, pa.array(indices, pa.list_(pa.int32())), pa.array(sizes, pa.int32())]
    return pa.StructArray.from_arrays(parts, VECTOR_PARTS)
