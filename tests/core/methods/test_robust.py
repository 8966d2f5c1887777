import numpy as np
import pytest

from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import blobs, errors, fit, real_set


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


@pytest.mark.parametrize("name", ["vowel", "satellite"])
def test_robust_qda_on_real_data_is_as_good_as_a_fit_on_the_untouched_rows(name):
    _, (X, y), held_out = real_set(name)
    random, dirty = np.random.default_rng(7), X.copy()
    bad = random.permutation(len(y))[: len(y) // 10]
    dirty[bad] += random.normal(0, 10, dirty[bad].shape) * X.std(axis=0)
    clean = errors(fit(QuadraticMethod(), np.delete(X, bad, 0), np.delete(y, bad)), *held_out)
    point = len(held_out[1]) / 100
    assert errors(fit(QuadraticMethod(), dirty, y), *held_out) > clean + 5 * point
    assert abs(errors(fit(QuadraticMethod(robust=True), dirty, y), *held_out) - clean) < point


def test_clean_gaussian_rows_are_nearly_all_kept():
    X, y = blobs(6000)
    np.testing.assert_allclose(
        fit(LinearMethod(robust=True), X, y).eigenvalues,
        fit(LinearMethod(), X, y).eigenvalues,
        5e-3,
    )
