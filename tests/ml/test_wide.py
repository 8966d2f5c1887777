"""Sparse and wide tables, from their several forms to a saved model."""

import logging
import sqlite3

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline
from pyspark.ml.feature import (
    IDF,
    CountVectorizer,
    NGram,
    Normalizer,
    RegexTokenizer,
    SQLTransformer,
)
from pyspark.ml.linalg import Vectors
from scipy import sparse

import ldaspark
from ldaspark import ClassStatistics, DiscriminantTuner
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import ShrunkenCentroidsClassifier as Centroids
from ldaspark.core.methods import linear
from ldaspark.core.solve import scatter_operator
from tests.core.methods.test_iterative import words
from tests.frames import collect, columns, pandas_frame
from tests.helpers import blobs, real_path

WIDTH = 2**18


@pytest.mark.parametrize(("shrinkage", "by_passes"), [(1.0, False), (0.4, False), (0.4, True)])
@pytest.mark.slow
def test_features_that_never_occur_change_and_cost_nothing(
    spark, tmp_path, monkeypatch, caplog, shrinkage, by_passes
):
    if by_passes:
        monkeypatch.setattr(scatter_operator, "MOST_HELD_VALUES", 0)
    X, y = words(200, 6 if by_passes else 30)
    narrow, places = pandas_frame(X, y), 5000 * np.arange(X.shape[1])
    lda = LDA(shrinkage=shrinkage, tol=1e-10)
    exact = lda.copy().setFeaturesCols(columns(X)).fit(narrow)
    vectors = (Vectors.sparse(WIDTH, places[row != 0], row[row != 0]) for row in X)
    table = spark.createDataFrame(
        zip(range(200), vectors, y.tolist(), strict=True), ["id", "features", "label"]
    )
    with caplog.at_level(logging.INFO, "ldaspark"):
        model = lda.fit(table)
    assert ("by conjugate gradients" in caplog.text) == (shrinkage < 1)

    expected = np.stack(exact.transform(narrow).probability)
    np.testing.assert_allclose(collect(model.transform(table), "probability"), expected, atol=1e-8)
    slopes = np.zeros((4, WIDTH))
    slopes[:, places] = exact.coefficientMatrix
    np.testing.assert_allclose(model.coefficientMatrix, slopes, atol=1e-7)
    np.testing.assert_allclose(model.interceptVector, exact.interceptVector, atol=1e-7)

    model.save(str(tmp_path / "model"))
    assert sum(file.stat().st_size for file in (tmp_path / "model").rglob("*")) < WIDTH
    rows = sparse.csr_array(X)
    rows = sparse.csr_array((rows.data, places[rows.indices], rows.indptr), (200, WIDTH))
    np.testing.assert_allclose(
        ldaspark.load(tmp_path / "model").predict_proba(rows), expected, atol=1e-8
    )


def test_a_category_of_100_000_levels():
    shop = np.arange(200_000) // 2
    label = np.where(np.arange(200_000) % 100 == 0, 1 - shop % 2, shop % 2)
    table = pd.DataFrame({"shop": shop, "label": label})
    model = LDA(categoricalCols=["shop"], shrinkage=0.5, shrinkageTarget="identity").fit(table)
    assert model.numFeatures == 99_999
    assert model.evaluate(table).errors == 2000  # one in each shop whose two rows disagree


@pytest.mark.slow
def test_the_banking_questions_after_sparks_own_text_stages(spark):
    train, test = (
        spark.createDataFrame(pd.read_csv(real_path("text", f"banking77_{part}.csv")))
        for part in ("train", "test")
    )
    stages = [
        RegexTokenizer(inputCol="text", outputCol="words", pattern="[a-z0-9]+", gaps=False),
        NGram(inputCol="words", outputCol="pairs"),
        SQLTransformer(statement="SELECT *, concat(words, pairs) AS terms FROM __THIS__"),
        CountVectorizer(inputCol="terms", outputCol="counts"),
        IDF(inputCol="counts", outputCol="weighted"),
        Normalizer(inputCol="weighted", outputCol="features"),
        LDA(labelCol="category", shrinkage=0.6, shrinkageTarget="identity"),
    ]
    scored = Pipeline(stages=stages).fit(train).transform(test)
    assert scored.count() == 3080 and scored.where("prediction != category").count() <= 400


def test_centroids_read_only_their_features_and_export():
    X, y = blobs(100, 30, gap=0.3)
    table = pandas_frame(X, y)
    model = Centroids(featuresCols=columns(X), delta=1.2).fit(table)
    assert 0 < len(model.featureNames) < 30
    few = table[model.featureNames]
    expected = np.stack(model.transform(table).probability)
    np.testing.assert_array_equal(np.stack(model.transform(few).probability), expected)
    database = sqlite3.connect(":memory:")
    few.to_sql("few", database)
    found = pd.read_sql(model.toSQL("few", "sqlite"), database)
    np.testing.assert_allclose(found[["p_0", "p_1", "p_2"]], expected, atol=1e-9)


@pytest.mark.parametrize("width", [30, linear.MAX_FEATURES + 1])
def test_centroids_from_statistics_and_by_the_tuner(tmp_path, width):
    random, y = np.random.default_rng(0), np.arange(90) % 3
    X = random.normal(size=(90, width))
    X[:, :3] += 2.5 * np.eye(3)[y]
    table = pd.DataFrame({"features": list(X), "label": y, "fold": np.arange(90) // 30})
    ClassStatistics.compute(table[:40]).save(str(tmp_path / "early"))
    both = ClassStatistics.load(str(tmp_path / "early")) + ClassStatistics.compute(table[40:])
    merged, whole = Centroids(delta=3).fitStatistics(both), Centroids(delta=3).fit(table)
    assert merged.featureNames == whole.featureNames == [f"features[{j}]" for j in range(3)]
    np.testing.assert_allclose(merged.predictProbability(X[0]), whole.predictProbability(X[0]))

    grid = [0.0, 1.0, 3.0]
    tuned = DiscriminantTuner(Centroids(), {"delta": grid}, foldCol="fold").fit(table)
    by_hand = {
        delta: sum(
            Centroids(delta=delta)
            .fit(table[table.fold != fold])
            .evaluate(table[table.fold == fold])
            .errors
            for fold in range(3)
        )
        / 90
        for delta in grid
    }
    assert dict(zip(tuned.table.delta, tuned.table.errorRate, strict=True)) == pytest.approx(
        by_hand
    )
