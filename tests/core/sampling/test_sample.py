from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare

from ldaspark.core.sampling.keys import feature_keys, in_name_order, mix, row_keys
from ldaspark.core.sampling.sample import draw_sample, shared_quotas
from tests.helpers import Memory


def test_keys_of_small_whole_numbers_are_distinct_and_uniform():
    grid = np.indices((12, 12, 12, 12)).reshape(4, -1).T - 6
    keys = row_keys(Memory(grid, np.zeros(len(grid))).block(), seed=0)
    assert len(np.unique(keys)) == len(grid)
    for digits in (keys % np.uint64(10), keys >> np.uint64(60)):
        assert chisquare(np.bincount(digits.astype(int))).pvalue > 0.001


def test_distinct_rows_give_the_smallest_keys_however_they_arrive():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(200_000, 2)), random.integers(0, 2, 200_000)
    order = np.argsort(mix(feature_keys(X, seed=3)))
    expected = X[np.r_[order[y[order] == 0][:5], order[y[order] == 1][:7]]]
    for partitions in (1, 9):
        sample = draw_sample(Memory(X, y, partitions=partitions), [0, 1], np.array([5, 7]), 12, 3)
        assert (sample.rows.features == expected).all() and not sample.complete
        np.testing.assert_allclose(sample.rows.weights, np.repeat(np.bincount(y) / [5, 7], [5, 7]))
        assert (sample.draws == 1).all() and (sample.units == 1).all()


def test_a_row_is_drawn_as_often_as_it_occurs_whether_copied_or_weighted():
    X = np.arange(400.0)[:, None]
    counts, y, drawn = np.where(np.arange(400) < 100, 9, 1), np.zeros(400, int), []
    for seed in range(30):
        tables = Memory(X, y, counts), Memory(X.repeat(counts, axis=0), y.repeat(counts))
        first, second = (draw_sample(t, [0], np.ones(1), 20, seed).rows for t in tables)
        assert (first.features == second.features).all() and (first.weights == second.weights).all()
        drawn.append(np.average(first.features[:, 0] < 100, weights=first.weights))
    assert np.mean(drawn) == pytest.approx(900 / 1200, abs=0.05)  # three standard errors


@pytest.mark.parametrize("seed", range(4))
def test_the_commonest_row_is_never_lost_and_keeps_its_share(seed):
    X = np.random.default_rng(0).normal(size=(300_000, 1))
    X[::10] = -999
    sample = draw_sample(Memory(X, np.zeros(len(X), int)), [0], np.ones(1), 900, seed)
    (place,) = np.flatnonzero(sample.rows.features == -999)
    assert sample.rows.weights[place] == pytest.approx(30_000, rel=0.12)
    assert sample.as_table().rows.weights[place] == pytest.approx(100, rel=0.12)


def test_rows_of_other_classes_are_left_out_and_a_small_table_is_whole():
    data = Memory(np.array([[1.0], [1.0], [2.0], [3.0]]), ["a", "a", "c", "b"])
    sample = draw_sample(data, ["a", "b"], np.ones(2), 2, 0, transform=np.negative)
    assert sample.complete and sample.rows.features.tolist() == [[-1], [-3]]
    assert sample.rows.weights.tolist() == sample.draws.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("shares", "available", "least", "expected"),
    [
        ([1, 1, 1], [9, 9, 9], 1, [4, 3, 3]),
        ([1, 2, 4], [9, 9, 9], 1, [1, 3, 6]),
        ([1000, 1], [50, 50], 2, [10, 2]),
        ([1, 2, 1000], [50, 50, 1], 1, [3, 6, 1]),
        ([1, 0, 1], [2, 0, 3], 4, [2, 0, 3]),
        ([1, 0, 1], [2, 0, 30], 4, [2, 0, 8]),
    ],
)
def test_quotas_follow_the_shares_and_pass_on_what_a_class_cannot_fill(
    shares, available, least, expected
):
    assert (
        shared_quotas(
            np.array(shares, float), np.array(available), np.arange(len(shares)), 10, least
        ).tolist()
        == expected
    )


def test_keys_ignore_the_layout_in_memory_and_the_rows_beside():
    X = np.random.default_rng(0).normal(size=(3000, 40))
    block = Memory(X, np.zeros(len(X))).block()
    by_row, by_column = (replace(block, features=np.array(X, order=order)) for order in "CF")
    keys = row_keys(by_row, seed=0)
    assert (keys == row_keys(by_column, seed=0)).all()
    assert (keys[-3:] == row_keys(block.take(slice(-3, None)), seed=0)).all()


def test_copies_and_frequencies_are_observations_and_relative_weights_are_not():
    X = np.arange(100.0)[:, None]
    for relative, draws, units in ((False, 30, 1), (True, 1, 30)):
        data = Memory(X, X[:, 0] % 2, np.full(100, 30), relative=relative)
        sample = draw_sample(data, [0, 1], np.ones(2), 500, 0)
        assert (sample.draws == draws).all() and (sample.units == units).all()


def test_a_subsample_has_its_size_and_as_many_classes_as_it_can():
    y = np.r_[np.zeros(90, int), np.arange(1, 11)]
    sample = draw_sample(Memory(np.arange(100.0)[:, None], y), range(11), np.ones(11), 500, 0)
    for size, classes in ((6, 6), (11, 11), (30, 11)):
        codes = sample.rows.codes[sample.subsample(np.bincount(y), size)]
        assert (len(codes), len(set(codes))) == (size, classes)


def test_features_are_hashed_in_the_order_of_their_names():
    assert in_name_order(["x10", "b", "x2", "a"]).tolist() == [3, 1, 2, 0]
    assert in_name_order(["x10", "b", "x2", "a"], np.array([0, 2])).tolist() == [2, 0]
    X = np.random.default_rng(0).normal(size=(5, 3))
    for order in ([1, 2, 0], [2, 0]):
        assert (feature_keys(X, 1, np.array(order)) == feature_keys(X[:, order], 1)).all()


def test_a_subsample_prefers_the_rows_that_a_smaller_sample_would_draw():
    X = np.arange(60.0)[:, None]
    data = Memory(X, np.arange(60), 1 + 50 * (np.arange(60) % 2))
    sample = draw_sample(data, range(60), np.ones(60), 60, 0)
    assert (sample.rows.codes[sample.subsample(np.ones(60), 10)] % 2).sum() >= 9
