"""The pass over segments gives each one's moments, in bounded memory, or refuses early."""

import pickle
import tracemalloc
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from ldaspark.core import limits
from ldaspark.core.data import Block
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.segments import moments
from ldaspark.core.segments.fits import fit_segments
from ldaspark.core.segments.moments import gather_segment_moments
from ldaspark.core.variables import plain_variables
from ldaspark.errors import InputError

CLASSES = ["c", "unused", "a", "b"]


class Partitioned:
    """`Data` from an iterable of blocks for each partition."""

    def __init__(self, partitions, width):
        self.partitions = partitions
        self.names = [f"x{j}" for j in range(width)]
        self.variables = plain_variables(self.names)

    def aggregate(self, summarise, merge, purpose, cells):
        found = [summarise(iter(blocks)) for blocks in self.partitions]
        return reduce(merge, pickle.loads(pickle.dumps(found)))


def keys_of(numbers):
    return [(f"{number:06}",) for number in numbers]


def random_block(segments, width=2):
    """With a row for each of these numbers."""
    random = np.random.default_rng(segments[0])
    distinct, places = np.unique(segments, return_inverse=True)
    features = random.normal(size=(len(segments), width))
    codes = random.integers(2, size=len(segments))
    return Block(features, codes, ["a", "b"], segments=places, segment_keys=keys_of(distinct))


def uneven_table(weights):
    """Far from zero, with a constant column. Every key is listed twice, and one has no rows."""
    random = np.random.default_rng(0)
    segments = np.repeat(np.arange(12), [300, 60, 60, 40, 40, 40, 9, 7, 6, 5, 2, 1])
    rows = len(segments)
    codes = random.choice([0, 2, 3], rows)
    codes[segments == 1] = 3
    codes[(segments == 2) & (codes == 2)] = 0
    features = 1e5 + 1e-5 * random.normal(codes[:, None], size=(rows, 4))
    features[:, 3] = 0.1
    for segment, distinct in ((3, 3), (4, 6), (5, 7)):
        own = np.flatnonzero(segments == segment)
        originals = own[np.arange(len(own)) % distinct]
        features[own] = features[originals]
        codes[own] = codes[originals]
    by_kind = {
        "none": None,
        "frequency": random.integers(1, 5, rows).astype(float),
        "relative": np.where(segments == 6, 0.5, random.integers(1, 5, rows)),
    }
    places = segments + 13 * random.integers(2, size=rows)
    keys = keys_of(range(13)) * 2
    return Block(features, codes, CLASSES, by_kind[weights], segments=places, segment_keys=keys)


def dealt(table, order, partitions):
    by_order = {
        "segment": np.arange(len(table))[::-1],
        "class": np.argsort(table.codes, kind="stable"),
        "chance": np.random.default_rng(1).permutation(len(table)),
    }
    shares = np.array_split(by_order[order], partitions)
    blocks = [[table.take(rows) for rows in np.array_split(share, 20)] for share in shares]
    return Partitioned(blocks, table.features.shape[1])


def assert_moments_of(found, table, form):
    labels = np.array(table.classes)[table.codes]
    assert list(found.classes) == sorted(set(labels))
    scatters = []
    for code, label in enumerate(found.classes):
        rows = table.features[labels == label]
        weights = table.row_weights[labels == label]
        near_zero = rows - rows[0]
        mean = np.average(near_zero, axis=0, weights=weights)
        scatters.append(np.cov(near_zero.T, aweights=weights, ddof=0) * weights.sum())
        assert found.rows[code] == len(rows)
        assert found.counts[code] == weights.sum()
        assert found.row_weights[code] == pytest.approx(weights @ weights / weights.sum())
        np.testing.assert_allclose(found.means[code] - rows[0], mean, rtol=0, atol=1e-10)
    by_form = {"per-class": scatters, "pooled": sum(scatters), "diagonal": np.diag(sum(scatters))}
    # Doubles near 1e5 hold this spread to six digits.
    tolerance = 1e-5 * np.max(by_form[form])
    np.testing.assert_allclose(found.scatter, by_form[form], rtol=0, atol=tolerance)
    assert (found.means[:, 3] == 0.1).all()
    assert not found.scatter[..., 3].any()

    distinct = len(np.unique(np.column_stack([table.features, table.codes]), axis=0))
    are_few = form != "diagonal" and distinct < len(found.classes) + 4
    assert found.distinct_rows == (distinct if are_few else len(table))
    assert (found.row_keys is not None) == are_few


@pytest.mark.parametrize("form", ["diagonal", "pooled", "per-class"])
@pytest.mark.parametrize("weights", ["none", "frequency", "relative"])
@pytest.mark.parametrize("order", ["segment", "class", "chance"])
@pytest.mark.parametrize(("partitions", "cells"), [(1, 10**9), (1, 1), (7, 200)])
def test_each_segment_has_the_moments_of_its_rows(
    form, weights, order, partitions, cells, monkeypatch
):
    monkeypatch.setattr(moments, "_LOT_CELLS", cells)
    table = uneven_table(weights)
    found = gather_segment_moments(dealt(table, order, partitions), form)
    assert found.keys == keys_of(range(12))
    assert found.stacked.relative == (weights == "relative")
    assert found.whole().relative == (weights == "relative")
    assert_moments_of(found.whole(), table, form)
    for number in range(12):
        own = table.take(table.segments % 13 == number)
        assert_moments_of(found.stacked[number], own, form)


@pytest.mark.parametrize("distinct", [6, 7])
def test_a_row_that_several_segments_have_is_one_distinct_row_of_all(distinct):
    originals = np.arange(120) % distinct
    table = uneven_table("none").take(originals)
    table = replace(table, codes=np.array([0, 2, 3])[originals % 3])
    table = replace(table, segments=originals // 2 + np.arange(120) // 60 * 4)
    found = gather_segment_moments(dealt(table, "chance", 3), "pooled")
    assert_moments_of(found.whole(), table, "pooled")


def test_too_many_segments_are_refused_before_most_rows_are_read():
    starts = iter(range(0, 1_000_000, 10_000))
    blocks = (random_block(np.arange(start, start + 10_000)) for start in starts)
    with pytest.raises(InputError, match="The limits are 100,000 segments"):
        gather_segment_moments(Partitioned([blocks], 2), "pooled")
    assert next(starts, np.inf) < 300_000


def test_segments_that_are_too_many_only_together_are_refused_without_work_for_each(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a segment got moments of its own")

    monkeypatch.setattr(moments.Moments, "__init__", refuse)
    partitions = [[random_block(np.arange(first, 100_001, 2))] for first in range(2)]
    with pytest.raises(InputError, match="There are 100,001 segments or more"):
        gather_segment_moments(Partitioned(partitions, 2), "pooled")


def test_the_keys_of_skipped_rows_do_not_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_SEGMENTS", 5)
    block = random_block(np.arange(600) % 6)
    valid = block.take(block.segments != 2)
    found = fit_segments(LinearMethod(), Partitioned([[valid]], 2), None)
    assert found.keys == keys_of([0, 1, 3, 4, 5])


def test_a_label_that_is_an_id_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CLASSES", 2)
    with pytest.raises(InputError, match="more than 2 classes"):
        gather_segment_moments(dealt(uneven_table("none"), "class", 3), "pooled")


@pytest.mark.parametrize("method", [LinearMethod(), QuadraticMethod(), CentroidsMethod()])
def test_squares_that_overflow_are_refused(method):
    block = random_block(np.arange(600) % 6)
    huge = replace(block, features=block.features * 1e200)
    with pytest.raises(InputError, match="squares overflow"):
        fit_segments(method, Partitioned([[huge], [huge]], 2), None)


def test_memory_does_not_grow_with_the_rows():
    block = random_block(np.arange(20_000) % 100)

    def peak(blocks):
        tracemalloc.start()
        try:
            gather_segment_moments(Partitioned([[block] * blocks], 2), "pooled")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(60) < 1.2 * peak(15)
