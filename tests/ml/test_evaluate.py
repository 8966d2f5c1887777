"""Weights, evaluation and tuning, as the library and the jobs offer them."""

import warnings

import numpy as np
import pytest
from sklearn import metrics

from ldaspark import (
    ClassStatistics,
    DataWarning,
    DiscriminantTuner,
    InputError,
    KernelDiscriminantAnalysis,
    LinearDiscriminantAnalysis,
)
from tests.frames import collect, columns, frame, pandas_frame
from tests.helpers import blobs, indicators, rare


@pytest.mark.parametrize(
    ("weights", "reading"),
    [
        ([50, 500], "frequencies"),
        ([1, 5], "frequencies"),
        ([3, 4.5], "relative"),
        ([1, 0], None),
        ([1, 2.5], None),
    ],
)
def test_one_warning_says_how_weights_that_could_be_counts_were_taken(weights, reading):
    X, y = blobs(60)
    table = pandas_frame(X, y, w=np.tile(weights, 30))
    params = {"featuresCols": columns(X), "weightCol": "w"}
    lda = LinearDiscriminantAnalysis(**params)
    with warnings.catch_warnings(action="ignore"):
        statistics = ClassStatistics.compute(table, **params)
    for work in (
        lambda: KernelDiscriminantAnalysis(**params).fit(table).evaluate(table),
        lambda: DiscriminantTuner(lda, {"shrinkage": [0, 1]}).fit(table),
        lambda: ClassStatistics.compute(table, **params),
        lambda: lda.fitStatistics(statistics),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            work()
        messages = [str(each.message) for each in caught if each.category is DataWarning]
        assert len(messages) == bool(reading)
        assert all(f"taken as {reading}" in each and "weightKind" in each for each in messages)
    lda.setWeightKind("relative").fit(table)  # a warning would be an error here


@pytest.mark.every_spark
def test_groups_keep_near_copies_out_of_the_training_folds(spark):
    random = np.random.default_rng(0)
    speakers = np.arange(30).repeat(10)
    X = random.normal(size=(30, 28))[speakers] + random.normal(0, 0.1, (300, 28))
    table = pandas_frame(X, speakers % 2, speaker=[f"s{each}" for each in speakers])
    lda = LinearDiscriminantAnalysis(featuresCols=columns(X))

    def error(rows, **options):
        return DiscriminantTuner(lda, {"shrinkage": [0]}, **options).fit(rows).table["errorRate"][0]

    grouped = error(table, groupCol="speaker")
    assert error(table) < 0.05 and grouped > 0.3
    assert error(spark.createDataFrame(table), groupCol="speaker") == grouped
    with pytest.raises(InputError, match="two roles: label and group"):
        error(table, groupCol="label")
    with pytest.raises(InputError, match="Set only one"):
        error(table, groupCol="speaker", foldCol="id")
    with pytest.raises(InputError, match="'speaker' has a null or NaN in 10 rows"):
        error(table.replace({"s3": None}), groupCol="speaker")


@pytest.mark.filterwarnings("ignore:The weights are whole numbers")
def test_the_kind_of_weights_decides_the_degrees_of_freedom():
    X, y = blobs(60)
    table = pandas_frame(X, y, whole=np.full(60, 3.0), small=np.full(60, 0.5))

    def dof(weight, kind):
        params = {"featuresCols": columns(X), "weightCol": weight, "weightKind": kind}
        return LinearDiscriminantAnalysis(**params).fit(table).summary.manova["roy"].df2 + 2

    assert (dof("whole", "auto"), dof("whole", "relative")) == pytest.approx((177, 57))
    assert (dof("small", "auto"), dof("small", "frequency")) == pytest.approx((57, 27))
    with pytest.raises(InputError, match="weightKind must be"):
        dof("whole", "survey")
    counted, weighed = (
        ClassStatistics.compute(table, featuresCols=columns(X), weightCol=w, weightKind=kind)
        for w, kind in (("whole", "frequency"), ("small", "auto"))
    )
    with pytest.raises(InputError, match="another relative weights"):
        counted + weighed


def test_evaluate_measures_what_transform_predicts(spark):
    X, y = rare(600, 0.1, gap=1.5)
    table, costs = frame(spark, X, y, w=1 + y), np.array([[0, 1], [9, 0]])
    model = LinearDiscriminantAnalysis(
        featuresCols=columns(X), costs=costs, weightCol="w", weightKind="frequency"
    ).fit(table)
    said, chances = collect(model.transform(table), "prediction", "probability")
    for rows, weights in ((table, 1 + y), (table.drop("w"), np.ones(600))):
        found = model.evaluate(rows)
        assert (found.rows, found.errors) == (600, weights @ (said != y))
        assert found.meanCost == pytest.approx(
            np.average(costs[y, said.astype(int)], weights=weights)
        )
        assert found.auc == pytest.approx(
            metrics.roc_auc_score(y, chances[:, 1], sample_weight=weights)
        )


def test_the_tuner_ranks_by_cost_where_there_are_costs():
    X, y = rare(5000, 0.02, gap=2.0)
    table, grid = pandas_frame(X, y), {"priors": [[1e6, 1], [49, 1]]}
    lda = LinearDiscriminantAnalysis(featuresCols=columns(X), costs=[[0, 1], [20, 0]])
    result = DiscriminantTuner(lda, grid).fit(table)
    assert result.bestParams == {"priors": [49, 1]}
    assert result.table["meanCost"][0] == pytest.approx(20 * 0.02)
    assert DiscriminantTuner(lda, grid, metric="error").fit(table).bestParams == {
        "priors": [1e6, 1]
    }
    with pytest.raises(InputError, match="needs costs"):
        DiscriminantTuner(lda.setCosts(None), grid, metric="cost")


@pytest.mark.slow
def test_repeated_rows_tune_alike_in_any_partitioning(spark):
    X, y, chance = indicators(2000)
    tuner = DiscriminantTuner(
        LinearDiscriminantAnalysis(featuresCols=columns(X)), {"shrinkage": [0]}
    )
    first, second = (
        tuner.fit(frame(spark, X, y).repartition(n)).table["errorRate"][0] for n in (1, 9)
    )
    assert first == pytest.approx(second) == pytest.approx(((chance > 0.5) != y).mean(), abs=0.02)


def test_a_robust_model_counts_its_outliers_by_class():
    X, y = blobs(300, classes=2)
    X[:20:2] = -999
    model = LinearDiscriminantAnalysis(featuresCols=columns(X), robust=True).fit(pandas_frame(X, y))
    assert (model.origin["rows"], model.origin["outliers"]) == (290, {"0": 10, "1": 0})
    assert model.setPriors("equal").setPriors(None).priors.tolist() == [0.5, 0.5]
