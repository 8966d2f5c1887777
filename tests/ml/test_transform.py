import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import functions as F

from ldaspark import InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.frames import collect, columns, frame
from tests.helpers import iris

X, y = iris()
OUTPUTS = ["projection", "rawPrediction", "probability", "prediction"]


@pytest.fixture(scope="module")
def table(spark):
    return frame(spark, X, y, "dense")


@pytest.fixture(scope="module")
def fitted(table):
    return LDA().fit(table)


@pytest.fixture
def model(fitted):
    return fitted.copy()


@pytest.mark.every_spark
def test_every_row_and_column_is_kept(model, table):
    scored = model.transform(table)
    assert scored.columns == [*table.columns, *OUTPUTS]
    assert_df_equality(scored.select(table.columns), table, ignore_nullable=True)
    assert scored.schema["projection"].dataType == VectorUDT()
    assert scored.schema["projection"].metadata == {"ml_attr": {"num_attrs": 2}}


def test_an_empty_name_leaves_an_output_out(model, table):
    model.setParams(rawPredictionCol="", probabilityCol="", outputCol="", distanceCol="far")
    scored = model.transform(table)
    assert scored.columns == [*table.columns, "prediction", "far"]
    gaps = X[:, None] - model.means
    squared = np.einsum("nci,ij,ncj->nc", gaps, np.linalg.inv(model.withinScatter / 147), gaps)
    np.testing.assert_allclose(collect(scored, "far"), np.sqrt(squared.min(axis=1)))


@pytest.mark.every_spark
def test_a_vector_column_straight_from_parquet_works_in_a_default_session(
    spark, model, table, tmp_path
):
    table.write.parquet(str(tmp_path / "rows"))
    found = collect(model.transform(spark.read.parquet(str(tmp_path / "rows"))), "prediction")
    assert (found != y).sum() == 3


@pytest.mark.every_spark
def test_a_stream_is_scored(spark, model, table, tmp_path):
    table.write.parquet(str(tmp_path / "rows"))
    stream = spark.readStream.schema(table.schema).parquet(str(tmp_path / "rows"))
    writer = model.setHandleInvalid("skip").transform(stream).writeStream.trigger(availableNow=True)
    writer.option("checkpointLocation", str(tmp_path / "state")).start(
        str(tmp_path / "out")
    ).awaitTermination()
    assert (collect(spark.read.parquet(str(tmp_path / "out")), "prediction") != y).sum() == 3
    with pytest.raises(InputError, match="streaming"):
        LDA().fit(stream)


@pytest.mark.every_spark
def test_invalid_rows_follow_handle_invalid(spark, model):
    rows = [
        (0, X[0].tolist()),
        (1, None),
        (2, [1.0]),
        (3, [1.0, None, 1.0, 1.0]),
        (4, X[149].tolist()),
    ]
    table = spark.createDataFrame(rows, "id int, features array<double>").coalesce(1)
    with pytest.raises(Exception, match="column 'features' has a null or NaN in 2 rows"):
        model.transform(table).collect()
    kept = model.setHandleInvalid("keep").transform(table).collect()
    assert [row.prediction for row in kept] == ["setosa", None, None, None, "virginica"]
    assert [row.probability is None for row in kept] == [False, True, True, True, False]
    assert collect(model.setHandleInvalid("skip").transform(table), "prediction").tolist() == [
        "setosa",
        "virginica",
    ]


@pytest.mark.every_spark
def test_a_model_fitted_on_vectors_scores_columns_or_float_arrays(spark, model):
    table = frame(spark, X, y).withColumn("features", F.array(*columns(X)).cast("array<float>"))
    assert (collect(model.transform(table), "prediction") != y).sum() == 3
    model.setParams(featuresCol=None, featuresCols=columns(X))
    assert (collect(model.transform(table), "prediction") != y).sum() == 3


def test_the_schema_is_checked_at_once(spark, model, table):
    with pytest.raises(InputError, match="no features column"):
        model.transform(table.drop("features"))
    with pytest.raises(InputError, match="'prediction' already exists"):
        model.transform(table.withColumn("Prediction", F.lit(1)))
    with pytest.raises(InputError, match=r"takes 4 numeric features, but .* gives 2"):
        model.setParams(featuresCol=None, featuresCols=["x0", "x1"]).transform(frame(spark, X, y))


def test_priors_and_costs_change_without_a_refit(fitted, model, table):
    priors = {"setosa": 0.1, "versicolor": 0.899, "virginica": 0.001}
    changed = collect(model.setPriors(priors).transform(table), "probability")
    np.testing.assert_allclose(
        changed, collect(LDA(priors=priors).fit(table).transform(table), "probability")
    )
    np.testing.assert_allclose(fitted.priors, [1 / 3] * 3)
    model.setCosts([[0, 0, 1], [1, 0, 1], [1, 0, 0]])
    assert set(collect(model.transform(table), "prediction")) == {"versicolor"}


def test_a_param_of_the_fit_cannot_change_on_the_model(model, table):
    with pytest.raises(InputError, match="k was fixed by the fit"):
        model.setK(1)
    with pytest.raises(InputError, match="shrinkage was fixed by the fit"):
        model.transform(table, {model.shrinkage: 0.5})
