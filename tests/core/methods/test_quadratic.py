import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ldaspark import InputError
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import blobs, errors, fit, iris, log_loss, probabilities


def test_probabilities_follow_each_classs_own_gaussian():
    X, y = iris()
    groups = [X[y == label] for label in np.unique(y)]
    densities = np.array([multivariate_normal(g.mean(0), np.cov(g.T)).pdf(X) for g in groups]).T
    expected = densities / densities.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(probabilities(fit(QuadraticMethod(), X, y), X), expected, atol=1e-12)


@pytest.mark.parametrize("shrinkage", [0.0, 0.4, "auto"])
def test_full_pooling_is_lda(shrinkage):
    X, y = iris()
    pooled = fit(QuadraticMethod(pooling=1.0, shrinkage=shrinkage), X, y)
    linear = fit(LinearMethod(shrinkage=shrinkage), X, y)
    np.testing.assert_allclose(probabilities(pooled, X), probabilities(linear, X), atol=1e-12)
    np.testing.assert_allclose(pooled.squared_distances(X), linear.squared_distances(X))


@pytest.mark.parametrize("remedy", [{"pooling": 0.1}, {"shrinkage": 0.1}, {"shrinkage": "auto"}])
@pytest.mark.parametrize("fault", ["line", "few rows", "constant"])
def test_a_singular_class_is_named_with_the_param_that_mends_it(fault, remedy):
    X, y = blobs()
    if fault == "few rows":
        y[np.flatnonzero(y == 2)[3:]] = 0
    else:
        X[y == 2] = X[y == 2, :1] * [1, 2, 3, 4] if fault == "line" else X[y == 2] * [1, 0, 1, 1]
    with pytest.raises(InputError, match=r"class 2 is singular.*Set pooling"):
        fit(QuadraticMethod(), X, y)
    assert errors(fit(QuadraticMethod(**remedy), X, y), X, y) < 30


def test_a_class_of_one_row_needs_pooling():
    X, y = blobs()
    y[0] = 9
    with pytest.raises(InputError, match=r"class 9 .* only 1 row .*pooling"):
        fit(QuadraticMethod(shrinkage=0.5), X, y)
    assert fit(QuadraticMethod(pooling=0.1), X, y).classes == (0, 1, 2, 9)


def test_each_class_gets_the_shrinkage_that_it_needs():
    random = np.random.default_rng(0)
    y = np.r_[np.arange(40_000) % 2, np.full(30, 2)]
    X = random.normal(size=(len(y), 1)) + 0.1 * random.normal(size=(len(y), 8))
    X[y == 1, 0] += 0.4
    X[y == 2] = random.normal(5, 1, (30, 8))
    plain, auto = (fit(QuadraticMethod(shrinkage=s), X, y) for s in (0.0, "auto"))
    assert log_loss(auto, X, y) == pytest.approx(log_loss(plain, X, y), abs=0.002)

    small = X[y == 2]
    squares = (np.corrcoef(small.T) ** 2).sum()
    amount = min((squares + 8**2) / (30 * (squares - 8)), 1)
    covariance = (1 - amount) * np.cov(small.T) + amount * np.diag(small.var(axis=0, ddof=1))
    np.testing.assert_allclose(
        auto.whiteners[2] @ auto.whiteners[2].T @ covariance, np.eye(8), atol=1e-9
    )
    assert auto.shrinkage == pytest.approx(amount / 3, abs=1e-3)
