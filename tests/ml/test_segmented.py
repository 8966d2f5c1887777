"""Each segment's model is the fit on its rows alone, however the rows are read and scored."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as SklearnLDA
from sklearn.metrics import log_loss

import ldaspark
from ldaspark import (
    DataWarning,
    InputError,
    KernelDiscriminantAnalysis,
    SegmentedDiscriminantAnalysisModel,
    ShrunkenCentroidsClassifier,
)
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from ldaspark import SegmentedDiscriminantAnalysis as Segmented
from ldaspark.core import arrays, limits
from ldaspark.core.segments import moments, rules
from tests.frames import (
    assert_same_features,
    assert_same_model,
    by_coefficients,
    collect,
    columns,
    pandas_frame,
    write_parquet,
)

CLASSES = np.array(["a", "b", "c"])
FEATURES = columns(np.zeros((1, 4)))
OWN = [1, 2, 3, 10]  # store 3 lacks the class b; 4 has one class, and 5 has few rows


def stores(seed):
    random = np.random.default_rng(seed)
    store = np.repeat([1, 2, 3, 4, 5, 10], [150, 120, 90, 30, 5, 100])
    y = np.arange(len(store)) % 3
    y[store == 3] = np.arange(90) % 2 * 2
    y[store == 4] = 1
    centres = np.random.default_rng(0).normal(1000, 1, (11, 3, 4))
    centres[..., 3] = 5  # which a selection drops
    X = random.normal(centres[store, y], 1 + y[:, None] / 4)
    table = pandas_frame(X, CLASSES[y], store=store, weight=random.uniform(0.5, 2, len(y)))
    return table.sample(frac=1, random_state=seed).sort_values("x3").assign(id=range(len(y)))


TRAIN = stores(1)
TEST = stores(2).assign(store=lambda table: table.store.where(table.id % 10 > 0, 99))
lda = LDA(featuresCols=FEATURES)
ESTIMATORS = {
    "lda": LDA(distanceCol="distance"),
    "shrunken": LDA(shrinkage="auto", k=2, classifierRank=1, priors="equal"),
    "selected": LDA(selection="forward", selectionLevel=0.001, distanceCol="distance"),
    "weighted": LDA(weightCol="weight", weightKind="relative"),
    "qda": QDA(pooling=0.2, distanceCol="distance"),
    "selected qda": QDA(selection="forward", selectionLevel=0.001),
    "centroids": ShrunkenCentroidsClassifier(delta=1.2),
}


@pytest.fixture(scope="module")
def model():
    return Segmented(lda, ["store"]).fit(TRAIN)


def padded(scored, output, classes, absent):
    values = np.full((len(scored), 3), absent)
    values[:, np.searchsorted(CLASSES, classes)] = np.stack(scored[output])
    return values


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("by_copies", [False, True])
def test_each_segment_is_scored_as_by_a_fit_on_its_rows(name, by_copies, monkeypatch, tmp_path):
    monkeypatch.setattr(rules, "_CELLS_A_PRODUCT", 10**9 if by_copies else 0)
    monkeypatch.setattr(moments, "_LOT_CELLS", 10**9 if by_copies else 1)
    estimator = ESTIMATORS[name].copy().setFeaturesCols(FEATURES)
    Segmented(estimator, ["store"]).fit(TRAIN).save(tmp_path / "model")
    model = SegmentedDiscriminantAnalysisModel.load(tmp_path / "model")
    for store, rows in TEST.groupby("store"):
        alone = estimator.copy()
        if store == 3 and name == "shrunken":
            alone.setK(1)
        alone = alone.fit(TRAIN[TRAIN.store == store] if store in OWN else TRAIN)
        expected = alone.transform(rows)
        pd.testing.assert_frame_equal(model.modelFor(store).transform(rows), expected, atol=1e-8)

        found = model.transform(TEST).loc[rows.index]
        assert found.columns.tolist() == expected.columns.tolist()
        assert found.prediction.tolist() == expected.prediction.tolist()
        for output, absent in (("probability", 0.0), ("rawPrediction", -np.inf)):
            wanted = padded(expected, output, alone.classes, absent)
            np.testing.assert_allclose(np.stack(found[output]), wanted, atol=1e-9)
        if "distance" in expected:
            np.testing.assert_allclose(found.distance, expected.distance)
        if "projection" in expected:
            own = np.stack(expected.projection)
            wanted = np.pad(own, [(0, 0), (0, len(found.projection.iloc[0]) - own.shape[1])])
            np.testing.assert_allclose(np.stack(found.projection), wanted, atol=1e-9)


@pytest.mark.parametrize("cells", [0, 100, 400, 1000, 1500, 10**9])
def test_the_sizes_of_pieces_change_no_score(cells, monkeypatch):
    monkeypatch.setattr(arrays, "_MOST_CELLS", 200)  # blocks of 50 rows, so that lots join several
    monkeypatch.setattr(arrays, "_CACHE_CELLS", 200)
    monkeypatch.setattr(moments, "_LOT_CELLS", cells)
    monkeypatch.setattr(rules, "_CELLS_A_PRODUCT", cells)
    found = Segmented(lda, ["store"]).fit(TRAIN).transform(TEST)
    for store in OWN:
        alone = lda.fit(TRAIN[TRAIN.store == store])
        expected = padded(
            alone.transform(TEST[TEST.store == store]), "probability", alone.classes, 0.0
        )
        np.testing.assert_allclose(
            np.stack(found.probability[TEST.store == store]), expected, atol=1e-9
        )


def test_a_segment_agrees_with_scikit_learn(model):
    rows = TRAIN[TRAIN.store == 2]
    peer = SklearnLDA().fit(rows[FEATURES], rows.label)
    test = TEST[TEST.store == 2]
    assert model.transform(test).prediction.tolist() == peer.predict(test[FEATURES]).tolist()
    np.testing.assert_allclose(model.modelFor(2).means, peer.means_)
    assert_same_model(model.overall, lda.fit(TRAIN))


def test_segments_says_which_model_scores_each_and_why(model):
    assert model.segments.reset_index().to_dict("list") == {
        "store": [1, 2, 3, 4, 5, 10],
        "rows": [150, 120, 90, 30, 5, 100],
        "classes": [3, 3, 2, 1, 3, 3],
        "model": ["own", "own", "own", "overall", "overall", "own"],
        "reason": ["", "", "", "one class", "too few rows", ""],
    }
    for least, own in ((100, [1, 2, 10]), (101, [1, 2])):
        segments = Segmented(lda, ["store"], minRows=least).fit(TRAIN).segments
        assert segments.index[segments.model == "own"].tolist() == own
    flat = TRAIN.assign(x0=TRAIN.x0.where((TRAIN.store != 1) | (TRAIN.label != "a"), 1000))
    segments = Segmented(QDA(featuresCols=FEATURES), ["store"]).fit(flat).segments
    assert segments.reason[1].startswith("The covariance of class 'a' is singular")
    with pytest.warns(DataWarning, match="No segment has a model of its own"):
        Segmented(lda, ["id"]).fit(TRAIN)


def test_evaluate_gives_totals_and_a_row_for_each_segment(model):
    with pytest.warns(DataWarning, match="'store' has an unseen segment.* 50 of 495 rows"):
        evaluation = model.evaluate(TEST)
    scored = model.transform(TEST)
    is_wrong = scored.prediction != scored.label
    assert evaluation.errors == is_wrong.sum()
    assert 0.5 < evaluation.byClass.auc.min() < 1
    by_segment = evaluation.bySegment
    assert by_segment.errors.to_dict() == is_wrong.groupby(TEST.store).sum().to_dict()
    assert by_segment.reason[99] == "unseen"
    for store, rows in scored.groupby("store"):
        loss = log_loss(rows.label, np.stack(rows.probability), labels=CLASSES)
        assert by_segment.logLoss[store] == pytest.approx(loss)
    assert "unseen" in evaluation._repr_html_()


def test_priors_and_costs_are_cut_to_a_segments_classes():
    costs = np.array([[0, 0.01, 5], [9, 0, 9], [1, 0.01, 0]])  # b is nearly always the cheapest
    priors = {"a": 0.6, "b": 0.3, "c": 0.1}
    model = Segmented(lda.copy().setParams(costs=costs, priors=priors), ["store"]).fit(TRAIN)
    alone = lda.copy().setParams(costs=costs[::2, ::2], priors=[0.6, 0.1])
    rows = TEST[TEST.store == 3]
    expected = alone.fit(TRAIN[TRAIN.store == 3]).transform(rows).prediction.tolist()
    assert model.transform(rows).prediction.tolist() == expected
    assert model.modelFor(3).transform(rows).prediction.tolist() == expected
    assert model.evaluate(rows).errors == (rows.label != expected).sum()


def test_keys_of_several_columns_with_nulls_and_in_other_types():
    def keyed(table):
        side = pd.Series("left", table.index).where(table.store < 3)
        return table.assign(store=table.store % 2, side=side)[table.store.isin(OWN)]

    model = Segmented(LDA(excludeCols=["id", "weight"]), ["STORE", "side"]).fit(keyed(TRAIN))
    assert model.featureNames == FEATURES
    assert model.segments.rows.tolist() == [120, 100, 150, 90]
    assert_same_model(model.modelFor(1.0, None), lda.fit(TRAIN[TRAIN.store == 3]))
    assert_same_model(model.modelFor(1, "right"), model.overall)
    expected = model.transform(keyed(TEST)).prediction.tolist()
    for spell in (float, str, "{:.1f}".format):
        test = keyed(TEST).assign(store=keyed(TEST).store.map(spell))
        assert model.transform(test).prediction.tolist() == expected


def test_levels_and_fills_are_shared_and_a_segments_column_may_be_a_category():
    table = TRAIN.assign(kind=np.where(TRAIN.id % 4, "p", "q"), x1=TRAIN.x1.where(TRAIN.id % 9 > 0))
    table = table[table.store.isin(OWN)]
    filling = LDA(featuresCols=FEATURES, categoricalCols=["kind", "store"], fillMissing=True)
    model = Segmented(filling, ["store"]).fit(table)
    by_hand = table.assign(x1=table.x1.fillna(table.x1.mean()), q=table.kind == "q")
    by_hand = by_hand.assign(flag=table.x1.isna())[table.store == 2]
    stores = {f"is {store}": by_hand.store == store for store in sorted(OWN, key=str)[1:]}
    encoded = by_hand.assign(**stores)[[*FEATURES, "q", *stores, "flag"]]
    with pytest.warns(DataWarning, match="constant"):
        assert_same_features(model.modelFor(2), LDA().fit(encoded.assign(label=by_hand.label)))
    found = np.stack(model.transform(table[table.store == 2]).probability)
    np.testing.assert_allclose(found, by_coefficients(model.modelFor(2), encoded), 1e-8)


def test_load_opens_the_folder_without_spark(model, tmp_path):
    model.save(tmp_path / "model")
    local = ldaspark.load(tmp_path / "model")
    scored = model.transform(TEST)
    np.testing.assert_allclose(local.predict_proba(TEST), np.stack(scored.probability))
    assert local.predict(TEST.iloc[5]) == [scored.prediction.iloc[5]]
    pd.testing.assert_frame_equal(local.segments, model.segments)
    rows = TEST[TEST.store == 3]
    found = local.modelFor(3).predict(rows[FEATURES].to_numpy())
    assert found.tolist() == scored.prediction[rows.index].tolist()
    with pytest.raises(InputError, match="takes a table with the columns"):
        local.predict(rows[FEATURES].to_numpy())


def test_what_cannot_be_done_is_refused(model, monkeypatch):
    for act, message in (
        (lambda: Segmented(KernelDiscriminantAnalysis(), ["store"]), "Only LDA, QDA"),
        (lambda: Segmented(LDA(robust=True), ["store"]).fit(TRAIN), "reread the rows"),
        (lambda: Segmented(lda).fit(TRAIN), "segmentCols must be"),
        (lambda: Segmented(lda, ["label"]).fit(TRAIN), "label and segment"),
        (lambda: model.transform(TEST.drop(columns="store")), "segment column"),
        (lambda: model.modelFor(1, 2), "a value for each of 'store'"),
    ):
        with pytest.raises(InputError, match=message):
            act()
    monkeypatch.setattr(limits, "MAX_SEGMENT_CELLS", 1000)
    with pytest.raises(InputError, match=r"495 segments or more, whose moments .* take [\d.]+ GB"):
        Segmented(lda, ["id"]).fit(TRAIN)


@pytest.mark.every_spark
def test_spark_gives_the_same_models_scores_and_evaluation(spark, model, tmp_path):
    for part in range(3):
        write_parquet(tmp_path / "train" / f"{part}.parquet", TRAIN[part::3])
    train = spark.read.parquet(str(tmp_path / "train")).where("id >= 0")
    on_spark = Segmented(lda, ["store"]).fit(train)
    pd.testing.assert_frame_equal(on_spark.segments, model.segments)
    expected = np.stack(model.transform(TEST).probability)
    stored = spark.read.parquet(str(write_parquet(tmp_path / "test.parquet", TEST)))
    for test in (stored, spark.createDataFrame(TEST)):
        found = collect(on_spark.transform(test), "probability")
        np.testing.assert_allclose(found, expected, atol=1e-9)
    with pytest.warns(DataWarning, match="unseen segment"):
        evaluations = [on_spark.evaluate(test), model.evaluate(TEST)]
    pd.testing.assert_frame_equal(*(each.bySegment for each in evaluations))


@pytest.mark.slow
@pytest.mark.classic
def test_it_is_a_stage_of_a_pipeline_that_saves(spark, tmp_path):
    estimator = lda.copy().setPriors({"a": 0.5, "b": 0.25, "c": 0.25})
    Pipeline(stages=[Segmented(estimator, ["store"], minRows=100)]).save(str(tmp_path / "unfit"))
    pipeline = Pipeline.load(str(tmp_path / "unfit"))
    shrinkage = pipeline.getStages()[0].estimator.shrinkage
    pipeline.fit(spark.createDataFrame(TRAIN), {shrinkage: 0.5}).save(str(tmp_path / "fit"))
    scored = PipelineModel.load(str(tmp_path / "fit")).transform(spark.createDataFrame(TEST))
    expected = Segmented(estimator.setShrinkage(0.5), ["store"], minRows=100).fit(TRAIN)
    wanted = np.stack(expected.transform(TEST).probability)
    np.testing.assert_allclose(collect(scored, "probability"), wanted, atol=1e-9)
