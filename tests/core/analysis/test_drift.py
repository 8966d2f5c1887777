import numpy as np
import pytest
from scipy import stats

from ldaspark.core.accumulator import moments_of
from ldaspark.core.analysis.drift import drift_between
from ldaspark.errors import InputError
from tests.helpers import Memory, rare

X, y = np.random.default_rng(0).normal(size=(30_000, 3)), np.arange(30_000) % 3


def drift_to(features, labels):
    before, after = (moments_of([Memory(*t).block()]) for t in ((X, y), (features, labels)))
    return drift_between(before, after, ["a", "b", "c"])


def test_equal_slices_have_none():
    drift = drift_to(X, y)
    assert (drift.shares, drift.means, drift.covariance) == pytest.approx((0, 0, 0), abs=1e-9)


def test_a_moved_class_is_measured_in_standard_deviations_and_named():
    drift = drift_to(X + np.outer(y == 2, [0, 1.5, 0]), y)
    assert (drift.movedClass, drift.movedFeature) == (2, "b")
    assert (drift.means, drift.covariance) == pytest.approx((1.5, 0), abs=0.02)


@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_changed_spread_counts_either_way(factor):
    assert drift_to(X * [1, 1, factor], y).covariance == pytest.approx(1, abs=0.01)


def test_classes_that_come_and_go():
    drift = drift_to(X, np.where(y == 0, 7, y))
    assert (drift.shares, drift.newClasses, drift.lostClasses) == (pytest.approx(1 / 3), (7,), (0,))


def between(first, second):
    before, after = (moments_of([Memory(*table).block()]) for table in (first, second))
    return drift_between(before, after, list("abcdefghij"))


def day(seed, rows=100_000, share=1e-4):
    return rare(rows, share, features=8, seed=seed)


def test_a_move_is_a_mahalanobis_distance_in_any_units():
    mixing, shift = np.array([[1, 0.9, 0], [0, 0.3, 0], [0, 0, 1e6]]), np.array([0.5, 0, 0])
    drift = between((X @ mixing, y), (X @ mixing + np.outer(y == 1, shift), y))
    expected = np.sqrt(shift @ np.linalg.solve(mixing.T @ mixing, shift))
    assert (drift.means, drift.movedFeature) == (pytest.approx(expected, rel=0.02), "a")


def test_a_spread_that_changes_only_between_the_features_is_seen():
    turn = np.array([[1, 1, 0], [1, -1, 0], [0, 0, 1]])
    assert between(
        (X * [3, 1, 1] @ turn, y), (X * [1, 3, 1] @ turn, y)
    ).covariance == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("rows", "share"), [(100_000, 1e-4), (300, 0.5), (8, 0.5)])
def test_sampling_alone_is_no_drift(rows, share):
    for seed in range(0, 10, 2):
        drift = between(day(seed, rows, share), day(seed + 1, rows, share))
        assert drift.means < 0.25 and drift.covariance < 0.25


@pytest.mark.parametrize("row", [0, 1])  # of the rare class, and of the other
@pytest.mark.parametrize("is_first_level", [False, True])
def test_a_level_that_one_row_has_is_no_drift(row, is_first_level):
    days = []
    for seed in (0, 1):
        features, labels = day(seed)
        level = np.random.default_rng(seed).integers(0, 2, len(labels)) + is_first_level
        level[row] = level[row] if seed else 2 * (not is_first_level)
        days.append((np.column_stack([features, level == 1, level == 2]), labels))
    for drift in (between(*days), between(*days[::-1])):
        assert drift.means < 0.25 and drift.covariance < 0.25


def test_a_true_shift_keeps_its_size_beside_a_rare_class():
    features, labels = day(1, 10_000, 1e-3)
    features[labels == 0, 2] += 1
    drift = between(day(0, 10_000, 1e-3), (features, labels))
    assert (drift.means, drift.movedClass, drift.movedFeature) == (
        pytest.approx(1, abs=0.05),
        0,
        "c",
    )


def test_a_small_shift_loses_what_chance_would_give():
    before = X[:600], y[:600]
    drift = between(before, (X[:600] + np.outer(y[:600] == 0, [0.6, 0, 0]), y[:600]))
    spread = np.mean([X[:600, 0][y[:600] == label].var(ddof=1) for label in range(3)])
    chance = stats.t(1194).isf(0.001 / 9 / 2) ** 2 * (2 / 200)
    assert drift.means == pytest.approx(np.sqrt(0.6**2 / spread - chance))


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


@pytest.mark.parametrize("rows", [300, 900])
def test_small_changes_in_a_combination_lose_what_chance_would_give(rows):
    mixing = np.array([[1, 0.99, 0], [0, 0.14, 0], [0, 0, 1]])
    first, labels = X[:rows] @ mixing, y[:rows]
    second = X[rows : 3 * rows] * [1, 2, 1] @ mixing + [0, 0.5, 0]
    groups = [[part[y[: len(part)] == c] for c in range(3)] for part in (first, second)]
    dofs = np.array([rows - 3, 2 * rows - 3])
    own = [
        sum(np.cov(g.T) * (len(g) - 1) for g in side) / dof
        for side, dof in zip(groups, dofs, strict=True)
    ]
    drift, dof = between((first, labels), (second, y[: 2 * rows])), dofs.sum()

    moves = np.array([b.mean(axis=0) - a.mean(axis=0) for a, b in zip(*groups, strict=True)])
    squares = (moves @ np.linalg.inv(np.average(own, 0, dofs)) * moves).sum(axis=1)
    hotelling = 3 * dof / (dof - 2) * stats.f(3, dof - 2).isf(0.001 / 3)
    assert drift.means == pytest.approx(np.sqrt(squares.max() - hotelling * 4.5 / rows), rel=1e-5)
    reach = (3**0.5 + 2.5) / dofs**0.5
    chance = max((1 + reach[0]) / (1 - reach[1]), (1 + reach[1]) / (1 - reach[0]))
    stretch = np.linalg.eigvals(np.linalg.solve(*own)).max() ** 0.5
    assert np.log1p(drift.covariance) == pytest.approx(
        np.sqrt(np.log(stretch) ** 2 - np.log(chance) ** 2), rel=1e-5
    )


def test_with_more_features_than_rows_each_feature_is_compared_alone():
    first, second = np.random.default_rng(0).normal(size=(2, 6, 10))
    second[:, 4] *= 1000
    ratio, labels = second[:, 4].var() / first[:, 4].var(), np.zeros(6)
    chance = stats.f(5, 5).isf(0.001 / 20)
    expected = np.exp(np.sqrt(np.log(ratio) ** 2 - np.log(chance) ** 2) / 2) - 1
    assert between((first, labels), (second, labels)).covariance == pytest.approx(
        expected, rel=0.02
    )


def test_an_indicator_has_the_variance_of_25_rows_added():
    flags = (np.arange(10_000)[:, None] < [4, 400]).astype(float)
    drift = between(*((flags[:, [n]], np.zeros(10_000)) for n in (0, 1)))
    before, after = flags.var(axis=0, ddof=1)
    ratio, chance = (after + 25 / 9999) / (before + 25 / 9999), stats.f(9999, 9999).isf(0.0005)
    assert np.log1p(drift.covariance) == pytest.approx(
        np.sqrt(np.log(ratio) ** 2 - np.log(chance) ** 2) / 2
    )
    square = 0.0396**2 / ((before + after) / 2 + 10 / 10_000) - stats.f(1, 19_998).isf(0.001) / 5000
    assert drift.means == pytest.approx(square**0.5, rel=1e-5)


def test_slices_with_nothing_to_compare():
    assert between((X, y), (X, y + 3)).means == 0
    still = between((np.ones((4, 1)), [0, 0, 1, 1]), (np.ones((4, 1)), [0, 1, 1, 1]))
    assert (still.shares, still.means, still.covariance) == (0.25, 0, 0)
    with pytest.raises(InputError, match="more rows than classes"):
        between((X, y), (X[:3], y[:3]))
