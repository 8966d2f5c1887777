"""The scorer as an iterator pandas UDF that returns one struct."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.engine.runtime import freeze_imports, share
from ldaspark.engine.scorer import Scorer
from ldaspark.tables.layout import Layout
from ldaspark.tables.matrices import VECTOR_PARTS

# PySpark converts a returned array column row by row in Python, but a plain column at once. So an
# array up to this size travels as a field for each element, and the JVM puts it together.
_MOST_SPREAD = 32


def scoring_udf(spark: SparkSession, scorer: Scorer, types: Sequence[T.DataType]) -> Any:
    schema = T.StructType()
    for output, size, kind in zip(scorer.outputs, scorer.sizes, types, strict=True):
        for name in _field_names(output, size):
            schema.add(name, kind if name == output else T.DoubleType())
    fetch = share(spark, partial(_score_series, scorer))

    def ldaspark_score(batches: Iterator[tuple[pd.Series, ...]]) -> Iterator[pd.DataFrame]:
        return fetch()(batches)

    return F.pandas_udf(ldaspark_score, schema)  # type: ignore[call-overload]


def udf_outputs(struct: Column, scorer: Scorer) -> list[Column]:
    """The scorer's outputs, from the struct that the UDF returns."""
    columns = []
    for output, size in zip(scorer.outputs, scorer.sizes, strict=True):
        parts = [struct[name] for name in _field_names(output, size)]
        spread = _is_spread(size)
        columns.append(F.when(parts[0].isNotNull(), F.array(*parts)) if spread else parts[0])
    return columns


def _is_spread(size: int) -> bool:
    return 0 < size <= _MOST_SPREAD


def _field_names(output: str, size: int) -> list[str]:
    return [f"{output}{place}" for place in range(size)] if _is_spread(size) else [output]


def _score_series(
    scorer: Scorer, batches: Iterator[tuple[pd.Series, ...] | pd.Series]
) -> Iterator[pd.DataFrame]:
    freeze_imports()
    for series in batches:
        batch = _to_batch(series if isinstance(series, tuple) else (series,), scorer.layout)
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


def _to_batch(series: Sequence[pd.Series], layout: Layout) -> pa.RecordBatch:
    first_category = len(series) - len(layout.levels)
    arrays = [_to_numbers(*series[:first_category])] if first_category else []
    arrays += [pa.array(category, pa.string()) for category in series[first_category:]]
    return pa.record_batch(arrays, [f"c{place}" for place in range(len(arrays))])


def _to_numbers(values: pd.Series, indices: Any = None, sizes: Any = None) -> pa.Array:
    example = next((cell for cell in values if cell is not None), None)
    element = pa.float32() if getattr(example, "dtype", None) == "float32" else pa.float64()
    lists = pa.array(values.to_numpy(), pa.list_(element))
    if sizes is None or sizes.isna().all():  # no vector is sparse
        return lists
    parts = [lists, pa.array(indices, pa.list_(pa.int32())), pa.array(sizes, pa.int32())]
    return pa.StructArray.from_arrays(parts, VECTOR_PARTS)
