"""Adding a scorer's outputs to a table on Spark, lazily."""

import pyspark
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.frames import Frame, numbered
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.spark.udf import HELPERS, with_udf_outputs
from ldaspark.engine.table import Scan, Table
from ldaspark.engine.transform import Scored, check_output_names, score_scan


def score_frame(table: Table, scorer: Scorer, as_vectors: bool = True) -> DataFrame:
    pack = _to_vector if as_vectors else lambda values: values
    if isinstance(table, Frame):
        check_output_names(table.frame.columns if table.kept is None else table.kept, scorer)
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


def _to_vector(values: Column) -> Column:
    if pyspark.__version__.startswith("3.") and ".connect." in type(values).__module__:
        from pyspark.ml.connect import functions  # Spark 3.5 does not dispatch to it

        return functions.array_to_vector(values)
    return array_to_vector(values)


def score(table: Table, scorer: Scorer) -> Scored:
    if isinstance(table, Frame):
        frame = Frame(score_frame(table, scorer, as_vectors=False))
        renamed = frame.frame.toDF(*numbered(frame.fields).names)
        return Scored(table.runner.over(renamed), frame.fields, scorer)
    assert isinstance(table, Scan)
    return score_scan(table, scorer)
