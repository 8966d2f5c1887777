from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ldaspark.core.analysis.drift import _Side, drift_between
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.slices import gather_slice
from ldaspark.errors import InputError
from tests.helpers import USERS_TABLES, Memory, rare, users_table

X = np.random.default_rng(0).normal(size=(30_000, 3))
y = np.arange(30_000) % 3
NAMES = [*"abcdefghij", *map(str, range(200))]


def between(first, second, form="per-class"):
    before, after = (gather_slice(Memory(*table), form).moments for table in (first, second))
    return drift_between(before, after, NAMES)


def drift_to(features, labels):
    return between((X, y), (features, labels))


def halves(features, labels, seed):
    is_first = np.random.default_rng(seed).permutation(len(labels)) % 2 == 0
    return (features[is_first], labels[is_first]), (features[~is_first], labels[~is_first])


def largest(drift):
    return max(drift.shares, drift.means, drift.covariance)


def day(seed, rows=40_000, share=2.5e-4):
    return rare(rows, share, features=8, seed=seed)


def test_equal_slices_have_none():
    assert largest(drift_to(X, y)) == 0


@pytest.mark.parametrize("form", ["pooled", "per-class"])
def test_a_moved_class_is_measured_in_standard_deviations_and_named(form):
    other = np.random.default_rng(1).normal(size=X.shape)
    drift = between((X, y), (other + np.outer(y == 2, [0, 1, 0]), y), form)
    assert (drift.movedClass, drift.movedFeature) == (2, "b")
    assert (drift.means, drift.covariance) == pytest.approx((1, 0), abs=0.05)


@pytest.mark.parametrize("factor", [2, 0.5])
@pytest.mark.parametrize("rows", [y >= 0, y == 1])
def test_a_changed_spread_counts_either_way_in_all_classes_or_one(factor, rows):
    changed = X * np.where(rows[:, None], [1, 1, factor], 1)
    assert drift_to(changed, y).covariance == pytest.approx(1, abs=0.03)


def test_classes_that_come_and_go():
    drift = drift_to(X, np.where(y == 0, 7, y))
    assert (drift.shares, drift.newClasses, drift.lostClasses) == (pytest.approx(1 / 3), (7,), (0,))


def test_a_move_is_a_mahalanobis_distance_in_any_units():
    mixing = np.array([[1, 0.9, 0], [0, 0.3, 0], [0, 0, 1e6]])
    shift = np.array([0.5, 0, 0])
    drift = between((X @ mixing, y), (X @ mixing + np.outer(y == 1, shift), y))
    expected = np.sqrt(shift @ np.linalg.solve(mixing.T @ mixing, shift))
    assert (drift.means, drift.movedFeature) == (pytest.approx(expected, rel=0.02), "a")


def test_a_spread_that_changes_only_between_the_features_is_seen():
    turn = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]])
    drift = between((X * [3, 1, 1] @ turn, y), (X * [1, 3, 1] @ turn, y))
    assert drift.covariance == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("rows", "share"), [(40_000, 2.5e-4), (300, 0.5), (8, 0.5)])
def test_sampling_alone_is_no_drift(rows, share):
    for seed in range(0, 10, 2):
        assert largest(between(day(seed, rows, share), day(seed + 1, rows, share))) < 0.25


@pytest.mark.parametrize("form", ["pooled", "per-class"])
@pytest.mark.parametrize("power", [1, 3, 7])
def test_a_rare_wide_class_heavy_tails_and_a_small_slice_are_no_drift(form, power):
    for seed in range(0, 16, 2):
        days = [
            rare(rows, 0.01, seed=seed + n) for n, rows in enumerate((10_000, 200 + 600 * seed))
        ]
        days = [
            ((features * (1 + 3 * labels[:, None])) ** power, labels) for features, labels in days
        ]
        assert largest(between(*days, form)) < 0.25


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) for name in USERS_TABLES]
)
def test_halves_of_a_real_table_are_no_drift(name):
    table, _ = users_table(name, with_text=False)
    drifts = [between(*halves(*table, seed)) for seed in range(20)]
    assert max(max(drift.means, drift.covariance) for drift in drifts) < 0.25


@pytest.mark.parametrize("first_row", [0, 1])  # of the rare class, and of the other
@pytest.mark.parametrize("count", [1, 3, 10, 30, 100])
def test_a_flag_drifts_gradually_as_more_rows_have_it_and_alike_in_any_coding(first_row, count):
    (before, labels), (after, _) = day(0, 8000, 0.01), day(1, 8000, 0.01)
    flag = np.zeros(8000)
    flag[first_row::100][:count] = 1
    readings = []
    for off, on in ((0, 1), (1, 2), (0, 19.99), (1e4, -3)):
        drift = between(
            (np.c_[before, np.full(8000, off)], labels),
            (np.c_[after, np.where(flag, on, off)], labels),
        )
        readings.append((drift.means, drift.covariance))
    np.testing.assert_allclose(readings, [readings[0]] * 4, atol=1e-6)
    assert (max(readings[0]) > 0.25) == (count >= 30)


def test_statistics_without_powers_are_taken_as_gaussian_or_as_indicators():
    flags = np.arange(30_000)[:, None] < [1, 3000]
    before = Memory(np.c_[X, 0 * flags], y)
    for columns, expected in (([0, 1, 2, 3], 0), ([0, 1, 2, 4], None)):
        slices = before.choose(columns), Memory(np.c_[X * [2, 1, 1], flags], y).choose(columns)
        new = [gather_slice(data, "per-class").moments for data in slices]
        old = [moments_of([data.block()], "per-class") for data in slices]
        reading = drift_between(*new, NAMES)
        assert expected is None or reading.means == expected
        for pair in (old, [old[0], new[1]]):
            found = drift_between(*pair, NAMES)
            assert (found.means, found.covariance) == pytest.approx(
                (reading.means, reading.covariance), rel=0.01
            )


def test_a_true_shift_keeps_its_size_beside_a_rare_class():
    features, labels = day(1, 10_000, 1e-3)
    features[labels == 0, 2] += 1
    drift = between(day(0, 10_000, 1e-3), (features, labels))
    assert drift.means == pytest.approx(1, abs=0.05)
    assert (drift.movedClass, drift.movedFeature) == (0, "c")


def noise_of(first, second):
    """The variance of a difference of means: over all dealings of the rows, and by Welch."""
    dealt = np.cov(np.concatenate([first, second]).T) * (1 / len(first) + 1 / len(second))
    return dealt, np.cov(first.T) / len(first) + np.cov(second.T) / len(second)


@pytest.mark.parametrize("spread", [0.6, 1.6])  # so that each estimate of the noise is the larger
def test_a_small_shift_loses_what_chance_would_give(spread):
    first = X[:300, 0]
    second = X[300:400, 0] * spread + 1.2
    drift = between((first[:, None], np.zeros(300)), (second[:, None], np.zeros(100)))
    chance = stats.norm.isf(0.0005) ** 2 * max(noise_of(first, second))
    variance = (299 * first.var(ddof=1) + 99 * second.var(ddof=1)) / 398
    assert drift.means == pytest.approx(
        np.sqrt(((second.mean() - first.mean()) ** 2 - chance) / variance)
    )


@pytest.mark.parametrize("spread", [0.6, 1.6])
def test_a_move_in_a_combination_loses_what_chance_would_give(spread):
    mixing = np.array([[1, 0.99, 0], [0, 0.14, 0], [0, 0, 1]])
    first = X[:300] @ mixing
    second = X[300:400] * spread @ mixing + [0, 0.2, 0]
    drift = between((first, np.zeros(300)), (second, np.zeros(100)))

    gap = second.mean(axis=0) - first.mean(axis=0)
    union = np.linalg.inv(np.cov(np.vstack([first, second]).T))
    critical = []
    for noise in noise_of(first, second):
        values = np.linalg.eigvals(union @ noise).real
        scale = (values**2).sum() / values.sum()
        critical.append(scale * stats.chi2(values.sum() / scale).isf(0.001))
    within = (299 * np.cov(first.T) + 99 * np.cov(second.T)) / 398
    square = gap @ np.linalg.solve(within, gap) * (1 - max(critical) / (gap @ union @ gap))
    assert drift.means == pytest.approx(np.sqrt(square), rel=1e-5)


@pytest.mark.parametrize("spread", [0.4, 1.6])
def test_a_change_of_spread_loses_what_the_fourth_moments_say_chance_would_give(spread):
    first = stats.t(9).rvs(3000, random_state=0)
    second = spread * stats.t(9).rvs(1000, random_state=1)
    drift = between((first[:, None], np.zeros(3000)), (second[:, None], np.zeros(1000)))
    squares = [(rows - rows.mean()) ** 2 * len(rows) / (len(rows) - 1) for rows in (first, second)]
    gap = squares[1].mean() - squares[0].mean()
    left = np.sqrt(gap**2 - stats.norm.isf(0.0005 / 3) ** 2 * max(noise_of(*squares)))
    total = squares[1].mean() + squares[0].mean()
    assert drift.covariance == pytest.approx(np.sqrt((total + left) / (total - left)) - 1, rel=2e-4)


def test_relative_weights_count_as_rows_on_any_scale():
    tables = (X[:300], y[:300]), (X[300:900] * [3, 1, 1] + [0, 1, 0], y[300:900])
    expected = between(*tables)
    found = between(*((*table, np.full(len(table[1]), 0.037)) for table in tables))
    assert min(expected.means, expected.covariance) > 0.3
    assert (found.means, found.covariance) == pytest.approx((expected.means, expected.covariance))


def test_an_indicator_that_becomes_common_is_drift():
    drift = between(*((np.column_stack([X, np.arange(len(y)) < n]), y) for n in (3, 3000)))
    assert drift.covariance > 5 and drift.movedFeature == "d"


@pytest.mark.parametrize("column", [np.full(len(y), 7.0), X[:, 0] + X[:, 1]])
@pytest.mark.parametrize("jump", [1000, 0.01])
def test_a_column_without_spread_of_its_own_is_named_when_it_jumps(column, jump):
    before = np.column_stack([X, column]), y
    drift = between(before, (np.column_stack([X, column + jump]), y))
    assert drift.means > 10 and drift.movedFeature == "d" and drift.covariance < 0.01
    assert between(before, before).means == 0


def test_with_more_features_than_rows_each_feature_is_still_compared():
    first, second = np.random.default_rng(0).normal(size=(2, 40, 100))
    labels = np.zeros(40)
    assert largest(between((first, labels), (second, labels))) == 0
    second[:, 4] += 5
    drift = between((first, labels), (second, labels))
    assert 3 < drift.means < 6 and drift.movedFeature == "e"


def test_slices_with_nothing_to_compare():
    assert between((X, y), (X, y + 3)).means == 0
    still = between((np.ones((4, 1)), [0, 0, 1, 1]), (np.ones((4, 1)), [0, 1, 1, 1]))
    assert (still.shares, still.means, still.covariance) == (0.25, 0, 0)
    with pytest.raises(InputError, match="more rows than classes"):
        between((X, y), (X[:3], y[:3]))


@pytest.mark.parametrize("zeros", [0, 0.8])  # the second table is read as sparse
@pytest.mark.parametrize("partitions", [1, 7])
def test_power_sums_are_exact_far_from_zero_and_in_any_partitioning(zeros, partitions):
    random = np.random.default_rng(0)
    features = random.exponential(size=(90, 5)) * (random.random((90, 5)) >= zeros)
    features[:, 0] = 1e5 + 0.01 * random.random(90)
    labels = np.arange(90) // 30
    weights = random.uniform(0.5, 2, 90)
    found = gather_slice(Memory(features, labels, weights, partitions), "pooled").moments
    for label in range(3):
        rows = features[labels == label]
        deviations = rows - np.average(rows, 0, weights[labels == label])
        expected = [weights[labels == label] @ deviations**power for power in (2, 3, 4)]
        np.testing.assert_allclose(found.powers[:, label], expected, rtol=1e-5)
    assert (found.select(np.array([2, 0])).powers == found.powers[..., [2, 0]]).all()

    old = replace(found, powers=None)
    assert (old + old).powers is None
    np.testing.assert_allclose((old + found).powers[0].sum(axis=0), 2 * found.within_diagonal, 1e-6)


@pytest.mark.parametrize("form", ["pooled", "per-class"])
def test_the_assumed_power_sums_are_those_of_gaussians_and_indicators(form):
    features = np.c_[3 * X[:, 0] + y, X[:, 1] > 0.5 + y / 2]
    exact = gather_slice(Memory(features, y), form).moments
    assumed = replace(exact, powers=None).power_sums()
    np.testing.assert_allclose(assumed[..., 1], exact.powers[..., 1])
    np.testing.assert_allclose(assumed[::2, :, 0], exact.powers[::2, :, 0], rtol=0.08)
    assert not assumed[1, :, 0].any()


def test_the_noise_of_a_variance_allows_for_few_rows():
    rows = X[:6, :1]
    moments = gather_slice(Memory(rows, np.zeros(6)), "pooled").moments
    side = _Side.of(moments, [0], np.array([2.0]))
    squares = (rows - rows.mean()) ** 2 / 4 * 6 / 5
    for spreads in (side.pooled, side.by_class):
        expected = squares.var() + 2 * squares.mean() ** 2 / 5
        assert spreads.variance_of_squares.item() == pytest.approx(expected)
