import numpy as np
import pytest
from scipy import stats

from ldaspark import DataWarning
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.solve import robust
from ldaspark.core.solve.robust import _metric_of, _tail_limits
from tests.helpers import Memory, blobs, errors, fit, rare, real_set, users_table

pytestmark = pytest.mark.filterwarnings("ignore:The robust fit left out")
ROBUST = [LinearMethod(robust=True), QuadraticMethod(robust=True, pooling=0.1)]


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
    X[::40] = -999  # a twentieth of the second class
    found = LinearMethod(robust=True, seed=seed).fit(Memory(X, y))
    np.testing.assert_allclose(found.moments.means, [[0] * 4, [1] * 4], atol=0.03)
    assert found.outlier_rows == pytest.approx([0, 1500], abs=15)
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


def assert_only_these_go(method, X, y, is_bad):
    found = method.fit(Memory(X, y))
    clean = Memory(X[~is_bad], y[~is_bad])
    extra = found.outlier_rows - np.bincount(y[is_bad], minlength=2)
    assert (extra >= 0).all() and (extra < 0.02 * np.bincount(clean.y)).all()
    means = [clean.X[clean.y == label].mean(axis=0) for label in (0, 1)]
    np.testing.assert_allclose(found.moments.means, means, atol=0.02)


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("flagged", [0.002, 0.03])
def test_a_code_in_a_rare_flag_goes_at_any_share(method, flagged):
    X, y = rare(3000, 0.5, gap=1.0)
    random = np.random.default_rng(1)
    flag = random.random(3000) < flagged
    for share in (0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2):
        is_bad = random.random(3000) < share
        assert_only_these_go(method, np.c_[X, np.where(is_bad, -999, flag)], y, is_bad)


@pytest.mark.parametrize("method", ROBUST)
def test_a_code_in_a_rating_goes_however_common_the_middle_answer(method):
    X, y = rare(3000, 0.5, gap=1.0)
    random = np.random.default_rng(1)
    for middle in (0.2, 0.3, 0.39, 0.41, 0.5, 0.6, 0.7, 0.8):
        rating = np.where(random.random(3000) < middle, 3, random.choice([1, 2, 4, 5], 3000))
        is_bad = random.random(3000) < 0.08
        assert_only_these_go(method, np.c_[X, np.where(is_bad, 25, rating)], y, is_bad)


@pytest.mark.parametrize("method", ROBUST)
@pytest.mark.parametrize("share", [0.05, pytest.param(0.5, marks=pytest.mark.slow)])
@pytest.mark.parametrize("columns", [1, 4])
def test_a_clean_class_keeps_its_rows_at_any_spread(method, share, columns):
    X, y = rare(6000, share, gap=1.0)
    for spread in (0.1, 1, 2, 4, 16):
        wider = X.copy()
        wider[y == 1, :columns] *= spread
        assert (method.fit(Memory(wider, y)).outlier_rows < 0.02 * np.bincount(y)).all()


@pytest.mark.parametrize("method", ROBUST)
def test_rows_that_break_only_a_correlation_go(method):
    X, y = rare(2000, 0.5, gap=1.0, features=2)
    X[:, 1] = X[:, 0] + 0.05 * X[:, 1]
    is_bad = (np.arange(2000) < 300) & (np.abs(X[:, 0]) > 0.5)
    X[is_bad, 1] *= -1
    assert_only_these_go(method, X, y, is_bad)


def test_few_rows_of_many_features_are_no_outliers():
    train, _ = users_table("alzheimer")
    assert LinearMethod(robust=True).fit(Memory(*train)).outlier_rows.sum() < 0.02 * len(train[1])


def test_of_musk_no_more_rows_go_than_have_a_value_six_deviations_from_the_rest():
    (X, y), _ = users_table("musk")
    found = LinearMethod(robust=True).fit(Memory(X, y))
    kept = found.moments
    is_far = (np.abs(X - kept.center) > 6 * kept.total_deviation).any(axis=1)
    assert found.outlier_rows.sum() <= is_far.sum()
    assert (found.outlier_rows < 0.1 * kept.counts).all()


def test_a_class_that_loses_over_a_tenth_is_named():
    X, y = blobs(900)
    X[np.flatnonzero(y == 2)[:45]] = -999
    X[np.flatnonzero(y == 1)[:24]] = -999
    with pytest.warns(DataWarning, match=r"over 10% of the class 2 \(up to 15%\)"):
        fit(LinearMethod(robust=True), X, y)


@pytest.mark.parametrize("form", ["pooled", "per-class"])
def test_held_out_distances_are_those_of_a_fit_without_the_row(form):
    X, y = blobs(40, 3, 2)
    blur = np.array([0.5, 0, 0.1])
    block = Memory(X, y).block()
    kept = np.arange(40) != 1
    found = _metric_of(moments_of([block.take(kept)], form), blur).held_out_distances(block, kept)

    def scatter(rows):
        return np.cov(X[rows].T) * (rows.sum() - 1)

    within = sum(scatter(kept & (y == label)) for label in (0, 1))
    pooled = (within + 30 * np.diag(np.diag(within)) / 37) / 67
    for row in (0, 1, 2, 5):
        own = kept & (y == y[row])
        others = own & (np.arange(40) != row)
        if form == "pooled":
            covariance = pooled + (scatter(others) - scatter(own)) / 67
        else:
            covariance = (scatter(others) + 30 * pooled) / (own.sum() - 1 + 30)
        deviation = X[row] - X[others].mean(axis=0)
        expected = deviation @ np.linalg.solve(covariance + np.diag(blur), deviation)
        with_row = covariance + (scatter(own) - scatter(others)) / (
            67 if form == "pooled" else own.sum() + 29
        )
        expected += np.trace(np.linalg.solve(with_row + np.diag(blur), np.diag(blur)))
        assert found[row] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("dof", "scale", "width"), [(6, 1, 6), (2, 7, 6), (20, 2, 6), (6, 0.2, 6), (1, 3, 2)]
)
def test_the_limit_is_the_far_quantile_of_a_chi_square_but_never_under_a_gaussians(
    dof, scale, width
):
    rows = 200_000
    distances = scale * stats.chi2(dof).ppf((np.arange(rows) + 0.5) / rows)
    block = Memory(np.zeros((rows, width)), np.zeros(rows, int)).block()
    mean = max(scale * dof, width)
    expected = mean * stats.chi2(min(dof, width)).isf(1e-4) / min(dof, width)
    assert _tail_limits(block, distances, distances > 0) == pytest.approx([expected], rel=0.002)
    few = _tail_limits(block.take(slice(3)), np.full(3, 6.0), np.ones(3, bool))
    assert few == pytest.approx([6 * stats.f(width, 2 * width).isf(1e-4)])


def test_a_rare_class_is_judged_on_ten_rows_a_feature(monkeypatch):
    monkeypatch.setattr(robust, "_SAMPLE_ROWS", 400)
    samples = []
    search = robust._search
    monkeypatch.setattr(
        robust, "_search", lambda *given: samples.append(given[0]) or search(*given)
    )
    fit(LinearMethod(robust=True), *rare(5000, 0.02, features=6))
    assert np.bincount(samples[0].codes).tolist() == [392, 60]
