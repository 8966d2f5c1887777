"""What users of MLlib's classifiers expect."""

import gc
import weakref

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.classification import LogisticRegression, OneVsRest
from pyspark.ml.evaluation import MulticlassClassificationEvaluator
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F
from sklearn.metrics import log_loss

import ldaspark
from ldaspark import InputError, QuadraticDiscriminantAnalysis
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import collect, columns, frame, pandas_frame, sparse
from tests.helpers import blobs, fit, predictions, probabilities

X, y = blobs(90, gap=0.6)
TABLE, EXPECTED = pandas_frame(X, y), fit(LinearMethod(), X, y)
PLAIN = LDA(featuresCols=columns(X))


def test_single_vectors_and_thresholds(tmp_path):
    model, chances = PLAIN.fit(TABLE), probabilities(EXPECTED, X)
    assert (model.numFeatures, model.numClasses, model.hasSummary) == (4, 3, True)
    np.testing.assert_allclose(model.predictProbability(sparse(X[0])).toArray(), chances[0])
    np.testing.assert_allclose(
        model.predictRaw(Vectors.dense(X[0])).toArray(), model.transform(TABLE).rawPrediction[0]
    )
    assert [model.predict(row) for row in X] == chances.argmax(axis=1).tolist()
    expected = (chances / [0.7, 0.2, 0.1]).argmax(axis=1).tolist()
    model.setThresholds([0.7, 0.2, 0.1]).save(str(tmp_path / "model"))
    assert (
        [model.predict(row) for row in X] == model.transform(TABLE).prediction.tolist() == expected
    )
    assert (
        ldaspark.load(tmp_path / "model").predict(X).tolist()
        == expected
        != chances.argmax(axis=1).tolist()
    )
    assert set(model.setThresholds([1, 0, 1]).transform(TABLE).prediction) == {1}
    for params, message in (
        ({"thresholds": [1, 1]}, "3 numbers"),
        ({"costs": np.eye(3)}, "only one"),
    ):
        with pytest.raises(InputError, match=message):
            model.copy().setParams(**params).predict(X[0])


def test_qda_has_its_covariances():
    own = np.array([np.cov(X[y == label].T) for label in range(3)])
    blended = 0.7 * own + 0.3 * own.mean(axis=0)
    model = QuadraticDiscriminantAnalysis(featuresCols=columns(X), pooling=0.3, shrinkage=0.2).fit(
        TABLE
    )
    np.testing.assert_allclose(model.covariances, blended * (0.8 + 0.2 * np.eye(4)))


@pytest.mark.every_spark
def test_entry_i_is_class_i_as_the_labels_metadata_says(spark):
    labels, metadata = (
        np.array([0.0, 2, 3])[y],
        {"ml_attr": {"type": "nominal", "vals": list("abcd")}},
    )
    table = frame(spark, X, labels).withMetadata("label", metadata)
    model = PLAIN.fit(table)
    chances, said = collect(scored := model.transform(table), "probability", "prediction")
    np.testing.assert_allclose(
        chances, np.insert(probabilities(EXPECTED, X), 1, 0, axis=1), atol=1e-12
    )
    assert model.numClasses == 4 and (said == chances.argmax(axis=1)).all()
    found = MulticlassClassificationEvaluator(metricName="logLoss").evaluate(scored)
    assert found == pytest.approx(log_loss(y, probabilities(EXPECTED, X)))


@pytest.mark.every_spark
def test_a_filter_on_the_prediction_does_not_meet_rows_that_a_join_drops(spark):
    holes = frame(spark, X, y).withColumn("x0", F.when(F.col("id") < 60, F.col("x0")))
    scored = PLAIN.fit(TABLE).transform(holes.join(spark.range(60), "id"))
    assert scored.where("prediction = 1").count() == (predictions(EXPECTED, X[:60]) == 1).sum()
    assert (
        PLAIN.fit(TABLE).transform(holes).where("id < 60").select("prediction").distinct().count()
        == 3
    )


@pytest.mark.classic
@pytest.mark.slow
def test_it_reduces_for_another_classifier_and_takes_weights_from_one_vs_rest(spark):
    table = frame(spark, X, y * 1.0, "dense", w=np.where(y == 0, 50.0, 1.0))
    stages = [LDA(projectionOnly=True), LogisticRegression(featuresCol="projection", maxIter=5)]
    assert "prediction" in Pipeline(stages=stages).fit(table).transform(table).columns
    first = OneVsRest(classifier=LDA(weightKind="relative"), weightCol="w").fit(table).models[0]
    np.testing.assert_allclose(first.priors, [60 / 1560, 1500 / 1560])


@pytest.mark.every_spark
def test_fields_of_structs_and_categories_alone(spark):
    packed = frame(spark, X, y).select(
        "id", "label", F.struct(F.struct(*columns(X)).alias("t")).alias("s")
    )
    lda, in_memory = (
        LDA(featuresCols=[f"s.t.{name}" for name in columns(X)]),
        pa.Table.from_pylist([r.asDict(True) for r in packed.collect()]),
    )
    for found in (
        collect(lda.fit(packed).transform(packed), "probability"),
        lda.fit(in_memory).transform(in_memory)["probability"].to_pylist(),
    ):
        np.testing.assert_allclose(found, probabilities(EXPECTED, X), atol=1e-12)
    table = frame(spark, X, y, site=np.where(X[:, 0] > 0, "a", "b"))
    model = LDA(categoricalCols=["site"]).fit(table)
    assert (
        model.featureNames == ["site=b"]
        and len(collect(model.transform(table), "prediction")) == 90
    )
    with pytest.raises(InputError, match="is for featuresCols"):
        LDA(featuresCol=columns(X))


@pytest.mark.classic
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::Warning:pyspark")
@pytest.mark.every_spark
@pytest.mark.skipif(pd.__version__ >= "3", reason="pandas-on-Spark itself needs pandas 2")
def test_pandas_on_spark_comes_back_with_its_index(spark):
    table = spark.createDataFrame(TABLE).pandas_api("id")
    scored = PLAIN.fit(table).transform(table)
    assert scored.index.name == "id"
    assert (
        scored["prediction"].to_pandas().sort_index().tolist() == predictions(EXPECTED, X).tolist()
    )


@pytest.mark.classic
def test_no_broadcast_is_kept_for_good_and_a_lazy_result_keeps_its_own(spark, monkeypatch):
    model, table = PLAIN.copy().setShrinkage(0.123).fit(TABLE), frame(spark, X, y)
    context = spark.sparkContext
    sent = []

    def broadcast(value):
        made = type(context).broadcast(context, value)
        sent.append(weakref.ref(made))
        return made

    monkeypatch.setattr(context, "broadcast", broadcast)
    scored = model.transform(table)
    model.transform(table)
    assert len(sent) == 1
    for number in range(10):
        PLAIN.copy().setShrinkage(0.2 + number / 100).fit(TABLE).transform(table)
    gc.collect()
    context._jvm.System.gc()
    assert not any(reference() for reference in sent[:5])
    assert collect(scored, "prediction").tolist() == model.transform(TABLE).prediction.tolist()
