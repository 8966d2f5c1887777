from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import metrics

from ldaspark import InputError
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.validation.leave_one_out import held_out_posterior, leave_one_out
from tests.helpers import (
    Memory,
    blobs,
    evaluation,
    fit,
    indicators,
    predictions,
    probabilities,
    rare,
)


@pytest.mark.parametrize("classes", [2, 4])
def test_the_measures_equal_scikit_learns(classes):
    X, y = blobs(500, classes=classes, gap=0.5)
    weights = {"sample_weight": np.random.default_rng(0).uniform(0.5, 2, 500)}
    rule = fit(LinearMethod(), X, y)
    found, said = evaluation(rule, Memory(X, y, *weights.values())), predictions(rule, X)
    np.testing.assert_allclose(found.confusion, metrics.confusion_matrix(y, said, **weights))
    assert found.errorRate == pytest.approx(1 - metrics.accuracy_score(y, said, **weights))
    assert found.balancedError == pytest.approx(
        1 - metrics.balanced_accuracy_score(y, said, **weights)
    )
    assert found.logLoss == pytest.approx(metrics.log_loss(y, probabilities(rule, X), **weights))
    np.testing.assert_allclose(
        found.byClass[["precision", "recall", "f1", "rows"]].T,
        metrics.precision_recall_fscore_support(y, said, **weights),
    )
    assert found.rows == 500 and found.meanCost is None and "errorRate=" in repr(found)
    if classes == 2:
        scores = probabilities(rule, X)[:, 1]
        assert found.auc == pytest.approx(metrics.roc_auc_score(y, scores, **weights))
        assert found.averagePrecision == pytest.approx(
            metrics.average_precision_score(y, scores, **weights)
        )
    else:
        assert found.auc is found.averagePrecision is found.curve is None


@pytest.mark.parametrize("table", [indicators(900)[:2], rare(900, 0.1), rare(300_000, 0.1)])
@pytest.mark.parametrize(
    ("costs", "positive"), [(None, 1), ([[0.5, 1], [20, -2]], 1), ([[0.5, 1], [20, -2]], 0)]
)
def test_each_point_of_the_curve_is_what_its_threshold_gives(table, costs, positive):
    X, y = table
    rule = fit(LinearMethod(), X, y).with_costs(costs)
    prices = np.array(costs or [[0, 1], [1, 0]])
    found = evaluation(rule, Memory(X, y), positive)
    scores = probabilities(rule, X)[:, positive]
    curve = found.curve
    assert curve["threshold"].is_monotonic_decreasing and len(curve) < 100_000
    for _, point in pd.concat([curve[:: len(curve) // 9], curve[-1:]]).iterrows():
        said = scores >= point["threshold"]
        expected = [
            (y[said] == positive).mean() if said.any() else 1,
            said[y == positive].mean(),
            said[y != positive].mean(),
            prices[y, np.where(said, positive, 1 - positive)].mean(),
        ]
        np.testing.assert_allclose(point.iloc[1:5], expected)
        assert special.expit(point["logOdds"]) == pytest.approx(point["threshold"])
    assert curve["recall"].iloc[[0, -1]].tolist() == [0, 1]
    assert found.auc == pytest.approx(metrics.roc_auc_score(y == positive, scores), abs=1e-6)
    assert costs is None or found.meanCost == pytest.approx(prices[y, predictions(rule, X)].mean())


@pytest.mark.parametrize("rows", [30_000, 2**15, 2**15 + 2, 40_000])
def test_the_areas_do_not_jump_where_scores_begin_to_be_rounded(rows):
    X, y = rare(rows, 0.1, gap=1.0)
    rule = fit(LinearMethod(), X, y)
    found = evaluation(rule, Memory(X, y))
    scores = probabilities(rule, X)[:, 1]
    assert found.auc == pytest.approx(metrics.roc_auc_score(y, scores), abs=1e-5)
    assert found.averagePrecision == pytest.approx(
        metrics.average_precision_score(y, scores), abs=1e-4
    )


@pytest.mark.parametrize("method", [LinearMethod(shrinkage=1.0), QuadraticMethod(shrinkage=1.0)])
@pytest.mark.parametrize("classes", [2, 3])
def test_rows_are_ranked_beyond_where_probabilities_tie(method, classes):
    X, y = blobs(300, 1, classes, gap=3.0)
    rule = fit(method, X + 3 * np.random.default_rng(1).normal(size=(300, 1)), y)
    X = 1e4 * X
    scores = rule.log_likelihoods(X) + np.log(rule.priors)
    assert (probabilities(rule, X).max(axis=1) == 1).mean() > 0.9
    for code in range(classes):
        odds = scores[:, code] - special.logsumexp(np.delete(scores, code, axis=1), axis=1)
        found = evaluation(rule, Memory(X, y), code)
        assert found.auc == pytest.approx(metrics.roc_auc_score(y == code, odds))
        np.testing.assert_allclose(found.curve["logOdds"], [np.inf, *np.sort(odds)[::-1]])
        assert classes == 2 or found.byClass["auc"][code] == pytest.approx(found.auc)


@pytest.mark.parametrize("rows", [600, 2**18 - 4, 2**18 + 4, 600_000])
def test_each_of_several_classes_has_its_auc(rows):
    X, y = blobs(rows, 2, 4, gap=0.5)
    weights = 1.0 + np.arange(rows) % 3
    rule = fit(LinearMethod(), X[:600], y[:600])
    scores = probabilities(rule, X)
    y[y == 3] = 2
    found = evaluation(rule, Memory(X, y, weights)).byClass["auc"]
    expected = [
        metrics.roc_auc_score(y == c, scores[:, c], sample_weight=weights) for c in range(3)
    ]
    np.testing.assert_allclose(found, [*expected, np.nan], atol=1e-10 if rows <= 600 else 1 / 4096)


def test_neighbours_are_ranked_by_their_votes_and_an_unknown_positive_class_is_refused():
    X, y = blobs(classes=2, gap=0.7)
    rule = fit(NeighborsMethod(), X, y)
    found = evaluation(rule, Memory(X, y), "0")
    expected = metrics.average_precision_score(y == 0, probabilities(rule, X)[:, 0])
    assert (found.positiveLabel, found.averagePrecision) == (0, pytest.approx(expected))
    with pytest.raises(InputError, match="positiveLabel is 2, but the classes are 0, 1"):
        evaluation(rule, Memory(X, y), 2)


def test_one_class_alone_has_no_curve():
    X, y = blobs(classes=2)
    found = evaluation(fit(LinearMethod(), X, y), Memory(X[y == 1], y[y == 1]))
    assert found.auc is found.curve is None and found.balancedError == pytest.approx(
        found.errorRate
    )


def test_a_class_that_the_rule_never_saw_is_an_error():
    X, y = blobs(gap=20)
    found = evaluation(fit(LinearMethod(), X[y < 2], y[y < 2]), Memory(X, y))
    assert (found.rows, found.errors, found.unseenClasses) == (300, 100, {2: 100})
    assert (found.balancedError, found.logLoss) == pytest.approx((1 / 3, np.log(1e15) / 3))


@pytest.mark.parametrize("method", [LinearMethod(), QuadraticMethod()])
@pytest.mark.parametrize("weighted", [0, 1, 0.3])
def test_leave_one_out_equals_fifty_refits(method, weighted):
    X, y = blobs(50, gap=0.0)
    weights = 1.0 + weighted * (np.arange(50) % 4)
    data = Memory(X, y, weights)
    whole = method.fit(data)
    fixed, expected = replace(method, priors=whole.rule.priors.tolist()), []
    for row in range(50):
        rest = weights - (np.arange(50) == row) * (weights[row] if weighted % 1 else 1)
        refit = fit(fixed, X[rest > 0], y[rest > 0], weights=rest[rest > 0])
        expected.append(probabilities(refit, X[[row]])[0])
    found = held_out_posterior(whole, data.names, data.block(), y).probabilities
    np.testing.assert_allclose(found, expected, atol=1e-12)
    wrong = np.argmax(expected, axis=1) != y
    assert leave_one_out(whole, data).errors == pytest.approx(weights @ wrong)
    assert data.passes == 2


def test_leaving_out_a_classs_only_row_is_an_error_for_that_row():
    X, y = blobs(gap=20)
    X[0], y[0] = 100.0, 5
    assert leave_one_out(LinearMethod().fit(Memory(X, y)), Memory(X, y)).errors == 1


def test_leave_one_out_refuses_other_rows():
    X, y = blobs()
    with pytest.raises(InputError, match="the 300 rows that the model was fitted on"):
        leave_one_out(LinearMethod().fit(Memory(X, y)), Memory(X[:200], y[:200]))


def test_leave_one_out_is_refused_where_it_would_not_be_exact():
    X, y = blobs()
    data = Memory(np.column_stack([X, np.arange(300) == 7]), y)
    with pytest.raises(InputError, match=r"class 1 alone .* 'x4', as a level seen once"):
        leave_one_out(LinearMethod().fit(data), data)
    data = Memory(X[:15], y[:15])  # five rows a class, for four features
    with pytest.raises(InputError, match="would not be exact"):
        leave_one_out(QuadraticMethod().fit(data), data)
    data = Memory(*blobs(30, 60))
    with pytest.warns(UserWarning), pytest.raises(InputError, match="60 features for 30 rows"):
        leave_one_out(LinearMethod().fit(data), data)


def test_binned_areas_take_scores_beyond_the_last_bin(monkeypatch):
    monkeypatch.setattr("ldaspark.core.validation.ranking._MOST_EXACT_CELLS", 10)
    X, y = blobs(gap=1e4)
    found = evaluation(fit(LinearMethod(), X, y), Memory(X, y))
    assert found.byClass["auc"].tolist() == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(("classes", "has_areas"), [(200, True), (201, False)])
def test_up_to_200_classes_have_their_areas(classes, has_areas):
    X, y = blobs(3 * classes, 2, classes)
    found = evaluation(fit(LinearMethod(), X, y), Memory(X, y))
    assert (found.byClass["auc"].notna() == has_areas).all()
