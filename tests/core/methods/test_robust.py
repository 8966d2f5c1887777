import numpy as np
import pytest

from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import Memory, blobs, errors, fit, rare, real_set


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


@pytest.mark.parametrize("seed", [0, 14, 16])
def test_a_repeated_sentinel_row_is_dropped_counted_and_still_in_the_priors(seed):
    X, y = rare(60_000, 0.5, gap=2.0)
    X[::20] = -999  # a tenth of the second class
    found = LinearMethod(robust=True, seed=seed).fit(Memory(X, y))
    np.testing.assert_allclose(found.moments.means, [[0] * 4, [1] * 4], atol=0.03)
    assert found.outlier_rows == pytest.approx([0, 3000], abs=15)
    assert (
        found.rule.priors.tolist() == [0.5, 0.5]
        and found.moments_for_priors.counts.tolist() == [30_000] * 2
    )
    assert (found.moments.counts + found.outlier_rows == 30_000).all()


CLEAN = {
    "flag": lambda random, y: random.random(len(y)) < np.where(y, 0.2, 0.001),
    "rare count": lambda random, y: random.poisson(np.where(y, 1.5, 0.1)),
    "amount, mostly zero": lambda random, y: random.lognormal(y, 1) * (random.random(len(y)) < 0.2),
    "skewed": lambda random, y: random.lognormal(y, 1),
    "skewed to the left": lambda random, y: -random.exponential(1 + y),
    "overdispersed count": lambda random, y: random.negative_binomial(1, np.where(y, 0.1, 0.2)),
}


@pytest.mark.parametrize("method", [LinearMethod(robust=True), QuadraticMethod(robust=True)])
@pytest.mark.parametrize("kind", CLEAN)
def test_indicators_and_skewed_counts_make_no_outliers_but_a_sentinel_among_them_does(method, kind):
    X, y = rare(8000, 0.1, gap=0.5)
    X = np.column_stack([X, CLEAN[kind](np.random.default_rng(1), y)])
    assert (method.fit(Memory(X, y)).outlier_rows <= 0.01 * np.bincount(y)).all()
    X[1:400:10, -1] = -99_999
    assert abs(method.fit(Memory(X, y)).moments.means[0, -1]) < 10


def test_a_class_that_lies_wholly_beyond_a_fence_keeps_its_rows():
    X, y = blobs(900, 2)
    counts = np.random.default_rng(0).poisson(0.5, (900, 3)).astype(float)
    counts[y == 2] = np.random.default_rng(0).normal(0, 1e5, (300, 3))
    y[:850][y[:850] == 2], counts[:850] = 0, counts[:850] * (np.abs(counts[:850]) < 9).round()
    assert LinearMethod(robust=True).fit(Memory(np.hstack([X, counts]), y)).outlier_rows[2] == 0
