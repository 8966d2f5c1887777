"""Tables as people have them: with holes, text, ids and dates."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import ldaspark
from ldaspark import AutoDiscriminantAnalysis, ClassStatistics, DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from tests.frames import (
    assert_same_features,
    assert_same_model,
    by_coefficients,
    collect,
    frame,
    raw_table,
)
from tests.helpers import blobs

TRAIN, TEST = raw_table(), raw_table(60, seed=1)
TEST.loc[5:8, "height"] = np.nan  # which no training row lacks
RAW = {"categoricalCols": "auto", "fillMissing": True, "excludeCols": ["id", "note", "day"]}


def chances(model, table):
    return np.stack(model.transform(table).probability)


def by_hand(table):
    soil = table.soil.where(table.soil.isin(["clay", "loam", "sand", "silt"]), "other")
    soil = soil.mask(table.soil.isna(), "missing")
    numbers = table[["height", "girth", "age"]]
    return numbers.fillna(TRAIN[list(numbers)].mean()).assign(
        **{level: soil == level for level in ("loam", "sand", "silt", "other", "missing")},
        flag=table.girth.isna(),
        label=table.label,
    )


def test_it_equals_filling_and_encoding_by_hand():
    model, expected = LDA(**RAW).fit(TRAIN), LDA().fit(by_hand(TRAIN))
    assert model.featureNames[3:] == [
        *("soil=loam", "soil=sand", "soil=silt", "soil=(other)"),
        *("soil is missing", "girth is missing"),
    ]
    assert model.origin["rows"] == len(TRAIN)
    assert_same_features(model, expected)
    encoded = by_hand(TEST).drop(columns="label")
    np.testing.assert_allclose(chances(model, TEST), by_coefficients(model, encoded), atol=1e-10)


def test_what_is_left_out_is_named_with_the_param_that_brings_it_in():
    with pytest.warns(DataWarning) as caught:
        model = LDA(categoricalCols="auto", fillMissing=True).fit(TRAIN)
    (message,) = (str(each.message) for each in caught)
    assert "'id' (ids or row numbers); 'note' (ids or free text); 'day' (dates)" in message
    assert "featuresCols" in message and "categoricalCols" in message
    assert list(model.origin["left_out"]) == ["id", "note", "day"]
    assert_same_model(model, LDA(**RAW).fit(TRAIN))

    with pytest.warns(DataWarning, match="'soil', 'note', 'day' .text.*categoricalCols='auto'"):
        assert LDA(excludeCols=["id", "girth"]).fit(TRAIN).featureNames == ["height", "age"]
    with pytest.raises(InputError, match=r"'girth' has a null.*fillMissing=True"):
        LDA(featuresCols=["girth"]).fit(TRAIN)
    with pytest.raises(InputError, match="no excluded column 'hight'"):
        LDA(excludeCols=["hight"]).fit(TRAIN)


def test_levels_and_fills_ignore_the_labels_value_and_rows_that_a_fit_would_not_use():
    unused = raw_table(seed=2).assign(w=[0, 1] * 120, label=["oak", None] * 120)
    table = pd.concat([TRAIN.assign(w=1, label=TRAIN.label.to_numpy()[::-1]), unused])
    found = LDA(weightCol="w", handleInvalid="skip", **RAW).fit(table)._state.layout
    expected = LDA(**RAW).fit(TRAIN)._state.layout
    assert found.levels == expected.levels and (found.fills.centres == expected.fills.centres).all()


def test_a_value_with_no_level_to_stand_in_is_the_average_of_the_levels():
    whole = TRAIN.dropna(subset="soil")[3:]
    model = LDA(featuresCols=["age"], categoricalCols=["soil"], fillMissing=True).fit(whole)
    shares = whole.soil.value_counts(normalize=True)
    rows = pd.DataFrame({"age": 3, "soil": [*shares.index, "peat", None]})
    *known, unseen, missing = model.transform(rows).rawPrediction
    np.testing.assert_allclose([unseen, missing], [shares.to_numpy() @ known] * 2, atol=1e-12)
    with pytest.raises(InputError, match=r"'soil' has an unseen level in 1 row, such as 'peat'"):
        LDA(featuresCols=["age"], categoricalCols=["soil"]).fit(whole).transform(rows)


def test_declared_categories_of_numbers_are_found():
    table = TRAIN[["height", "age", "label"]].astype({"age": "category"})
    assert LDA(categoricalCols="auto").fit(table).featureNames[1] == "age=2"
    assert LDA().fit(table).featureNames == ["height", "age"]


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("QuadraticDiscriminantAnalysis", {"pooling": 0.3, "scaling": "normal-scores"}),
        ("LinearDiscriminantAnalysis", {"selection": "forward", "maxFeatures": 4}),
        ("KernelDiscriminantAnalysis", {"landmarks": 40, "scaling": "normal-scores"}),
        ("MixtureDiscriminantAnalysis", {"subclasses": 2}),
        ("ProjectedNeighborsClassifier", {}),
        ("ShrunkenCentroidsClassifier", {}),
        ("FlexibleDiscriminantAnalysis", {}),
    ],
)
def test_every_method_scores_every_row_also_when_saved(tmp_path, name, params):
    model = getattr(ldaspark, name)(**RAW, **params).fit(TRAIN)
    assert model.evaluate(TEST).rows == 60 and model.evaluate(TEST).errorRate < 0.45
    model.save(tmp_path / "model")
    shuffled = TEST[TEST.columns[::-1]]
    found = ldaspark.load(tmp_path / "model").predict_proba(shuffled)
    np.testing.assert_allclose(found, chances(model, TEST), atol=1e-12)
    loaded = type(model).load(tmp_path / "model")
    numbers = loaded.getFeaturesCols()[::-1]
    np.testing.assert_allclose(chances(loaded.setFeaturesCols(numbers), TEST), found, atol=1e-12)


@pytest.mark.parametrize("width", [4, 200])
def test_holes_in_dense_and_sparse_vectors_are_filled(tmp_path, width):
    X, y = blobs(300, width)
    random = np.random.default_rng(0)
    X[random.random(X.shape) > 6 / width] = 0
    X[:40:2, 1] = X[5:30, 3] = np.nan
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    filled = np.hstack([filled, np.isnan(X[:, [1, 3]])])
    expected = LDA(shrinkage=0.5).fit(pd.DataFrame({"features": list(filled), "label": y}))
    table = pd.DataFrame(X).astype(pd.SparseDtype(float, 0)).assign(label=y)
    for rows in (table, pd.DataFrame({"features": list(X), "label": y})):
        model = LDA(shrinkage=0.5, fillMissing=True).fit(rows)
        assert_same_features(model, expected)
    model.save(tmp_path / "model")
    for rows in (X, sparse.csr_array(X), filled):
        found = ldaspark.load(tmp_path / "model").predict_proba(rows)
        np.testing.assert_allclose(found[2], by_coefficients(model, filled[2]), atol=1e-10)


@pytest.mark.parametrize("per_class", [True, False])
def test_slices_with_other_levels_and_holes_merge_into_the_statistics_of_all_rows(per_class):
    days = [TRAIN, TEST, raw_table(40, seed=2).assign(soil="silt", girth=np.nan)]
    days.append(raw_table(50, seed=3).dropna().query("soil != 'clay'"))
    merged = sum(ClassStatistics.compute(day, perClass=per_class, **RAW) for day in days)
    whole = ClassStatistics.compute(pd.concat(days), perClass=per_class, **RAW)
    assert merged.featureNames == whole.featureNames
    for part in ("means", "scatter", "powers"):
        found, expected = (getattr(each._state.moments, part) for each in (merged, whole))
        np.testing.assert_allclose(found, expected, 1e-9, 1e-8)
    model, expected = LDA().fitStatistics(merged), LDA(**RAW).fit(pd.concat(days))
    assert model.featureNames == expected.featureNames
    rows = TEST.assign(age=np.nan)
    np.testing.assert_allclose(chances(model, rows), chances(expected, rows), atol=1e-10)


def test_a_fit_from_statistics_can_drop_columns_and_fill_later():
    statistics = ClassStatistics.compute(TRAIN, **RAW)
    found = LDA(featuresCols=["girth", "age"], excludeCols=["soil"]).fitStatistics(statistics)
    assert_same_model(found, LDA(featuresCols=["girth", "age"], fillMissing=True).fit(TRAIN))
    plain = ClassStatistics.compute(TRAIN, featuresCols=["height"])
    expected = LDA(featuresCols=["height"], fillMissing=True).fit(TRAIN)
    found = LDA(fillMissing=True).fitStatistics(plain)
    np.testing.assert_allclose(chances(found, TEST), chances(expected, TEST), atol=1e-12)


def test_wide_slices_merge_their_fills_too():
    X, y = blobs(40, 1)
    X = X + np.random.default_rng(0).normal(size=(40, 8200))
    X[:9, 0] = X[30:, 1] = np.nan
    table = pd.DataFrame({"features": list(X), "label": y, "c": list("ab") * 10 + list("bc") * 10})
    parts = (table, table[:20], table[20:])
    whole, *days = (ClassStatistics.compute(rows, **RAW | {"excludeCols": None}) for rows in parts)
    np.testing.assert_allclose(sum(days).withinScatter, whole.withinScatter, 1e-10)


def test_the_automatic_choice_takes_named_features_or_a_features_column_alone(tmp_path):
    AutoDiscriminantAnalysis(methods=["flexible"]).save(tmp_path / "auto")
    auto = AutoDiscriminantAnalysis.load(tmp_path / "auto")
    vectors = TRAIN.assign(features=list(TRAIN[["height", "girth"]].to_numpy()))
    assert auto.fit(vectors).featureNames == [
        "features[0]",
        "features[1]",
        "features[1] is missing",
    ]
    named = auto.setParams(featuresCols=["soil", "age"], categoricalCols=["same"])
    assert set(named.fit(TRAIN.assign(same="a")).curves) == {"soil", "age", "same"}
    with pytest.raises(InputError, match=r"'soil' is string.*categoricalCols"):
        LDA(featuresCols=["soil"]).fit(TRAIN)


@pytest.mark.every_spark
def test_spark_gives_the_automatic_model_of_one_machine_in_three_passes(spark, caplog):
    auto = AutoDiscriminantAnalysis(excludeCols=RAW["excludeCols"], methods=["flexible", "qda"])
    expected = auto.fit(TRAIN)
    with caplog.at_level(logging.INFO, "ldaspark"):
        model = auto.fit(spark.createDataFrame(TRAIN).repartition(3))
    assert caplog.text.count("Reading the rows") == 3
    assert type(model) is type(expected)
    pd.testing.assert_frame_equal(model.trials, expected.trials)
    found = collect(model.transform(spark.createDataFrame(TEST)), "probability")
    np.testing.assert_allclose(found, chances(expected, TEST), atol=1e-9)


@pytest.mark.slow
def test_sparse_vectors_of_any_width_get_a_calibrated_lda(spark):
    random = np.random.default_rng(0)
    y = np.arange(400) % 3
    X = np.zeros((400, 9000))
    X[np.arange(400).repeat(12), (random.integers(0, 60, (400, 12)) + 15 * y[:, None]).ravel()] = 1
    X[np.arange(400), random.integers(0, 9000, 400)] = 1
    with warnings.catch_warnings(action="error"):
        model = AutoDiscriminantAnalysis().fit(frame(spark, X[:200], y[:200], "sparse"))
    assert model.trials.failure.notna().tolist() == [False, False, True, True, True]
    assert model.evaluate(frame(spark, X[200:], y[200:], "sparse")).logLoss < 0.25
