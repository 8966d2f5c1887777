"""Adding a scorer's outputs to a table: lazily on Spark, and at once for a table in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import pyarrow as pa
import pyspark
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.frames import Frame, numbered
from ldaspark.engine.runner import Partitions
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark import SparkPartitions
from ldaspark.engine.tables import Scan, Table
from ldaspark.engine.udf import HELPERS, with_udf_outputs
from ldaspark.errors import InputError, listing
from ldaspark.tables.memory import is_pandas


@dataclass(frozen=True)
class Scored:
    """Lazy batches of the columns that pass through, and then the outputs."""

    batches: Partitions
    fields: pa.Schema
    scorer: Scorer


def score(table: Table, scorer: Scorer) -> Scored:
    if isinstance(table, Frame):
        frame = Frame(score_frame(table, scorer, as_vectors=False))
        renamed = frame.frame.toDF(*numbered(frame.fields).names)
        return Scored(table.runner.over(renamed), frame.fields, scorer)
    assert isinstance(table, Scan)
    kept = table.source.kept
    _check_names([field.name for field in kept], scorer)
    step = scorer.sent(table.runner, Scorer.score_beside_kept)
    batches = table.batches(scorer.layout, with_kept=True).map(step)
    return Scored(batches, pa.schema([*kept, *scorer.fields]), scorer)


def score_frame(table: Table, scorer: Scorer, as_vectors: bool = True) -> DataFrame:
    pack = _to_vector if as_vectors else lambda values: values
    if isinstance(table, Frame):
        _check_names(table.frame.columns if table.kept is None else table.kept, scorer)
        frame, passed, values = with_udf_outputs(table, scorer, pack)
    else:
        scored = score(table, scorer)
        assert isinstance(scored.batches, SparkPartitions)
        frame, first = (
            scored.batches.to_frame(numbered(scored.fields)),
            len(scored.fields) - len(scorer.outputs),
        )
        passed = [F.col(f"c{n}").alias(name) for n, name in enumerate(scored.fields.names[:first])]
        values = [F.col(f"c{n}") for n in range(first, len(scored.fields))]
        values = [
            F.when(v.isNotNull(), pack(v)) if size else v
            for v, size in zip(values, scorer.sizes, strict=True)
        ]
    results = [
        value.alias(name, metadata={"ml_attr": {"num_attrs": size}})
        if as_vectors and size
        else value.alias(name)
        for value, name, size in zip(values, scorer.outputs.values(), scorer.sizes, strict=True)
    ]
    return (
        frame.select(*passed, *results)
        if passed is not None
        else frame.select("*", *results).drop(*HELPERS)
    )


def score_in_memory(dataset: Any, table: pa.Table, scan: Table, scorer: Scorer) -> Any:
    """pandas comes back as pandas with its index, and all else as a pyarrow Table."""
    _check_names(table.column_names, scorer)
    keeping = replace(scorer, invalid="keep") if scorer.invalid == "skip" else scorer
    scored = score(scan.keep(), keeping)
    batches = scored.batches.map(lambda batches: iter([list(batches)])).reduce(add, "scores") or []
    outputs = pa.Table.from_batches(
        [pa.record_batch(b.columns, schema=scored.fields) for b in batches], scored.fields
    )
    wanted = outputs.column(0).is_valid()
    if is_pandas(dataset):
        result = dataset.assign(**{name: outputs[name].to_numpy() for name in outputs.column_names})
        return result[wanted.to_numpy()] if scorer.invalid == "skip" else result
    result = pa.table(
        [*table.columns, *outputs.columns],
        schema=pa.schema([*table.schema, *outputs.schema], table.schema.metadata),
    )
    return result.filter(wanted) if scorer.invalid == "skip" else result


def _to_vector(values: Column) -> Column:
    if pyspark.__version__.startswith("3.") and ".connect." in type(values).__module__:
        from pyspark.ml.connect import functions  # Spark 3.5 does not dispatch to it

        return functions.array_to_vector(values)
    return array_to_vector(values)


def _check_names(existing: Sequence[str], scorer: Scorer) -> None:
    if not (added := list(scorer.outputs.values())):
        raise InputError("Every output column's name is empty, so there is nothing to add.")
    lowered = [name.lower() for name in (*existing, *added)]
    if clashes := [name for name in added if lowered.count(name.lower()) > 1]:
        raise InputError(
            f"The output column {listing(dict.fromkeys(clashes))} already exists. "
            "Drop or rename it, or give the output another name."
        )
