from decimal import Decimal

import numpy as np
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors, VectorUDT
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark import DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import (
    FORMS,
    assert_same_model,
    collect,
    columns,
    feature_params,
    frame,
    pandas_frame,
    sparse,
)
from tests.helpers import blobs, fit, iris, predictions, probabilities

X, y = blobs(120)
X[np.random.default_rng(0).random(X.shape) < 0.3] = 0.0
EXPECTED = fit(LinearMethod(), X, y)
PLAIN = LDA(featuresCols=columns(X))
VECTORS = T.StructType().add("features", VectorUDT()).add("label", "long").add("id", "long")


def assert_expected(model):
    np.testing.assert_allclose(model.scalings, EXPECTED.scalings, rtol=0, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.every_spark
def test_every_form_of_features_gives_one_model_and_one_score(spark, form):
    table = frame(spark, X, y, form)
    model = LDA(**feature_params(X, form)).fit(table)
    found = collect(model.transform(table), "projection", "probability", "prediction")
    assert_expected(model)
    np.testing.assert_allclose(found[0], EXPECTED.project(X), atol=1e-10)
    np.testing.assert_allclose(found[1], probabilities(EXPECTED, X), atol=1e-10)
    assert found[2].dtype == float and (found[2] == predictions(EXPECTED, X)).all()


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.every_spark
def test_dense_and_sparse_vectors_mix(spark, first):
    rows = [((sparse, Vectors.dense)[(i + first) % 2](X[i]), int(y[i]), i) for i in range(len(y))]
    table = spark.createDataFrame(rows, VECTORS)
    model = LDA().fit(table)
    assert_expected(model)
    np.testing.assert_allclose(collect(model.transform(table), "projection"), EXPECTED.project(X))


@pytest.mark.every_spark
def test_null_and_all_zero_vectors_among_sparse_ones(spark):
    rows = [(None, 0, 0), (Vectors.sparse(4, {}), 0, 1), (Vectors.sparse(5, {4: 1.0}), 0, 2)]
    model = LDA(handleInvalid="keep").fit(frame(spark, X, y, "sparse"))
    scored = model.transform(spark.createDataFrame(rows, VECTORS).coalesce(1)).collect()
    assert scored[0].projection is None and scored[2].projection is None
    np.testing.assert_allclose(scored[1].projection.toArray(), EXPECTED.project(np.zeros(4)))


@pytest.mark.every_spark
def test_partitions_do_not_matter(spark):
    table = frame(spark, X, y)
    assert_expected(PLAIN.fit(table.coalesce(1)))
    assert_expected(PLAIN.fit(table.repartition(12, "label")))  # one class each, and most empty


@pytest.mark.slow
def test_two_hundred_partitions(spark):
    assert_expected(PLAIN.copy().setAggregationDepth(3).fit(frame(spark, X, y).repartition(200)))


@pytest.mark.classic
@pytest.mark.every_spark
def test_fit_reads_each_row_once_and_transform_is_lazy(spark):
    seen = spark.sparkContext.accumulator(0)
    rows = frame(spark, X, y, "dense")
    table = spark.createDataFrame(rows.rdd.map(lambda row: seen.add(1) or row), rows.schema)
    LDA().fit(table).transform(table)
    assert seen.value == len(y)


def test_the_model_exposes_its_numbers(spark):
    features, labels = iris()
    assembled = VectorAssembler(inputCols=columns(features), outputCol="features")
    model = LDA(k=1).fit(assembled.transform(frame(spark, features, labels)))
    assert model.classes == ["setosa", "versicolor", "virginica"]
    assert model.featureNames == columns(features)
    assert (model.means.shape, model.scalings.shape, model.rank) == ((3, 4), (4, 1), 2)
    np.testing.assert_allclose(model.explainedVariance, [0.9912126], rtol=1e-6)
    np.testing.assert_allclose(model.withinScatter + model.betweenScatter, np.cov(features.T) * 149)
    scores = features @ model.coefficientMatrix.T + model.interceptVector
    assert (np.array(model.classes)[scores.argmax(axis=1)] != labels).sum() == 3
    assert model.origin["rows"] == 150
    with pytest.raises(InputError, match="for two classes, not 3"):
        _ = model.fisherThreshold


@pytest.mark.every_spark
def test_narrow_and_exact_types_are_summed_as_doubles(spark):
    values = np.column_stack(
        [X[:, 0].astype("f4"), (X[:, 1] * 9).round(), X[:, 2].round(2), X[:, 3] > 0]
    )
    rows = [
        (a, int(b), Decimal(f"{c:.2f}"), bool(d), int(k))
        for (a, b, c, d), k in zip(values.tolist(), y, strict=True)
    ]
    table = spark.createDataFrame(
        rows, "x0 float, x1 short, x2 decimal(9,2), x3 boolean, label byte"
    )
    np.testing.assert_allclose(
        PLAIN.fit(table).scalings, fit(LinearMethod(), values, y).scalings, atol=1e-12
    )


def test_boolean_labels_are_predicted_as_booleans(spark):
    table = frame(spark, X, y == 1)
    model = PLAIN.fit(table)
    found = collect(model.transform(table), "prediction")
    assert model.classes == [False, True] and found.dtype == bool
    assert (found == (X @ model.fisherDirection > model.fisherThreshold)).all()


def test_weights_are_frequencies(spark):
    weights, dirty = np.arange(len(y)) % 4, X.copy()
    dirty[0] = np.nan  # it has no weight, so it is absent and not invalid
    weighted = PLAIN.copy().setParams(weightCol="w", weightKind="frequency")
    repeated = frame(spark, X.repeat(weights, axis=0), y.repeat(weights))
    assert_same_model(weighted.fit(frame(spark, dirty, y, w=weights)), PLAIN.fit(repeated))
    with pytest.raises(InputError, match="'w' has a negative weight in 30 rows"):
        weighted.setHandleInvalid("skip").fit(frame(spark, X, y, w=weights - 1))


@pytest.mark.every_spark
def test_invalid_rows_are_counted_by_column_or_skipped(spark):
    bad = [
        (None, 1.0, 1.0, 1.0, 0, 1),
        (np.nan, np.inf, 1.0, 1.0, 0, 1),
        (1.0, 1.0, 1.0, 1.0, 0, None),
    ]
    table = frame(spark, X, y)
    table = table.union(spark.createDataFrame(bad, table.schema))
    with pytest.raises(InputError) as refusal:
        PLAIN.fit(table)
    assert str(refusal.value).startswith(
        "3 of 123 rows cannot be used: column 'x0' has a null or NaN in 2 rows; column 'label' has "
        "a null or NaN in 1 row; column 'x1' has an infinity in 1 row. "
    )
    model = PLAIN.copy().setHandleInvalid("skip").fit(table)
    assert_expected(model)
    assert model.origin["skipped_rows"] == 3


@pytest.mark.every_spark
def test_vectors_of_another_length_are_invalid_even_if_they_come_first(spark):
    odd = spark.createDataFrame([(Vectors.dense(1, 2), 0, -1), (None, 1, -2)], VECTORS).coalesce(1)
    table = odd.unionByName(frame(spark, X, y, "dense"))
    with pytest.raises(
        InputError, match=r"2 of 122 rows.*'features' has a length other than 4 in 1 row"
    ):
        LDA().fit(table)
    assert_expected(LDA(handleInvalid="skip").fit(table))


@pytest.mark.every_spark
def test_a_table_without_rows_or_classes_says_so(spark):
    table = frame(spark, X, y)
    with pytest.raises(InputError, match="no rows"):
        PLAIN.fit(table.limit(0))
    with pytest.raises(InputError, match="same label"):
        PLAIN.fit(table.where("label = 1"))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"featuresCol": "features"}, "no features column 'features'"),
        ({"featuresCol": "x0"}, "'x0' is double, but it must be a vector"),
        ({"featuresCols": ["x0", "day"]}, "'day' is date, but it must be numeric"),
        ({"featuresCols": ["x0"], "labelCol": "lable"}, "Did you mean 'label'"),
        ({"featuresCols": ["x0", "label"]}, "'label' has two roles"),
        ({"featuresCols": ["x0", "x0"]}, "named twice"),
        ({"featuresCols": ["x0"], "featuresCol": "x1"}, "both set"),
        ({"featuresCols": "x0"}, "must be a list of column names"),
        ({"featuresCols": ["x0"], "handleInvalid": "drop"}, "'error' or 'skip' or 'keep'"),
        ({"featuresCols": ["x0"], "priors": [-1, 1, 1]}, "not negative"),
        ({"shrinkge": 0.1}, "Did you mean shrinkage"),
    ],
)
def test_faults_in_params_or_schema_are_refused_before_any_job(spark, params, message):
    failing = F.raise_error("a job ran").cast("double")
    table = frame(spark, X, y).withColumns({"x0": failing, "day": F.current_date()})
    with pytest.raises(InputError, match=message):
        LDA(**params).fit(table)


@pytest.mark.every_spark
def test_any_text_is_a_column_name(spark):
    names = ["a.b [c]", "`q`", "Größe", "größe", "id", "类别"]
    table = frame(spark, X, y).toDF(*names)
    model = LDA(featuresCols=names[:4], labelCol="类别", outputCol="p.q`").fit(table)
    scored = model.transform(table)
    assert_expected(model)
    assert scored.columns[:7] == [*names, "p.q`"]
    np.testing.assert_allclose(
        sorted(row[6][0] for row in scored.collect()), np.sort(EXPECTED.project(X)[:, 0])
    )


@pytest.mark.every_spark
def test_categories_are_encoded_and_an_unseen_level_is_invalid(spark):
    colour = np.array(["red", "green", "blue"])[np.random.default_rng(0).integers(0, 3, len(y))]
    table = frame(spark, X, y, colour=colour)
    model = PLAIN.copy().setCategoricalCols(["colour"]).fit(table).setHandleInvalid("keep")
    encoded = np.column_stack([X, colour == "green", colour == "red"])
    assert model.featureNames[4:] == ["colour=green", "colour=red"]
    np.testing.assert_allclose(model.scalings, fit(LinearMethod(), encoded, y).scalings, atol=1e-10)
    scored = model.transform(table.replace("red", "pink", "colour"))
    assert scored.where("prediction is null").count() == (colour == "red").sum()


def test_classes_that_differ_only_in_case_get_a_warning():
    with pytest.warns(DataWarning, match="only in case.*'Cat', 'cat'"):
        PLAIN.fit(pandas_frame(X, np.array(["cat", "Cat", "dog"])[y]))


@pytest.mark.slow
def test_after_selection_only_the_chosen_columns_are_needed(spark):
    table = frame(spark, X, y)
    model = PLAIN.copy().setParams(selection="forward", maxFeatures=2).fit(table)
    assert len(model.featureNames) == 2 and model.getFeaturesCols() == model.featureNames
    found = collect(model.transform(table.select("id", *model.featureNames)), "projection")

    vectors = frame(spark, X, y, "sparse")
    packed = LDA(selection="forward", maxFeatures=2).fit(vectors)
    np.testing.assert_allclose(collect(packed.transform(vectors), "projection"), found, atol=1e-10)


@pytest.mark.parametrize("shrinkage", [1.0, "auto"])
@pytest.mark.slow
def test_wide_vectors_take_a_route_without_the_scatter_matrix(spark, shrinkage):
    features, labels = blobs(12, 3)
    features = np.random.default_rng(0).normal(size=(12, 9000)) + features.repeat(3000, axis=1)
    table = frame(spark, features, labels, "array")
    model = LDA(shrinkage=shrinkage).fit(table)
    assert (collect(model.transform(table), "prediction") == labels).all()
    with pytest.raises(InputError, match="9,000 features never forms"):
        _ = model.withinScatter
