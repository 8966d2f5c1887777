import numpy as np
import pytest

from ldaspark.core.linear import LinearMethod
from ldaspark.core.quadratic import QuadraticMethod
from tests.helpers import blobs, errors, fit


@pytest.mark.parametrize("kind", [LinearMethod, QuadraticMethod])
@pytest.mark.parametrize("outliers", ["scattered", "clustered"])
def test_a_tenth_of_gross_outliers_costs_under_a_point(kind, outliers):
    X, y = blobs(8000, 5, gap=1.0)
    (X, held_X), (y, held_y) = np.split(X, 2), np.split(y, 2)
    random, dirty = np.random.default_rng(1), X.copy()
    bad = np.flatnonzero(y == 0)[:200], np.flatnonzero(y == 1)[:200]
    for rows in bad:
        centre = random.normal(0, 40, 5)
        dirty[rows] = random.normal(
            *((0, 50) if outliers == "scattered" else (centre, 1)), (200, 5)
        )

    clean, plain, robust = (
        errors(rule, held_X, held_y) / 4000
        for rule in (fit(kind(), X, y), fit(kind(), dirty, y), fit(kind(robust=True), dirty, y))
    )
    assert plain > clean + 0.03
    assert abs(robust - clean) < 0.01
    distances = fit(kind(robust=True), dirty, y).score(dirty, ["distance"])["distance"]
    assert set(np.argsort(-distances)[:400]) == set(np.concatenate(bad))


def test_clean_gaussian_rows_are_nearly_all_kept():
    X, y = blobs(6000)
    np.testing.assert_allclose(
        fit(LinearMethod(robust=True), X, y).eigenvalues,
        fit(LinearMethod(), X, y).eigenvalues,
        5e-3,
    )
