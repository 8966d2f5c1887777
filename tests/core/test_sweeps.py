"""Results do not jump where a constant changes the route to them.

The sweeps of single methods, of folds and of the curves are with their own tests.
"""

import numpy as np
import pytest
from scipy import special

from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.ranges import ranges_of
from tests.helpers import blobs, fit, probabilities, rare

pytestmark = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")


@pytest.mark.parametrize("method", [LinearMethod(), QuadraticMethod()])
def test_a_column_fades_into_a_copy_of_another(method):
    X, y = blobs(3000, gap=0.7)
    noise = np.random.default_rng(1).normal(size=3000)
    without = probabilities(fit(method, X, y), X)
    with_noise = probabilities(fit(method, np.c_[X, noise], y), np.c_[X, noise])
    for size in 10.0 ** np.arange(-8, -2, 0.5):
        wider = np.c_[X, X[:, 0] + size * noise]
        found = probabilities(fit(method, wider, y), wider)
        # It counts as a column of noise or as none, and those differ only by sampling.
        assert min(np.abs(found - each).max() for each in (without, with_noise)) < 0.01


def test_a_column_fades_into_one_that_is_constant_within_classes():
    X, y = blobs(gap=0.3)
    noise = np.random.default_rng(1).normal(size=300)
    for size in [0, *10.0 ** np.arange(-18, -1)]:
        wider = np.c_[X, y + size * noise]
        np.testing.assert_allclose(
            probabilities(fit(LinearMethod(), wider, y), wider), np.eye(3)[y], atol=1e-9
        )


def test_shrinkage_fades_to_none():
    X, y = blobs(gap=0.7)
    for kind in (LinearMethod, QuadraticMethod):
        plain = probabilities(fit(kind(), X, y), X)
        for shrinkage in 10.0 ** np.arange(-13, -5):
            found = probabilities(fit(kind(shrinkage=shrinkage), X, y), X)
            np.testing.assert_allclose(found, plain, atol=10 * shrinkage + 1e-12)


def test_rows_move_away_from_zero_and_classes_grow_in_number():
    for classes in (23, 24, 25, 26):
        X, y = blobs(1000, classes=classes, gap=0.5)
        means = np.array([X[y == label].mean(axis=0) for label in range(classes)])
        precision = np.linalg.inv((X - means[y]).T @ (X - means[y]) / (1000 - classes))
        gaps = X[:, None] - means
        scores = np.log(np.bincount(y)) - (gaps @ precision * gaps).sum(axis=2) / 2
        for origin in (0, 3, 9, 11, 30, 300, 3000):
            found = probabilities(fit(LinearMethod(), X + origin, y), X + origin)
            np.testing.assert_allclose(found, special.softmax(scores, axis=1), atol=1e-10)


@pytest.mark.parametrize(
    ("method", "sample"),
    [
        (LinearMethod(robust=True), 20_000),
        (KernelMethod(landmarks=50), 5000),
        (MixtureMethod(), 4000),
        (NeighborsMethod(neighbors=100, max_points=3000), 3000),
    ],
)
@pytest.mark.slow
def test_a_table_outgrows_its_sample(method, sample):
    X, y = rare(sample + 5002, 0.5, gap=2.0, features=2)
    sizes = (sample - 2, sample, sample + 2, sample + 2000)
    found = [probabilities(fit(method, X[:rows], y[:rows]), X[-3000:])[:, 1] for rows in sizes]
    brier_scores = ((found - y[-3000:]) ** 2).mean(axis=1)
    assert np.ptp(brier_scores) < 0.02 * brier_scores.min()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", [1, 256, 257, 271, 272, 1001])
def test_the_ranges_have_every_row_however_they_are_folded(rows, order):
    for row in {0, min(15, rows - 1), rows - 1}:
        X = np.zeros((rows, 3), order=order)
        X[row] = [-1, 0, 2]
        assert ranges_of(X).tolist() == [X.min(axis=0).tolist(), X.max(axis=0).tolist()]
