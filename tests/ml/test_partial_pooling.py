"""Segments that borrow from the overall model."""

import numpy as np
import pandas as pd
import pytest

import ldaspark
from ldaspark import DataWarning
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import SegmentedDiscriminantAnalysis as Segmented
from tests.helpers import real_path

FEATURES = list("abcdef")


def stores(unlikeness, rows, seed):
    """Each of 30 stores has a centre of its own, and slopes that differ by `unlikeness`."""
    slopes = 0.6 + unlikeness * np.random.default_rng(0).normal(size=(30, 6))
    centres = np.random.default_rng(1).normal(0, 0.5, (30, 6))
    random = np.random.default_rng(seed)
    store = np.arange(30 * rows) % 30
    X = random.normal(centres[store])
    label = (X * slopes[store]).sum(axis=1) + random.logistic(size=len(X)) > 0
    return pd.DataFrame(X, columns=FEATURES).assign(store=store, label=label)


@pytest.mark.filterwarnings("ignore:The segments' models have a log loss")
@pytest.mark.parametrize(
    ("estimator", "kept"),
    [
        (LDA(), 1),
        (ldaspark.QuadraticDiscriminantAnalysis(pooling=0.5), 1),
        # How much to borrow is reckoned for rules with a whole covariance, which are noisier.
        (ldaspark.ShrunkenCentroidsClassifier(delta=0), 3 / 4),
    ],
    ids=["lda", "qda", "centroids"],
)
def test_it_loses_nothing_to_one_model_and_keeps_what_many_gain(estimator, kept):
    borrowed = []
    for unlikeness in (0, 0.3, 1, 3):
        train, test = stores(unlikeness, 40, 2), stores(unlikeness, 300, 3)
        pooled = Segmented(estimator, ["store"], partialPooling=True).fit(train)
        overall = pooled.overall.evaluate(test).logLoss
        gain = overall - Segmented(estimator, ["store"]).fit(train).evaluate(test).logLoss
        assert pooled.evaluate(test).logLoss < overall - kept * max(gain, 0) + 0.01
        borrowed.append(pooled.segments.borrowed.mean())
    assert borrowed == sorted(borrowed, reverse=True) and borrowed[0] > 0.5 > borrowed[-1]


def test_a_segment_is_fitted_on_its_rows_and_a_share_of_all(tmp_path):
    train = stores(0.5, 20, 2)
    train.loc[train.store == 4, "label"] = True
    Segmented(LDA(), ["store"], partialPooling=True).fit(train).save(tmp_path / "model")
    model = ldaspark.SegmentedDiscriminantAnalysisModel.load(tmp_path / "model")
    share = model.segments.borrowed[4]
    weights = (train.store == 4) + 20 * share / (1 - share) / len(train)
    by_hand = LDA(featuresCols=FEATURES, weightCol="weight", weightKind="frequency")
    rows = train[train.store == 4]
    expected = np.stack(by_hand.fit(train.assign(weight=weights)).transform(rows).probability)
    for scoring in (model, model.modelFor(4)):
        np.testing.assert_allclose(np.stack(scoring.transform(rows).probability), expected)


def test_an_evaluation_gives_the_overall_models_figures_and_warns_if_they_are_better():
    train, test = stores(0, 15, 2), stores(0, 100, 3)
    model = Segmented(LDA(), ["store"]).fit(train)
    with pytest.warns(DataWarning, match="the overall model has .* Set partialPooling=True"):
        found = model.evaluate(test).bySegment.loc[7]
    expected = LDA(featuresCols=FEATURES).fit(train).evaluate(test[test.store == 7])
    assert found.overallLogLoss == pytest.approx(expected.logLoss)
    assert found.overallErrorRate == pytest.approx(expected.errorRate)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
@pytest.mark.parametrize(
    ("name", "column"), [("attrition", "JobRole"), ("flights", "dest"), ("adult", "native_country")]
)
def test_on_real_tables_it_is_no_worse_than_one_model(name, column):
    train, test = (
        pd.read_csv(real_path("tables", f"{name}_{part}.csv.gz")) for part in ("train", "test")
    )
    lda = LDA(categoricalCols="auto", fillMissing=True)
    model = Segmented(lda, [column], partialPooling=True).fit(train)
    assert model.evaluate(test).logLoss <= model.overall.evaluate(test).logLoss + 0.01


@pytest.mark.parametrize("gap", [0, 1, 5, 30, 1000])
def test_segments_may_have_baselines_of_their_own(gap):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"sensor": np.arange(4000) % 10, "label": random.integers(0, 2, 4000)})
    table = table.assign(x=random.normal(3 * table.label + gap * table.sensor), y=table.sensor / 3)
    model = Segmented(LDA(), ["sensor"], partialPooling=True).fit(table[:400])
    assert model.evaluate(table[400:]).logLoss < 0.22  # 0.17 at best
