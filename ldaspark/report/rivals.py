"""LDA, QDA and MLlib's logistic regression, fitted and checked on one split of the rows."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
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
from ldaspark.core.sampling.folds import Folds
from ldaspark.engine.scorer import to_arrow
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.table_data import TableData
from ldaspark.errors import InputError, quietly
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis
from ldaspark.ml.methods.quadratic import QuadraticDiscriminantAnalysis

log = logging.getLogger("ldaspark")

_SCHEMA = "features array<double>, label double, weight double, held boolean"
_FOLDS = 4  # of which the first is held out
_MOST_QDA_FEATURES = 1000  # its matrix for each class would take too long beyond this
_FEW_ROWS_A_FEATURE = 5  # with fewer, all are regularised, or each would only fit the noise


def held_out_errors(data: TableData, classes: Sequence[Label], seed: int) -> pd.DataFrame:
    """A row for each method, fitted on three quarters of the rows. `data` has had a pass."""
    has_few_rows = data.tally.used < _FEW_ROWS_A_FEATURE * len(data.names)
    folds = Folds(_FOLDS, seed).planned_for(data)
    batches = data.blocks().map(partial(_split, classes, folds))
    assert isinstance(batches, SparkPartitions)
    frame = batches.to_frame(_SCHEMA).withColumn("features", array_to_vector(F.col("features")))

    params: dict[str, Any] = {
        "weightCol": "weight",
        "weightKind": "relative" if data.has_relative_weights else "frequency",
        "shrinkage": "auto" if has_few_rows else 0.0,
    }
    note = ", regularised" if has_few_rows else ""
    results = {}
    frame.persist()
    try:
        results[f"LDA{note}"] = _errors(LinearDiscriminantAnalysis(**params), frame)
        if len(data.names) <= _MOST_QDA_FEATURES:
            quadratic = QuadraticDiscriminantAnalysis(**params)
            try:
                results[f"QDA{note}"] = _errors(quadratic, frame)
            except InputError:  # some class is singular
                results[f"QDA{note}, pooling 0.1"] = _errors(quadratic.setPooling(0.1), frame)
        logistic = LogisticRegression(weightCol="weight", regParam=0.01 if has_few_rows else 0.0)
        results[f"Logistic regression (MLlib){note}"] = _errors(logistic, frame)
    finally:
        frame.unpersist()
    return pd.DataFrame(results.values(), list(results), ["rows", "errors", "errorRate"])


def _errors(estimator: Estimator[Any], frame: DataFrame) -> tuple[float, float, float]:
    """The held-out rows, the errors among them, and their rate."""
    log.info("Comparing: %s", type(estimator).__name__)
    with quietly():
        model = estimator.fit(frame.where(~F.col("held")))
        scored = model.transform(frame.where("held"))
    wrong = F.when(F.col("prediction") != F.col("label"), F.col("weight")).otherwise(0)
    total, errors = scored.agg(F.sum("weight"), F.sum(wrong)).collect()[0]
    if not total:
        raise InputError("There are too few rows to hold some out for a comparison.")
    return total, errors, errors / total


def _split(
    classes: Sequence[Label], folds: Folds, blocks: Iterator[Block]
) -> Iterator[pa.RecordBatch]:
    for whole in blocks:
        known = whole.take(whole.codes_in(classes) >= 0)
        for fold, block in folds.deal(known):
            labels = block.codes_in(classes).astype(float)
            held = np.full(len(block), fold == 0)
            columns = [to_arrow(block.features), labels, block.row_weights, held]
            yield pa.record_batch(columns, ["features", "label", "weight", "held"])
