import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ldaspark import DataWarning
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from tests.helpers import Memory, blobs, errors, fit, log_loss, probabilities, rare, users_table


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


@pytest.mark.parametrize(
    "share", [0.02, *(pytest.param(s, marks=pytest.mark.slow) for s in (0.005, 0.1, 0.5))]
)
def test_noise_flags_do_not_draw_the_subclasses(share):
    X, y = rare(12_000, 0.5, gap=1.3)
    flags = np.random.default_rng(1).random((12_000, 10)) < share
    losses = [
        log_loss(fit(MixtureMethod(), table[:2000], y[:2000]), table[2000:], y[2000:])
        for table in (X, np.hstack([X, flags]))
    ]
    assert losses[1] < losses[0] + 0.05


@pytest.mark.parametrize("name", ["hpc", "credit", "attrition"])
@pytest.mark.filterwarnings("ignore:Redundant columns")
@pytest.mark.slow
def test_on_tables_with_categories_it_is_about_as_good_as_lda(name):
    train, test = users_table(name)
    mixture, linear = (fit(method, *train) for method in (MixtureMethod(), LinearMethod()))
    assert log_loss(mixture, *test) < log_loss(linear, *test) + 0.15


def test_subclasses_still_split_on_flags_where_those_decide_the_class():
    random = np.random.default_rng(0)
    flags = random.integers(0, 2, (600, 2))
    X = np.column_stack([flags, random.normal(size=600)])
    y = flags.sum(axis=1) % 2
    assert errors(fit(MixtureMethod(subclasses=2), X, y), X, y) == 0


@pytest.mark.parametrize("judging", [2, 5, 6])
def test_clusters_are_found_when_only_some_classes_judge_the_starts(monkeypatch, judging):
    monkeypatch.setattr("ldaspark.core.solve.clusters._JUDGING_CLASSES", judging)
    random = np.random.default_rng(0)
    cluster = np.arange(1200) % 12
    X = np.column_stack([cluster + random.normal(0, 0.1, 1200), random.normal(size=(1200, 5))])
    assert errors(fit(MixtureMethod(subclasses=2), X, cluster % 6), X, cluster % 6) == 0


def test_one_subclass_with_relative_weights_has_ldas_probabilities():
    X, y = blobs(30, 2, gap=0.7)
    weights = np.full(30, 0.3)
    mixture, linear = (
        fit(m, X, y, weights=weights) for m in (MixtureMethod(subclasses=1), LinearMethod())
    )
    np.testing.assert_allclose(probabilities(mixture, X), probabilities(linear, X), atol=1e-10)
