import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from ldaspark.core.solve.clusters import (
    ClassRows,
    _is_clearly_better,
    _pursued,
    _SampleMixture,
    _views,
    k_means,
)


def whitened(X):
    X = X - X.mean(axis=0)
    return X @ np.linalg.inv(np.linalg.cholesky(np.cov(X.T, bias=True))).T


def test_k_means_reaches_scikit_learns_weighted_clusters():
    random = np.random.default_rng(0)
    points = random.normal(size=(300, 2)) + 4 * random.integers(0, 3, (300, 1))
    weights = random.uniform(0.1, 3, 300)
    found = k_means(points, weights, 3, random)
    expected = KMeans(3, n_init=5, tol=0, random_state=0).fit(points, sample_weight=weights).labels_
    assert len(set(zip(found, expected, strict=True))) == 3
    assert k_means(points[:3], weights[:3], 3, random).tolist() == [0, 1, 2]


def test_pursuit_finds_a_clustered_direction_among_many():
    random = np.random.default_rng(0)
    line = np.arange(1500) % 3 + random.normal(0, 0.1, 1500)
    white = whitened(np.column_stack([random.normal(size=(1500, 30)), line]))
    white = white @ np.linalg.qr(random.normal(size=(31, 31)))[0]
    found = white @ _pursued(white, np.full(1500, 1 / 1500))
    np.testing.assert_allclose(found.T @ found / 1500, np.eye(9), atol=1e-9)
    assert np.abs(np.corrcoef(line, found.T)[0, 1:]).max() > 0.99  # which keeps the clusters apart


def test_views_go_from_the_lightest_tails_and_leave_indicators_for_last():
    random = np.random.default_rng(0)
    columns = [
        random.integers(0, 2, 900),
        random.laplace(size=900),
        np.arange(900) % 3,
        random.random(900),
    ]
    X = np.column_stack(columns)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    sample = ClassRows(X, np.zeros((1, 4)), np.zeros(900, int), np.full(900, 1 / 900), np.ones(900))
    whole, *views = _views(sample, np.array([3.0, 0, 0, 0]), np.eye(4))
    scaled = X * [0.5, 1, 1, 1]
    np.testing.assert_allclose(X @ whole, scaled)
    assert len(views) == 10
    for view, expected in zip(views, ([2], [3], [0], [2, 3], [2, 3, 0]), strict=False):
        np.testing.assert_allclose(X @ view, scaled[:, expected])


def test_em_on_the_sample_reaches_scikit_learns_mixture_with_one_covariance():
    random = np.random.default_rng(0)
    points = whitened(random.normal(size=(900, 2)) + np.outer(np.arange(900) < 300, [4, 1]))
    start = np.eye(2)[(points[:, 0] > 0).astype(int)]
    mixture = _SampleMixture(
        np.eye(2), points, np.zeros((1, 2)), np.full(900, 1 / 900), [np.arange(900)]
    )
    peer = GaussianMixture(
        2, covariance_type="tied", tol=1e-9, means_init=start.T @ points / 450
    ).fit(points)
    np.testing.assert_allclose(mixture.run_em(start), peer.predict_proba(points), atol=0.03)


def test_doubts_are_the_probabilities_of_the_other_classes():
    groups, means = [np.arange(200), np.arange(200, 300)], np.array([[0.0, 0], [1, 2]])
    points = np.random.default_rng(0).normal(size=(300, 2))
    points = whitened(np.vstack([points[rows] - points[rows].mean(axis=0) for rows in groups]))
    mixture = _SampleMixture(np.eye(2), points, means, np.full(300, 1 / 300), groups)
    doubts = 1 - np.exp(-mixture.log_losses(mixture.run_em(np.ones((300, 1)))))
    first, second = (
        n * multivariate_normal(m).pdf(points[200:] + means[1])
        for n, m in zip((2, 1), means, strict=True)
    )
    assert doubts[200:] == pytest.approx(first / (first + second))


@pytest.mark.parametrize(
    ("old", "gain", "noise", "is_better"),
    [
        (1, 0.21, 0, True),
        (1, 0.19, 0, False),
        (1, 0.31, 1, True),
        (1, 0.29, 1, False),
        (0.002, 0.0009, 0, False),
        (0.002, 0.0011, 0, True),
    ],
)
def test_another_start_must_gain_a_fifth_and_three_standard_errors(old, gain, noise, is_better):
    sample = ClassRows(None, None, None, np.full(50, 0.02), np.full(50, 2))
    losses = old - gain + noise * np.tile([1, -1], 25)
    assert _is_clearly_better(losses, np.full(50, old), sample) == is_better
