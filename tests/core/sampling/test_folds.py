import numpy as np
import pytest

from ldaspark.core.sampling import census
from ldaspark.core.sampling.folds import Folds
from tests.helpers import Memory, aggregated, indicators


def dealt(data, count=5, seed=0):
    """The weight of each class in each fold, and the folds' blocks."""
    folds = Folds(count, seed, by_group=data.groups is not None).planned_for(data)
    blocks = [rows for _, rows in folds.deal(data.block())]
    classes = len(data.block().classes)
    return np.array([np.bincount(b.codes, b.row_weights, classes) for b in blocks]), blocks


def noise(rows):
    return np.random.default_rng(0).normal(size=(rows, 2))


@pytest.mark.parametrize("count", [2, 3, 7])
def test_every_fold_has_its_share_of_every_class_to_within_a_row(count):
    y = np.repeat(np.arange(30), np.arange(30) % 9 + 1)
    table, _ = dealt(Memory(noise(len(y)), y), count)
    assert (np.ptp(table, axis=0) <= 1).all() and np.ptp(table.sum(axis=1)) <= 1
    assert (table.sum(axis=0) == np.bincount(y)).all()


def test_copies_and_frequencies_are_stratified_alike_and_at_random():
    X, y, _ = indicators(1000)
    _, copies = dealt(Memory(X, y))
    table, counted = dealt(Memory(*aggregated(X, y)))
    assert (np.ptp(table.round(9), axis=0) <= 1).all()
    sums = [[block.row_weights @ block.features for block in each] for each in (copies, counted)]
    np.testing.assert_allclose(*sums)
    assert np.std(sums[0], axis=0).mean() > 3  # about 6 by chance, and under 1 if dealt evenly


@pytest.mark.parametrize("rows", [4000, 5000, 5001, 8000, 20_000])
def test_the_shares_stay_even_where_chance_takes_over(rows):
    y = np.r_[np.zeros(rows, int), np.ones(10, int)]
    table, _ = dealt(Memory(noise(len(y)), y, partitions=7))
    assert (table[:, 1] == 2).all()
    assert np.ptp(table[:, 0]) <= 1 if rows <= 5000 else np.ptp(table[:, 0]) < 0.03 * rows


def test_a_census_stays_bounded_and_finds_the_same_in_any_partitioning(monkeypatch):
    monkeypatch.setattr(census, "_LISTED_UNITS", 120)
    monkeypatch.setattr(census, "_COMMONEST_UNITS", 50)
    y = np.repeat([0, 1, 2], [2000, 41, 40])
    X = noise(len(y))
    X[:2000:4] = 0
    block = Memory(X, y).block()
    keys = Folds(5, 0).keys_of(block)
    for parts in (1, 9):
        total = None
        for rows in np.array_split(np.arange(len(y)), parts):
            part = census.Census.of(block.take(rows), keys[rows]).compact()
            total = total + part if total else part
        total = total.compact()
        assert (len(total.keys), total.is_listed.sum(), total.copies.max()) == (90, 40, 500)


@pytest.mark.parametrize("groups", [2, 5, 8, 100, 12_000])
def test_a_group_stays_in_one_fold_and_the_folds_are_even(groups):
    ids = np.arange(24_000) % groups
    y = np.arange(24_000) // groups % 2
    table, blocks = dealt(Memory(noise(24_000), y, groups=ids))
    assert sum(len(set(block.groups)) for block in blocks) == groups
    assert len(blocks) == min(groups, 5)
    assert np.ptp(table.sum(axis=1)) <= max(24_000 / groups, 24_000 * 0.03 * (groups > 5000))


def test_groups_of_a_rare_class_are_spread_over_the_folds():
    sizes = np.random.default_rng(0).integers(1, 30, 205)
    ids = np.repeat(np.arange(205), sizes)
    table, _ = dealt(Memory(noise(len(ids)), (ids < 5) * 1, groups=ids))
    assert sorted(table[:, 1]) == sorted(sizes[:5]) and np.ptp(table[:, 0]) <= 3


def test_the_seed_decides_the_deal():
    for groups in (None, np.arange(200) // 2):
        data = Memory(noise(200), np.zeros(200), groups=groups)
        first, second = (dealt(data, seed=seed)[1][0].features for seed in (1, 2))
        assert len(np.intersect1d(first[:, 0], second[:, 0])) < 20
