"""refine=True, against a general solver of the objective that the manual states."""

import numpy as np
import pytest
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression

from ldaspark import DataWarning, InputError
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.linear import LinearMethod
from tests.helpers import Memory, blobs, fit, log_loss, probabilities


def skewed(rows, classes, features=4):
    X, y = blobs(rows, features, classes, gap=0.6)
    return np.exp(X / 2) + 100 * np.arange(features), y


def softmax_fit(X, y, ridges):
    """The probabilities at the least log loss plus half of sum(ridges * slopes^2)."""
    rows = np.c_[np.ones(len(X)), X - X.mean(axis=0)]
    truth = np.eye(y.max() + 1)[y]
    ridges = np.r_[0, ridges][:, None]

    def loss(flat):
        slopes = flat.reshape(-1, truth.shape[1])
        logs = special.log_softmax(rows @ slopes, axis=1)
        gradient = rows.T @ (np.exp(logs) - truth) + ridges * slopes
        return (ridges * slopes**2).sum() / 2 - (truth * logs).sum(), gradient.ravel()

    start = np.zeros(rows.shape[1] * truth.shape[1])
    best = optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-9}).x
    return special.softmax(rows @ best.reshape(-1, truth.shape[1]), axis=1)


def within_variances(X, y):
    means = np.array([X[y == code].mean(axis=0) for code in range(y.max() + 1)])
    return ((X - means[y]) ** 2).sum(axis=0) / (len(X) - len(means))


@pytest.mark.parametrize("classes", [2, 3, 14])
@pytest.mark.parametrize("shrinkage", [0.0, 0.3])
def test_it_reaches_the_optimum(classes, shrinkage):
    X, y = skewed(700, classes)
    expected = softmax_fit(X, y, (1 + shrinkage * len(X) / classes) * within_variances(X, y))
    rule = fit(LinearMethod(refine=True, shrinkage=shrinkage, tol=1e-7), X, y)
    np.testing.assert_allclose(probabilities(rule, X), expected, atol=1e-6)


def test_it_agrees_with_scikit_learn_in_a_few_passes():
    X, y = skewed(5000, 4, 12)
    data = Memory(X, y)
    rule = LinearMethod(refine=True).fit(data).rule
    scaled = (X - X.mean(axis=0)) / np.sqrt(within_variances(X, y))
    peer = LogisticRegression(tol=1e-10, max_iter=1000).fit(scaled, y)
    np.testing.assert_allclose(probabilities(rule, X), peer.predict_proba(scaled), atol=1e-3)
    assert data.passes < peer.n_iter_[0] / 3


def test_many_classes_take_few_passes_too():
    X, y = blobs(3000, 8, 60, gap=1.5)
    data = Memory(X, y)
    rule = LinearMethod(refine=True).fit(data).rule
    scaled = (X - X.mean(axis=0)) / np.sqrt(within_variances(X, y))
    peer = LogisticRegression(tol=1e-6, max_iter=1000).fit(scaled, y)
    np.testing.assert_allclose(probabilities(rule, X), peer.predict_proba(scaled), atol=0.01)
    assert data.passes < peer.n_iter_[0] / 3


@pytest.mark.parametrize("classes", [2, 10, 50])
def test_many_classes_along_one_feature_stay_apart(classes):
    X, _ = blobs(40 * classes, 2, 2, gap=0)
    y = np.arange(len(X)) % classes
    X[:, 0] = y + 0.1 * X[:, 0]
    rule = fit(LinearMethod(refine=True, max_iter=1000), X, y)
    assert (probabilities(rule, X).argmax(axis=1) == y).mean() > 0.97  # LDA errs on none


def test_flexible_reaches_the_optimum_on_its_basis():
    X, y = skewed(400, 3, 2)
    rule = fit(FlexibleMethod(refine=True, ridge=2.0, knots=3), X, y)
    expected = softmax_fit(rule.basis(X), y, np.full(rule.basis.size, 2.0))
    np.testing.assert_allclose(probabilities(rule.linear, rule.basis(X)), expected, atol=1e-3)


def test_a_weight_counts_as_copies_and_priors_shift_the_odds():
    X, y = skewed(200, 2)
    times = 1 + np.arange(200) % 3
    method = LinearMethod(refine=True, tol=1e-7)
    weighted = probabilities(method.fit(Memory(X, y, times)).rule, X)
    copied = probabilities(fit(method, X.repeat(times, axis=0), y.repeat(times)), X)
    np.testing.assert_allclose(weighted, copied, atol=1e-7)
    shifted = fit(LinearMethod(refine=True, tol=1e-7, priors=[1, 4]), X, y)
    gaps = special.logit(probabilities(shifted, X)) - special.logit(
        probabilities(fit(method, X, y), X)
    )
    np.testing.assert_allclose(gaps[:, 1], np.log(4), atol=1e-6)


def test_classes_that_separate_keep_finite_slopes():
    X, y = blobs(90, gap=30)
    assert 0 < log_loss(fit(LinearMethod(refine=True), X, y), X, y) < 0.05


def test_stopping_early_is_told_and_what_cannot_combine_is_refused():
    with pytest.warns(DataWarning, match="stopped at maxIter=1"):
        fit(LinearMethod(refine=True, max_iter=1), *skewed(300, 3))
    with pytest.raises(InputError, match="robust would have no effect"):
        LinearMethod(refine=True, robust=True)
