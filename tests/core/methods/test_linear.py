import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from sklearn.covariance import ledoit_wolf_shrinkage, oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Sklearn

from ldaspark import DataWarning, InputError
from ldaspark.core.methods.linear import LinearMethod
from tests.helpers import (
    Memory,
    assert_equal_up_to_sign,
    blobs,
    errors,
    fit,
    iris,
    predictions,
    probabilities,
    rare,
)


def test_the_projection_solves_the_eigenproblem():
    X, y = blobs(400, 6, 4)
    result = LinearMethod().fit(Memory(X[:-50], y[:-50]))
    rule, moments, W = result.rule, result.moments, result.rule.scalings
    np.testing.assert_allclose(
        moments.between @ W, moments.within @ W * rule.eigenvalues, atol=1e-8
    )
    np.testing.assert_allclose(W.T @ moments.within @ W / moments.dof, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(rule.project(X), (X - X[:-50].mean(axis=0)) @ W, atol=1e-12)
    assert (np.diff(rule.eigenvalues) < 0).all()


def test_the_classification_functions_are_the_textbook_ones():
    X, y = blobs()
    result = LinearMethod(priors=[0.5, 0.3, 0.2], k=1).fit(Memory(X, y))
    means, slopes, intercepts = result.moments.means, *result.rule.classification_functions()
    expected = np.linalg.solve(result.moments.within / 297, means.T).T
    np.testing.assert_allclose(slopes, expected)
    np.testing.assert_allclose(intercepts, np.log([0.5, 0.3, 0.2]) - (expected * means).sum(1) / 2)
    shared = X @ slopes.T + intercepts - result.rule.classify(X)[0]
    np.testing.assert_allclose(shared, shared[:, [0, 0, 0]], atol=1e-10)


def test_it_agrees_with_scikit_learn_but_for_the_divisor():
    X, y = blobs()
    theirs = Sklearn(solver="lsqr").fit(X, y).coef_
    ours = fit(LinearMethod(), X, y).classification_functions()[0]
    np.testing.assert_allclose(ours * 300 / 297, theirs)


@given(st.integers(0, 2**32))
def test_an_affine_map_of_the_features_changes_nothing(seed):
    random, (X, y) = np.random.default_rng(seed), blobs(seed=seed % 7)
    rotation = linalg.qr(random.normal(size=(4, 4)))[0] * random.uniform(0.2, 5, 4)
    mapped = (X @ rotation + random.normal(0, 20, 4)) * 10.0 ** random.integers(-9, 9, 4)
    before, after = fit(LinearMethod(), X, y), fit(LinearMethod(), mapped, y)
    np.testing.assert_allclose(after.project(mapped), before.project(X), atol=1e-9)
    np.testing.assert_allclose(probabilities(after, mapped), probabilities(before, X), atol=1e-9)


@pytest.mark.parametrize("priors", [None, [0.95, 0.05]])
def test_two_classes_are_split_by_a_threshold_on_fishers_direction(priors):
    X, y = rare(300, 0.25, gap=1.5)
    result = LinearMethod(priors=priors).fit(Memory(X, y))
    direction, threshold = result.rule.fisher_line()
    expected = np.linalg.solve(result.moments.within, np.diff(result.moments.means, axis=0)[0])
    assert direction @ expected / linalg.norm(direction) == pytest.approx(linalg.norm(expected))
    assert ((X @ direction > threshold) == predictions(result.rule, X)).all()


@pytest.mark.parametrize("shrinkage", [0.0, 0.5, "auto"])
def test_explained_variance_on_noise_is_two_positive_shares(shrinkage):
    X = np.random.default_rng(0).normal(size=(40, 20))
    shares = fit(LinearMethod(shrinkage=shrinkage), X, np.arange(40) % 3).shares
    assert len(shares) == 2 and (shares > 0).all() and shares.sum() == pytest.approx(1)


def test_priors_move_only_the_intercepts():
    plain, skewed = (fit(LinearMethod(priors=p), *iris()) for p in (None, [0.8, 0.1, 0.1]))
    (slopes, before), (same, after) = (r.classification_functions() for r in (plain, skewed))
    assert (plain.scalings == skewed.scalings).all() and (slopes == same).all()
    np.testing.assert_allclose(after - before, np.log([2.4, 0.3, 0.3]))


def test_a_combination_that_is_constant_within_classes_separates_them():
    X, y = blobs(classes=2, gap=0.0)
    X[:, 3] = y - X[:, 0]
    with pytest.warns(DataWarning, match="constant within each class.*'x3'"):
        assert (predictions(fit(LinearMethod(), X, y), X) == y).all()


def test_means_on_a_line_keep_k_columns_and_report_the_rank():
    noise = np.random.default_rng(0).normal(size=(50, 3))
    X = np.vstack([noise + step * np.array([1.0, 2, 3]) for step in range(4)])
    rule = fit(LinearMethod(k=3), X, np.repeat(range(4), 50))
    assert rule.rank == 1 and rule.project(X).shape == (200, 3)
    assert not rule.project(X)[:, 1:].any()


@pytest.mark.slow
def test_twenty_thousand_classes_need_no_matrix_each():
    X, y = blobs(41_000, 400, 20_000)
    tracemalloc.start()
    rule = fit(LinearMethod(), X, y, partitions=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 8 * (400**2 + 20_000 * 400)
    assert (predictions(rule, X[:100]) == y[:100]).all()


@pytest.mark.parametrize("target", ["diagonal", "identity"])
def test_shrinkage_blends_the_covariance_with_its_target(target):
    result = LinearMethod(shrinkage=0.3, shrinkage_target=target).fit(Memory(*blobs()))
    covariance, W = result.moments.within / 297, result.rule.scalings
    diagonal = np.diag(covariance) if target == "diagonal" else [np.diag(covariance).mean()] * 4
    shrunken = 0.7 * covariance + 0.3 * np.diag(diagonal)
    np.testing.assert_allclose(W.T @ shrunken @ W, np.eye(2), atol=1e-12)


def test_estimated_shrinkage_equals_scikit_learns_on_the_standardised_residuals():
    X, y = blobs(60, 20)
    residuals = X - np.array([X[y == label].mean(axis=0) for label in range(3)])[y]
    residuals /= residuals.std(axis=0)
    found = fit(LinearMethod(shrinkage="ledoit-wolf"), X, y).shrinkage
    assert found == pytest.approx(ledoit_wolf_shrinkage(residuals))
    # OAS counts N - K = 57 rows where scikit-learn counts 60.
    found = fit(LinearMethod(shrinkage="auto"), X, y).shrinkage
    assert found == pytest.approx(min(oas(residuals)[1] * 61 / 58, 1))


def test_more_features_than_rows_fits_and_advises_shrinkage():
    X, y = blobs(30, 100)
    with pytest.warns(DataWarning, match="shrinkage='auto'"):
        assert np.isfinite(probabilities(fit(LinearMethod(), X, y), X)).all()


@pytest.mark.parametrize("target", ["diagonal", "identity"])
@pytest.mark.parametrize("shrinkage", [0.2, 1.0, "auto", "ledoit-wolf"])
def test_the_wide_routes_agree_with_the_primal(shrinkage, target):
    X, y = blobs(30, 120, gap=0.3)
    X *= np.linspace(1, 3, 120)
    data = Memory(X, y, weights=1 + np.arange(30) % 4)
    method = LinearMethod(shrinkage=shrinkage, shrinkage_target=target)
    primal, dual = method.fit(data).rule, method.fit_wide(data).rule
    assert dual.shrinkage == pytest.approx(primal.shrinkage)
    np.testing.assert_allclose(dual.scalings, primal.scalings, atol=1e-10)
    np.testing.assert_allclose(dual.center_function, primal.center_function, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "without shrinkage.*0.6 GB.*shrinkage above 0"),
        ({"shrinkage": 1.0, "robust": True}, "robust needs the whole scatter matrix"),
    ],
)
def test_wide_data_that_fits_no_route_is_refused_before_a_pass(options, message):
    data = Memory(np.zeros((30, 9000)), np.arange(30) % 2)
    with pytest.raises(InputError, match=message):
        LinearMethod(**options).fit(data)
    assert data.passes == 0


@pytest.mark.parametrize("k", [1, 2, 4])
def test_the_trace_ratio_is_optimal(k):
    data = Memory(*blobs(500, 8, 5))
    result = LinearMethod(criterion="trace-ratio", k=k).fit(data)
    between, within, W = result.moments.between, result.moments.within, result.rule.scalings

    def ratio(axes):
        return np.trace(axes.T @ between @ axes) / np.trace(axes.T @ within @ axes)

    fisher = linalg.orth(LinearMethod(k=k).fit(data).rule.scalings)
    np.testing.assert_allclose(W.T @ W, np.eye(k), atol=1e-12)
    assert result.rule.trace_ratio == pytest.approx(ratio(W))
    assert ratio(W) >= ratio(fisher) * (1 - 1e-12)
    assert abs(linalg.eigvalsh(between - ratio(W) * within)[-k:].sum()) < 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 3}, "k is 3, but it must be from 1 to 2"),
        ({"classifier_rank": 0}, "classifierRank must be at least 1"),
        ({"shrinkage": 1.5}, "shrinkage must be from 0 to 1"),
        ({"shrinkage": "oas"}, "'auto' or 'ledoit-wolf'"),
        ({"shrinkage_target": "zero"}, "'diagonal' or 'identity'"),
        ({"robust": True, "shrinkage": "ledoit-wolf"}, "cannot be combined"),
        ({"max_features": 2}, "needs selection"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(LinearMethod(**options), *iris())


@pytest.mark.parametrize("as_copies", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_the_rank_follows_the_different_rows_and_not_their_weights(as_copies, binary):
    X, y = blobs(80, 200, gap=0.2)
    X = X > 0 if binary else X
    rows = np.arange(40).repeat(10) if as_copies else np.arange(40)
    with pytest.warns(DataWarning, match="more than 40 rows can determine"):
        plain = fit(LinearMethod(), X[:40], y[:40])
        heavy = fit(
            LinearMethod(), X[rows, ::-1], y[rows], weights=np.full(len(rows), 400 / len(rows))
        )
    np.testing.assert_allclose(heavy.eigenvalues, plain.eigenvalues)
    assert_equal_up_to_sign(heavy.project(X[:, ::-1]) / 39.7**0.5, plain.project(X) / 37**0.5)


def test_a_category_whose_levels_decide_the_class_is_no_lack_of_rows():
    X, y = np.eye(4), [0, 0, 1, 1]
    with pytest.warns(DataWarning):
        assert errors(fit(LinearMethod(), X, y, weights=[100, 200, 300, 400]), X, y) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_trace_ratio_holds_in_any_order_and_units(seed):
    X, y = blobs(600, 12, 5)
    random = np.random.default_rng(seed)
    scaled, order = X * 10.0 ** random.uniform(-5, 6, 12), random.permutation(12)
    fisher = fit(LinearMethod(), X, y).eigenvalues[0]
    one, three = (LinearMethod(criterion="trace-ratio", k=k) for k in (1, 3))
    assert fit(one, scaled[:, order], y).trace_ratio == pytest.approx(fisher, rel=1e-9)
    first, second = fit(three, scaled, y), fit(three, scaled[:, order], y)
    assert first.trace_ratio == pytest.approx(second.trace_ratio, rel=1e-8)
    np.testing.assert_allclose(first.scalings.T @ first.scalings, np.eye(3), atol=1e-12)
    # Two axes along the smallest features cost next to nothing, and the third is free in the rest.
    rest = np.argsort(scaled.std(axis=0))[2:]
    assert 0.9 * fit(LinearMethod(), X[:, rest], y).eigenvalues[0] < first.trace_ratio <= fisher
