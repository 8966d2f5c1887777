import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from tests.helpers import Memory, blobs, errors, fit, probabilities


@pytest.mark.parametrize("seed", range(4))
def test_the_log_likelihood_never_falls_and_a_step_is_one_pass(seed):
    data = Memory(*blobs(400, seed=seed))
    history = MixtureMethod(seed=seed, tol=0.0, max_iter=30).fit(data).rule.history
    assert (np.diff(history) > -1e-9).all() and history[-1] > history[0] + 0.1
    assert data.passes == 2 + len(history)


def test_one_subclass_is_lda_with_its_likelihood():
    X, y = blobs(gap=0.7)
    rule, linear = fit(MixtureMethod(subclasses=1), X, y), fit(LinearMethod(), X, y)
    np.testing.assert_allclose(probabilities(rule, X), probabilities(linear, X), atol=1e-10)
    np.testing.assert_allclose(rule.project(X), linear.project(X), atol=1e-10)
    residuals = X - rule.subclass_means[y]
    expected = multivariate_normal(cov=residuals.T @ residuals / 300).logpdf(residuals).sum()
    assert rule.history[-1] == pytest.approx(expected)


def test_it_finds_the_clusters_of_interleaved_classes():
    cluster = np.arange(1200) % 6
    X = np.random.default_rng(0).normal(0, 0.1, (1200, 2)) + np.outer(cluster, [1, 0.5])
    rule = fit(MixtureMethod(), X, cluster % 2)
    np.testing.assert_allclose(np.sort(rule.subclass_means[:, 0]), range(6), atol=0.05)
    assert errors(rule, X, cluster % 2) == 0
