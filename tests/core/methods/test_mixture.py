import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ldaspark import DataWarning
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from tests.helpers import Memory, blobs, errors, fit, probabilities


@pytest.mark.parametrize("seed", range(2))
def test_the_log_likelihood_never_falls_and_a_step_is_one_pass(seed):
    data = Memory(*blobs(9000, seed=seed))  # more than the sample that EM starts from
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


@pytest.mark.parametrize(
    ("noise", "coins", "turned"), [(5, 0, False), (0, 1, False), (12, 2, True)]
)
@pytest.mark.parametrize("seed", range(3))
def test_noise_columns_do_not_hide_the_clusters(noise, coins, turned, seed):
    random, cluster = np.random.default_rng(seed), np.arange(1200) % 6
    line = cluster + random.normal(0, 0.1, 1200)
    X = np.column_stack(
        [line, random.normal(size=(1200, noise)), random.integers(0, 2, (1200, coins))]
    )
    X = X @ np.linalg.qr(random.normal(size=(X.shape[1],) * 2))[0] if turned else X
    assert errors(fit(MixtureMethod(seed=seed), X, cluster % 2), X, cluster % 2) == 0


def test_its_probabilities_and_likelihood_are_those_of_its_gaussians():
    random, cluster = np.random.default_rng(0), np.r_[np.arange(800) % 4, np.zeros(200, int)]
    X = random.normal(0, 0.1, (1000, 2)) + np.outer(cluster, [1, 0.5])
    rule = fit(MixtureMethod(subclasses=2), X, cluster % 2)
    means = np.array([X[cluster == c].mean(axis=0) for c in range(4)])
    residuals, sizes = X - means[cluster], np.bincount(cluster)
    each = multivariate_normal(cov=residuals.T @ residuals / 1000).logpdf(residuals)
    shares = sizes / np.bincount(cluster % 2)[[0, 1, 0, 1]]
    assert rule.history[-1] == pytest.approx((each + np.log(shares[cluster])).sum())
    between = np.outer(np.linspace(0, 3, 61), [1, 0.5])
    joint = (
        sizes
        * np.array(
            [multivariate_normal(m, residuals.T @ residuals / 996).pdf(between) for m in means]
        ).T
    )
    np.testing.assert_allclose(
        probabilities(rule, between)[:, 1], joint[:, 1::2].sum(1) / joint.sum(1), atol=1e-8
    )


def test_it_warns_when_the_steps_run_out():
    with pytest.warns(DataWarning, match="ran out at maxIter=2"):
        fit(MixtureMethod(max_iter=2, tol=1e-9), *blobs(9000))
