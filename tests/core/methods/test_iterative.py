"""The routes without a d x d matrix, on dense and sparse rows, against the one with it."""

import numpy as np
import pytest

from ldaspark import DataWarning, InputError
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.moments.accumulator import gather_moments, gather_support_moments
from ldaspark.core.solve import scatter_operator
from tests.helpers import Memory, assert_equal_up_to_sign, fit, probabilities, real_set


def words(rows=600, width=80, seed=0):
    random = np.random.default_rng(seed)
    y = np.arange(rows) % 4
    present = random.random((rows, width)) < 0.2 * random.random((4, width))[y]
    return present * random.uniform(0.5, 2, (rows, width)), y


def iterated(method, data, by_passes=False):
    found = gather_support_moments(data)
    return method.iterative_rule(data, found.moments, 10**12 if by_passes else found.stored_values)


def assert_same_rule(found, expected, X):
    np.testing.assert_allclose(probabilities(found, X), probabilities(expected, X), 0, 1e-6)


@pytest.mark.parametrize("target", ["diagonal", "identity"])
@pytest.mark.parametrize("name", ["srbct", "satellite"])
def test_it_equals_the_exact_route_on_real_data(name, target):
    _, train, (X, _) = real_set(name)
    method = LinearMethod(shrinkage=0.1, shrinkage_target=target, tol=1e-12, max_iter=1000)
    assert_same_rule(iterated(method, Memory(*train)), fit(method, *train), X)


@pytest.mark.parametrize("by_passes", [False, True])
@pytest.mark.parametrize("weights", [None, 1 + np.arange(600) % 3, 0.1 + np.arange(600) % 3])
@pytest.mark.parametrize("offset", [0, 1e7])
def test_sparse_rows_give_what_dense_ones_do_even_far_from_zero(by_passes, weights, offset):
    X, y = words()
    X[:, 0] += offset
    X[:, 1] += offset / 1e6 * (y == 2)
    method = LinearMethod(shrinkage=0.3, priors=[4, 3, 2, 1], tol=1e-12)
    found = iterated(method, Memory(X, y, weights), by_passes)
    expected = fit(method, X, y, weights=weights)
    assert_same_rule(found, expected, X)
    np.testing.assert_allclose(found.eigenvalues[:3], expected.eigenvalues[:3], 1e-6)
    assert_equal_up_to_sign(found.project(X), expected.project(X), 1e-6)


@pytest.mark.parametrize("form", ["pooled", "diagonal"])
def test_sparse_moments_are_those_of_the_centred_rows(form):
    X, y = words()
    X[:, 0] += 1e8
    X[:, 5] = 0
    means = np.array([X[y == code].mean(axis=0) for code in range(4)])
    scatter = (X - means[y]).T @ (X - means[y])
    found = gather_moments(Memory(X, y).sparse(), form)
    np.testing.assert_allclose(found.means, means, 1e-13)
    np.testing.assert_allclose(
        found.scatter, scatter if form == "pooled" else scatter.diagonal(), 1e-6, 1e-5
    )


@pytest.mark.parametrize("target", ["diagonal", "identity"])
@pytest.mark.parametrize("amount", ["auto", "ledoit-wolf"])
def test_the_estimated_shrinkage_is_near_the_exact_one(amount, target):
    X, y = words(width=400)
    X[:, 200:] += X[:, :200]
    method = LinearMethod(shrinkage=amount, shrinkage_target=target)
    exact = fit(method, X, y).shrinkage
    assert 0.05 < exact < 0.95
    assert iterated(method, Memory(X, y)).shrinkage == pytest.approx(exact, rel=0.05)


def test_a_step_is_one_pass_and_stopping_short_is_said():
    X, y = words()
    data = Memory(X + 1, y)
    with pytest.warns(DataWarning, match="stopped at maxIter=2"):
        iterated(LinearMethod(shrinkage=0.1, max_iter=2), data, by_passes=True)
    assert data.passes == 1 + 2
    iterated(LinearMethod(shrinkage=0.1), data)
    assert data.passes == 3 + 1


def test_too_many_unknowns_are_refused_with_the_size_and_the_remedy(monkeypatch):
    monkeypatch.setattr(scatter_operator, "MAX_UNKNOWNS", 300)
    with pytest.raises(InputError, match=r"4 classes with 80 features need .* GB.*shrinkage=1"):
        iterated(LinearMethod(shrinkage=0.1), Memory(*words()))
