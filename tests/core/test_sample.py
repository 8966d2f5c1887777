from dataclasses import replace

import numpy as np
from scipy.stats import chisquare

from ldaspark.core.sample import draw_sample, proportional_quotas, row_keys
from tests.helpers import Memory


def test_keys_of_small_whole_numbers_are_distinct_and_uniform():
    grid = np.indices((12, 12, 12, 12)).reshape(4, -1).T - 6
    keys = row_keys(Memory(grid, np.zeros(len(grid))).block(), seed=0)
    assert len(np.unique(keys)) == len(grid)
    for digits in (keys % np.uint64(10), keys >> np.uint64(60)):
        assert chisquare(np.bincount(digits.astype(int))).pvalue > 0.001


def test_the_sample_is_the_smallest_keys_however_the_rows_arrive():
    random = np.random.default_rng(0)
    X, y = random.integers(0, 40, (200_000, 2)), random.integers(0, 2, 200_000)
    keys = row_keys(Memory(X, y).block(), seed=3)
    expected = [np.unique(keys[y == label], return_counts=True) for label in (0, 1)]
    for partitions in (1, 9):
        sample = draw_sample(Memory(X, y, partitions=partitions), [0, 1], np.array([5, 7]), seed=3)
        assert sample.keys.tolist() == [*expected[0][0][:5], *expected[1][0][:7]]
        assert sample.rows.weights.tolist() == [*expected[0][1][:5], *expected[1][1][:7]]
        assert not sample.complete


def test_quotas_sum_to_the_size_and_spare_small_classes():
    assert proportional_quotas(np.array([10.0, 10, 10]), 10).tolist() == [4, 3, 3]
    assert proportional_quotas(np.array([1000.0, 1]), 10, least=2).tolist() == [10, 2]


def test_keys_ignore_the_layout_in_memory_and_the_rows_beside():
    X = np.random.default_rng(0).normal(size=(3000, 40))
    block = Memory(X, np.zeros(len(X))).block()
    by_row, by_column = (replace(block, features=np.array(X, order=order)) for order in "CF")
    keys = row_keys(by_row, seed=0)
    assert (keys == row_keys(by_column, seed=0)).all()
    assert (keys[-3:] == row_keys(block.take(slice(-3, None)), seed=0)).all()
