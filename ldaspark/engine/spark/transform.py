"""Adding a scorer's outputs to a table on Spark, lazily."""

import pyspark
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.spark.schemas import numbered_schema
from ldaspark.engine.spark.udf import OutputColumn, udf_scores
from ldaspark.engine.table import ScanTable, Table
from ldaspark.engine.transform import ScoredBatches, transform_scan


def transform_to_frame(table: Table, scorer: Scorer) -> DataFrame:
    """With ML vectors for the outputs that are arrays."""
    if isinstance(table, FrameTable):
        return _by_udf(table, scorer, as_vectors=True)
    assert isinstance(table, ScanTable)
    return _by_direct_scan(table, scorer)


def transform_to_batches(table: FrameTable, scorer: Scorer) -> ScoredBatches:
    """For a writer, which takes the same batches from every kind of table."""
    scored = FrameTable(_by_udf(table, scorer, as_vectors=False))
    numbered = scored.frame.toDF(*numbered_schema(scored.fields).names)
    return ScoredBatches(table.runner.partitions_of(numbered), scored.fields, scorer)


def _by_udf(table: FrameTable, scorer: Scorer, as_vectors: bool) -> DataFrame:
    scorer.check_can_add_to(table.frame.columns if table.kept is None else table.kept)
    scores = udf_scores(table, scorer)
    frame = scores.frame
    outputs = [
        _named(scores.outputs[output], name, scorer.sizes[output], as_vectors)
        for output, name in scorer.outputs.items()
    ]
    if table.kept is not None:
        return frame.select(*(table.column(name).alias(name) for name in table.kept), *outputs)
    if table.addressable is table.frame:  # with no aliases, the caller's references still hold
        return frame.select("*", *outputs).drop(*scores.helpers)
    renamed = zip(table.addressable.columns, table.frame.columns, strict=True)
    return frame.select(*(F.col(inner).alias(own) for inner, own in renamed), *outputs)


def _by_direct_scan(scan: ScanTable, scorer: Scorer) -> DataFrame:
    scored = transform_scan(scan, scorer)
    assert isinstance(scored.batches, SparkPartitions)
    frame = scored.batches.to_frame(numbered_schema(scored.fields))
    kept = len(scored.fields) - len(scorer.outputs)
    columns = [F.col(f"c{index}").alias(scored.fields[index].name) for index in range(kept)]
    for index, (output, name) in enumerate(scorer.outputs.items(), kept):
        value = F.col(f"c{index}")
        column = OutputColumn(value, value.isNotNull())
        columns.append(_named(column, name, scorer.sizes[output], as_vectors=True))
    return frame.select(*columns)


def _named(output: OutputColumn, name: str, size: int, as_vectors: bool) -> Column:
    if not size:
        return output.value.alias(name)
    if not as_vectors:
        return F.when(output.is_scored, output.value).alias(name)
    vector = F.when(output.is_scored, _to_vector(output.value))
    return vector.alias(name, metadata={"ml_attr": {"num_attrs": size}})


def _to_vector(values: Column) -> Column:
    if pyspark.__version__.startswith("3.") and ".connect." in type(values).__module__:
        from pyspark.ml.connect import functions  # Spark 3.5 does not dispatch to it

        return functions.array_to_vector(values)
    return array_to_vector(values)
