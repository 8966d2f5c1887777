from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldaspark import InputError
from ldaspark.core.limits import check_size
from ldaspark.core.moments.accumulator import gather_moments, moments_of
from tests.helpers import Memory, blobs

FORMS = ["diagonal", "pooled", "per-class"]


@st.composite
def tables(draw, width=3):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, classes = draw(st.integers(1, 60)), draw(st.integers(1, 30))
    features = random.normal(draw(st.floats(-50, 50)), 2.0, (rows, width))
    weights = random.uniform(0.1, 3, rows) if draw(st.booleans()) else np.ones(rows)
    return Memory(features, random.integers(0, classes, rows), weights)


def assert_same(actual, expected):
    assert actual.classes == expected.classes
    assert actual.relative == expected.relative
    for part in ("counts", "means", "scatter", "rows", "row_weights"):
        np.testing.assert_allclose(getattr(actual, part), getattr(expected, part), 1e-10, 1e-10)


@given(tables())
def test_moments_meet_their_definition(table):
    moments = moments_of([table.block()], "per-class")
    for label, count, mean, scatter in zip(
        moments.classes, moments.counts, moments.means, moments.scatter, strict=True
    ):
        rows, weights = table.X[table.y == label], table.weights[table.y == label]
        deviations = rows - np.average(rows, axis=0, weights=weights)
        assert count == pytest.approx(weights.sum())
        place = moments.classes.index(label)
        assert moments.rows[place] == len(rows)
        assert moments.effective_rows[place] == pytest.approx(count**2 / (weights @ weights))
        if len(rows) > 1:
            covariance = np.cov(rows.T, aweights=weights)
            np.testing.assert_allclose(scatter / moments.class_dofs[place], covariance, atol=1e-9)
        np.testing.assert_allclose(rows - mean, deviations, atol=1e-11)
        np.testing.assert_allclose(scatter, (deviations.T * weights) @ deviations, atol=1e-10)
    assert_same(moments.pooled(), moments_of([table.block()], "pooled"))
    np.testing.assert_allclose(
        moments_of([table.block()], "diagonal").scatter, moments.within_diagonal, atol=1e-10
    )


@given(tables(), tables(), tables(), st.sampled_from(FORMS))
def test_the_merge_is_commutative_associative_and_equal_to_one_pass(first, second, third, form):
    blocks = [table.block() for table in (first, second, third)]
    a, b, c = (moments_of([block], form) for block in blocks)
    assert_same(a + b, b + a)
    assert_same((a + b) + c, a + (b + c))
    assert_same(a + b + c, moments_of(blocks, form))


@pytest.mark.parametrize("offset", [0.0, 9.0, 1e4])
@pytest.mark.parametrize("order", ["C", "F"])
def test_many_blocks_give_what_one_gives_near_zero_and_far_from_it(offset, order):
    X, y = blobs(3000, gap=0.1)
    X[2000:] += 3.0  # the means drift between blocks
    whole = Memory(X + offset, y).block()
    parts = [replace(b, features=np.asarray(b.features, order=order)) for b in whole.split(2**15)]
    assert_same(moments_of(parts), moments_of([whole]))


def test_a_merge_leaves_its_operands_alone():
    a, b = (moments_of([Memory(*blobs(seed=seed)).block()]) for seed in (1, 2))
    _ = a + b
    assert_same(a, moments_of([Memory(*blobs(seed=1)).block()]))


def test_within_and_between_scatter_sum_to_the_total():
    X, y = blobs()
    moments = gather_moments(Memory(X, y), "pooled")
    np.testing.assert_allclose(moments.within + moments.between, np.cov(X.T) * (len(X) - 1))


@pytest.mark.parametrize("partitions", [1, 200])
def test_a_large_offset_does_not_cancel_a_small_spread(partitions):
    X, y = blobs(4000)
    shifted = 1e5 + 1e-5 * X
    exact = gather_moments(Memory(shifted - 1e5, y), "pooled")  # the subtraction is exact
    found = gather_moments(Memory(shifted, y, partitions=partitions), "pooled")
    np.testing.assert_allclose(found.within, exact.within, rtol=0, atol=1e-6 * exact.within.max())


def test_a_constant_column_has_exactly_no_scatter():
    X, y = blobs()
    X[:, 1] = 0.1
    moments = reduce(add, (moments_of([part]) for part in Memory(X, y).block().split(2**17)))
    assert not moments.scatter[1].any()
    assert moments.varying.tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Memory([[1], [2]], ["a", "a"]), "same label, 'a'"),
        (Memory([[1], [2]], ["a", "b"]), "Every class has one row"),
        (Memory([[1], [2], [3]], [0, 0, 1], [0.3, 0.3, 0.4], relative=False), "they count rows"),
        (Memory([[1], [1], [1]], [0, 0, 1]), "Every feature is constant"),
        (Memory([[1e200], [-1e200], [1]], [0, 0, 1]), "overflow"),
    ],
)
def test_tables_that_cannot_be_fitted_say_why(table, message):
    with pytest.raises(InputError, match=message), np.errstate(all="ignore"):
        gather_moments(table, "pooled")


@pytest.mark.parametrize(
    ("form", "classes", "width", "message"),
    [
        ("pooled", 100_001, 2, "more than 100,000 classes"),
        ("pooled", 2, 8193, "0.5 GB scatter matrix"),
        ("per-class", 20_000, 400, "25.7 GB.*Use LDA"),
    ],
)
def test_limits_name_the_size_and_the_remedy(form, classes, width, message):
    with pytest.raises(InputError, match=message):
        check_size(form, classes, width)
