"""Inputs that break other implementations, for each method that they apply to."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

from ldaspark import DataWarning, InputError
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import blobs, fit, iris, predictions, probabilities

METHODS = {
    "lda": LinearMethod(),
    "qda": QuadraticMethod(),
    "robust lda": LinearMethod(robust=True),
    "robust qda": QuadraticMethod(robust=True),
    "kernel": KernelMethod(landmarks=60),
    "mixture": MixtureMethod(subclasses=2),
    "knn": NeighborsMethod(),
}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


def assert_alike(first, second, X, other=None, tolerance=1e-10):
    np.testing.assert_allclose(
        probabilities(first, X), probabilities(second, X if other is None else other), 0, tolerance
    )


def test_neither_partitions_nor_row_order_matter(method):
    X, y = blobs(gap=0.7)
    by_class, whole = np.argsort(y), fit(method, X, y, partitions=1)
    assert_alike(whole, fit(method, X, y, partitions=200), X)
    assert_alike(whole, fit(method, X[by_class], y[by_class], partitions=3), X)


def test_integer_weights_equal_repeated_rows(method):
    X, y = blobs(gap=0.7)
    weights = np.random.default_rng(0).integers(1, 4, len(y))
    repeated = fit(method, X.repeat(weights, axis=0), y.repeat(weights))
    assert_alike(fit(method, X, y, weights=weights), repeated, X)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ([0.5, 0.6, -0.1], "not negative"),
        ([0.5, 0.5], "2 values for 3 classes"),
        ({"setosa": 1, "versicolor": 1, "rose": 1}, "names 'rose'"),
        ({"setosa": 1, "versicolor": 1}, "no value for the class 'virginica'"),
    ],
)
def test_bad_priors_are_refused(method, priors, message):
    with pytest.raises(InputError, match=message):
        fit(replace(method, priors=priors), *iris())


def test_priors_reweight_the_probabilities(method):
    X, y = blobs(gap=0.7)
    expected = probabilities(fit(method, X, y), X) * [8, 1, 1]
    found = probabilities(fit(replace(method, priors=[8, 1, 1]), X, y), X)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-10)


def test_a_column_that_is_constant_within_classes_classifies_perfectly(method):
    y = [0, 1, 1] if isinstance(method, LinearMethod) else [0] * 6 + [1] * 6
    X = [[label] for label in y]
    with pytest.warns(DataWarning, match="constant within each class.*'x0'"):
        assert predictions(fit(method, X, y), X).tolist() == y


REDUNDANT = {
    "constant": lambda X: np.full(len(X), 0.1),
    "copy": lambda X: X[:, 1],
    "sum": lambda X: X[:, 0] + X[:, 2],
    "one-hot": lambda X: 1 - X[:, 4] - X[:, 5],
}


@pytest.mark.parametrize("kind", REDUNDANT)
def test_a_redundant_column_changes_nothing_and_is_named(method, kind):
    X, y = blobs(600, gap=0.7)
    X = np.column_stack([X, np.eye(3)[np.random.default_rng(0).integers(0, 3, 600), :2]])
    wider = np.column_stack([X, REDUNDANT[kind](X)])
    with pytest.warns(DataWarning, match="Redundant columns.*'x6'"):
        rule = fit(method, wider, y)
    assert_alike(rule, fit(method, X, y), wider, X, 1e-8)


@pytest.mark.parametrize("name", ["lda", "qda"])
@pytest.mark.parametrize("load", [iris, lambda: load_breast_cancer(return_X_y=True)])
def test_units_do_not_matter(name, load):
    X, y = load()
    for units in (0.1, 10.0 ** np.random.default_rng(0).integers(-12, 12, X.shape[1])):
        rule = fit(METHODS[name], X * units, y)
        assert_alike(rule, fit(METHODS[name], X, y), X * units, X, 1e-7)


@pytest.mark.parametrize("name", ["lda", "robust lda", "kernel", "mixture", "knn"])
def test_a_class_may_have_a_single_row(name):
    X, y = blobs()
    X[0], y[0] = 30.0, 7
    method = NeighborsMethod(neighbors=1) if name == "knn" else METHODS[name]
    assert predictions(fit(method, X, y), X[:1]) == 7


def test_a_very_distant_point_gets_finite_scores(method):
    X, y = iris()
    raw, found = fit(method, X, y).classify(X[:1] + 1e6 * X.std(axis=0))
    assert np.isfinite(raw).all() and found.sum() == pytest.approx(1, abs=1e-12)


def test_one_class_is_refused(method):
    with pytest.raises(InputError, match="same label"):
        fit(method, blobs()[0], np.zeros(300))


def test_costs_change_the_decision_and_not_the_probabilities(method):
    X, y = blobs(classes=2, gap=0.4)
    rule = fit(method, X, y)
    wary = rule.with_costs([[0, 1], [10, 0]])
    assert_alike(rule, wary, X)
    assert (predictions(wary, X) == (probabilities(rule, X)[:, 1] > 1 / 11)).all()
    with pytest.raises(InputError, match="costs must be 2 x 2"):
        rule.with_costs([[0, 1]])
