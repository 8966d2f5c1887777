"""Every method, from a DataFrame to a saved model and back."""

import json

import numpy as np
import pytest

import ldaspark
from tests.frames import collect, columns, frame, pandas_frame, write_parquet
from tests.helpers import Memory, blobs, probabilities

X, y = blobs(150, gap=0.8)
WEIGHTS = 1 + np.arange(150) % 3
METHODS = [
    ("LinearDiscriminantAnalysis", {"criterion": "trace-ratio", "shrinkage": "ledoit-wolf"}),
    ("QuadraticDiscriminantAnalysis", {"robust": True, "pooling": 0.2}),
    ("KernelDiscriminantAnalysis", {"landmarks": 40, "seed": 3}),
    ("MixtureDiscriminantAnalysis", {"subclasses": 2, "maxIter": 3}),
    ("ProjectedNeighborsClassifier", {"neighbors": 7}),
    ("ShrunkenCentroidsClassifier", {"delta": 0.2}),
]


@pytest.mark.parametrize(("name", "params"), METHODS)
def test_spark_gives_what_one_machine_gives_and_the_saved_model_too(spark, tmp_path, name, params):
    estimator = getattr(ldaspark, name)(
        weightCol="w", weightKind="frequency", priors=[0.5, 0.3, 0.2], **params
    )
    expected = estimator._method.fit(Memory(X, y, WEIGHTS, partitions=1)).rule
    table = frame(spark, X, y, "dense", w=WEIGHTS)
    estimator.fit(table).save(str(tmp_path / "model"))

    model = getattr(ldaspark, f"{name}Model").load(str(tmp_path / "model"))
    found = collect(model.transform(table), "probability")
    np.testing.assert_allclose(found, probabilities(expected, X), atol=1e-9)
    assert model.uid == estimator.uid and model.getWeightCol() == "w"
    local = ldaspark.load(tmp_path / "model")
    np.testing.assert_allclose(local.predict_proba(X), found, atol=1e-12)
    if model.hasParam("outputCol"):
        np.testing.assert_allclose(local.transform(X), expected.project(X), atol=1e-8)
    metadata = json.loads(next((tmp_path / "model" / "metadata").glob("part*")).read_text())
    assert metadata["class"] == f"ldaspark.{name}Model"


@pytest.mark.classic
@pytest.mark.every_spark
def test_a_method_of_several_passes_reads_its_input_once_and_releases_it(spark):
    seen, rows = spark.sparkContext.accumulator(0), frame(spark, X, y)
    table = spark.createDataFrame(rows.rdd.map(lambda row: seen.add(1) or row), rows.schema)
    estimator = ldaspark.MixtureDiscriminantAnalysis(featuresCols=columns(X), maxIter=2)
    assert len(estimator.fit(table).logLikelihoods) == 2
    with pytest.raises(ldaspark.InputError):
        estimator.setPriors([1, 1]).fit(rows)
    assert seen.value == 150
    assert spark.sparkContext._jsc.getPersistentRDDs().isEmpty()


@pytest.mark.classic
@pytest.mark.every_spark
def test_the_direct_scan_serves_several_passes(spark, tmp_path):
    scan = ldaspark.scan_parquet(
        spark, write_parquet(tmp_path / "rows.parquet", pandas_frame(X, y))
    )
    estimator = ldaspark.KernelDiscriminantAnalysis(featuresCols=columns(X), landmarks=40)
    found = collect(estimator.fit(scan).transform(scan), "probability")
    np.testing.assert_allclose(
        found, probabilities(estimator._method.fit(Memory(X, y)).rule, X), atol=1e-9
    )
