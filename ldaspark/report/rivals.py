"""LDA, QDA and MLlib's logistic regression, fitted and checked on one split of the rows."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.ml import Estimator
from pyspark.ml.classification import LogisticRegression
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ldaspark.core.data import Block, Label
from ldaspark.core.sampling.folds import CENSUS_ROWS, Folds
from ldaspark.engine.rows import Rows
from ldaspark.engine.scorer import to_arrow
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.errors import InputError, quietly
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis
from ldaspark.ml.methods.quadratic import QuadraticDiscriminantAnalysis

log = logging.getLogger("ldaspark")

_SCHEMA = "features array<double>, label double, weight double, held boolean"
_MOST_QDA_FEATURES = 1000


def held_out_errors(
    rows: Rows, classes: Sequence[Label], seed: int, few_rows: bool
) -> pd.DataFrame:
    """Each is fitted on three quarters of the rows. With `few_rows`, all are regularised."""
    folds = Folds(4, seed)
    census = rows.aggregate(folds.census, add, "repeated rows", lambda _: 6 * CENSUS_ROWS)
    batches = rows.blocks().map(partial(_split, classes, folds.with_repeats_of(census)))
    assert isinstance(batches, SparkPartitions)
    table = (
        batches.to_frame(_SCHEMA)
        .withColumn("features", array_to_vector(F.col("features")))
        .persist()
    )
    shrinkage: float | str = "auto" if few_rows else 0.0
    kind = "relative" if census.relative else "frequency"
    params: dict[str, Any] = {"weightCol": "weight", "weightKind": kind, "shrinkage": shrinkage}
    linear, quadratic = (
        LinearDiscriminantAnalysis(**params),
        QuadraticDiscriminantAnalysis(**params),
    )
    logistic = LogisticRegression(weightCol="weight", regParam=0.01 if few_rows else 0.0)
    note = ", regularised" * few_rows
    results = {}
    try:
        results[f"LDA{note}"] = _errors(linear, table)
        if len(rows.names) <= _MOST_QDA_FEATURES:
            try:
                results[f"QDA{note}"] = _errors(quadratic, table)
            except InputError:  # some class is singular
                results[f"QDA{note}, pooling 0.1"] = _errors(
                    quadratic.setParams(pooling=0.1), table
                )
        results[f"Logistic regression (MLlib){note}"] = _errors(logistic, table)
    finally:
        table.unpersist()
    return pd.DataFrame(results.values(), list(results), ["rows", "errors", "errorRate"])


def _errors(estimator: Estimator[Any], table: DataFrame) -> tuple[float, float, float]:
    log.info("Comparing: %s", type(estimator).__name__)
    with quietly():
        scored = estimator.fit(table.where(~F.col("held"))).transform(table.where("held"))
    wrong = F.when(F.col("prediction") != F.col("label"), F.col("weight")).otherwise(0)
    ((total, errors),) = scored.agg(F.sum("weight"), F.sum(wrong)).collect()
    if not total:
        raise InputError("There are too few rows to hold some out for a comparison.")
    return total, errors, errors / total


def _split(
    classes: Sequence[Label], folds: Folds, blocks: Iterator[Block]
) -> Iterator[pa.RecordBatch]:
    for whole in blocks:
        for fold, block in folds.deal(whole.take(whole.codes_in(classes) >= 0)):
            labels, held = block.codes_in(classes).astype(float), np.full(len(block), fold == 0)
            columns = [to_arrow(block.features), labels, block.row_weights, held]
            yield pa.record_batch(columns, ["features", "label", "weight", "held"])
