import numpy as np
import pytest
from scipy import linalg
from sklearn.datasets import make_circles
from sklearn.metrics.pairwise import pairwise_kernels

from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from tests.helpers import assert_equal_up_to_sign, blobs, errors, fit, probabilities


@pytest.mark.parametrize(("kernel", "metric"), [("rbf", "rbf"), ("polynomial", "poly")])
@pytest.mark.parametrize("classes", [2, 3])
def test_with_every_row_a_landmark_it_is_the_exact_solution(kernel, metric, classes):
    X, y = blobs(90, 6, classes, gap=0.7)
    Z = (X - X[:60].mean(axis=0)) / X[:60].std(axis=0, ddof=1)
    K = pairwise_kernels(Z, Z[:60], metric=metric, gamma=0.3)
    gram, same = K[:60], (y[:60, None] == y[:60]) / (60 / classes)
    within = gram @ (np.eye(60) - same) @ gram + 0.05 * np.diag(gram).mean() * gram
    values, vectors = linalg.eigh(gram @ (same - 1 / 60) @ gram, within)
    expected = (K - gram.mean(axis=0)) @ vectors[:, :-classes:-1] * np.sqrt(60 - classes)

    rule = fit(KernelMethod(kernel=kernel, gamma=0.3, ridge=0.05), X[:60], y[:60])
    np.testing.assert_allclose(rule.linear.eigenvalues, values[:-classes:-1], rtol=1e-7)
    assert_equal_up_to_sign(rule.project(X), expected, 1e-6)


def test_the_linear_kernel_without_a_ridge_is_lda():
    X, y = blobs(gap=0.7)
    rule = fit(KernelMethod(kernel="linear", landmarks=20, ridge=1e-10), X, y)
    expected = probabilities(fit(LinearMethod(), X, y), X)
    np.testing.assert_allclose(probabilities(rule, X), expected, atol=1e-8)


def xor():
    random = np.random.default_rng(0)
    corners = random.integers(0, 2, (3000, 2))
    return corners + random.normal(0, 0.15, corners.shape), corners.sum(axis=1) % 2


@pytest.mark.parametrize(
    "make", [xor, lambda: make_circles(3000, noise=0.08, factor=0.5, random_state=0)]
)
def test_curved_boundaries_need_no_tuning(make):
    X, y = make()
    assert errors(fit(KernelMethod(), X[:2000], y[:2000]), X[2000:], y[2000:]) <= 10
    assert errors(fit(LinearMethod(), X[:2000], y[:2000]), X[2000:], y[2000:]) > 250


def test_the_seed_chooses_the_landmarks():
    first, second = (
        fit(KernelMethod(landmarks=31, seed=s), *blobs()).map.landmarks for s in (1, 2)
    )
    assert first.shape == (31, 4) and not np.allclose(first, second)
