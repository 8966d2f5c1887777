"""A user's program with every estimator and result, for mypy --strict."""

from typing import assert_type

import pandas as pd  # type: ignore[import-untyped, unused-ignore]
import polars as pl
from pyspark.sql import DataFrame, SparkSession

import ldaspark

table = pd.DataFrame({"x": [*range(20), *range(15, 35)], "label": [0] * 20 + [1] * 20})
table["store"] = ["north", "south"] * 20

lda = ldaspark.LinearDiscriminantAnalysis(featuresCols=["x"], shrinkage="auto").setK(1)
assert_type(lda.getK(), int | None)
assert_type(lda.getLabelCol(), str)
linear = lda.setPriors({0: 1, 1: 2}).fit(table).setCosts([[0, 1], [2, 0]])
assert_type(linear, ldaspark.LinearDiscriminantAnalysisModel)
assert_type(linear.fisherThreshold, float)
assert_type(lda.setParams(k=1).fit(pl.LazyFrame(table.to_dict("list"))).numClasses, int)

qda = ldaspark.QuadraticDiscriminantAnalysis(featuresCols=["x"]).setPooling(0.5)
assert_type(qda.fit(table), ldaspark.QuadraticDiscriminantAnalysisModel)
kernel = ldaspark.KernelDiscriminantAnalysis(featuresCols=["x"]).setGamma(None).fit(table)
assert_type(kernel.fittedGamma, float)
mixture = ldaspark.MixtureDiscriminantAnalysis(featuresCols=["x"], subclasses=2).fit(table)
assert_type(mixture.logLikelihoods, list[float])
neighbors = ldaspark.ProjectedNeighborsClassifier(featuresCols=["x"]).setNeighbors(3).fit(table)
assert_type(neighbors.isExact, bool)
centroids = ldaspark.ShrunkenCentroidsClassifier(featuresCols=["x"], delta=0.1).fit(table)
assert_type(centroids.featureNames, list[str])
flexible = ldaspark.FlexibleDiscriminantAnalysis(featuresCols=["x"]).setKnots(3).fit(table)
assert_type(flexible.getKnots(), int)
best: ldaspark.DiscriminantModel = ldaspark.AutoDiscriminantAnalysis().fit(table)
assert_type(best.origin["choice"], ldaspark.AutomaticChoice)
assert_type(best.origin["rows"], int)

for estimator in [lda, qda, ldaspark.FlexibleDiscriminantAnalysis(featuresCols=["x"])]:
    assert_type(estimator.fit(table).evaluate(table).errorRate, float)
for model in [linear, kernel, centroids]:
    assert_type(model.numFeatures, int)


def tuned_of(estimator: ldaspark.MomentEstimator) -> ldaspark.TuningResult:
    return ldaspark.DiscriminantTuner(estimator, {"shrinkage": [0.1]}).fit(table)


tuned_of(lda)
evaluation: ldaspark.Evaluation = linear.evaluate(table, positiveLabel=1)
assert_type(evaluation.auc, float | None)
summary: ldaspark.Summary = linear.summary
assert_type(summary.manova, dict[str, ldaspark.FTest] | None)
assert_type(summary.boxM, ldaspark.BoxM | None)

tuned = ldaspark.DiscriminantTuner(qda, {"pooling": [0.0, 1.0]}).fit(table)
assert_type(tuned, ldaspark.TuningResult[ldaspark.QuadraticDiscriminantAnalysisModel])
stores = ldaspark.SegmentedDiscriminantAnalysis(lda, ["store"]).setMinRows(5).fit(table)
assert_type(stores.evaluate(table), ldaspark.Evaluation)

days = [ldaspark.ClassStatistics.compute(table[n::2], featuresCols=["x"]) for n in (0, 1)]
assert_type(days[0].compare(days[1]), ldaspark.Drift)
assert_type(lda.fitStatistics(days[0] + days[1]), ldaspark.LinearDiscriminantAnalysisModel)

linear.write().overwrite().save("model")
assert_type(type(linear).load("model"), ldaspark.LinearDiscriminantAnalysisModel)
local: ldaspark.LocalModel = ldaspark.load("model")
assert_type(ldaspark.Report(linear, table).findings, list[str])

try:
    lda.copy().setShrinkage(2).fit(table)
except ldaspark.InputError as error:
    assert_type(error.remedy, str)


def on_spark(spark: SparkSession) -> DataFrame:
    scan: ldaspark.ParquetScan = ldaspark.scan_parquet(spark, "rows").keep("x")
    return lda.fit(scan).transform(scan)
