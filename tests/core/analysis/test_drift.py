import numpy as np
import pytest

from ldaspark.core.accumulator import moments_of
from ldaspark.core.analysis.drift import drift_between
from tests.helpers import Memory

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
