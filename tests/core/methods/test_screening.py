import numpy as np
import pytest
from scipy import stats

from ldaspark.core.accumulator import moments_of
from ldaspark.core.methods.robust import _distances_from_medians, _outlier_limits, _steadied
from ldaspark.core.methods.screening import Screen, quantile
from tests.helpers import Memory, blobs

SHARES = (np.arange(1001) + 0.5) / 1001


def block_of(*columns):
    return Memory(np.column_stack(columns), np.zeros(len(columns[0]), int)).block()


@pytest.mark.parametrize("share", [0.05, 0.25, 0.5, 0.75])
def test_a_weighted_quantile_is_that_of_the_repeated_values(share):
    values, weights = np.random.default_rng(0).integers(1, 99, (2, 40))
    assert quantile(values, weights, share) == np.quantile(
        values.repeat(weights), share, method="inverted_cdf"
    )


def test_lumpy_features_get_their_fences():
    amounts = np.r_[np.zeros(600), np.exp(2 + stats.norm.ppf((np.arange(401) + 0.5) / 401))]
    lumps = [np.where(np.abs(SHARES - 0.5) < half, 0, SHARES - 0.5) for half in (0.21, 0.19)]
    screen = Screen.fitted(block_of(SHARES < 0.1, amounts, np.ones(1001), *lumps))
    assert screen.lumpy.tolist() == [0, 1, 2, 3] and screen.measured.tolist() == [4]
    assert screen.fences[0, :3] == pytest.approx([30, np.exp(2 + 5), np.inf], rel=0.03)
    rows = np.array([[29.0, 1000, 1e9, 0, 1e9], [-31, 0, 1, 0, 0], [0, 1200, 1, 0, 0]])
    assert screen.passes(block_of(*rows.T)).tolist() == [True, False, False]


def test_skewed_features_are_measured_on_a_log_scale_from_their_short_tail():
    skewed, plain = stats.expon.ppf(SHARES), stats.gamma(4).ppf(SHARES)
    block = block_of(skewed + 7, -skewed, plain)
    spans = (skewed - stats.expon.ppf(0.05)) / ((np.log(2) - stats.expon.ppf(0.25)) / 2)
    expected = np.where(spans > 0, np.log(1 + np.abs(spans)), spans)
    found = Screen.fitted(block).measurements(block).features
    np.testing.assert_allclose(found, np.column_stack([expected, expected, plain]), atol=0.01)
    few = block_of(skewed[::10])  # too few to tell
    assert not Screen.fitted(few).scales.any()


def test_the_start_is_in_median_deviations_and_the_limit_is_a_gaussians_or_wider():
    block = block_of(SHARES, 100 * SHARES[::-1])
    np.testing.assert_allclose(
        _distances_from_medians(block), 2 * ((SHARES - 0.5) / 0.25) ** 2, atol=0.02
    )
    dof = 0.75 * 1001 - 1
    gaussian = 2 * dof / (dof - 1) * stats.f(2, dof - 1).isf(1e-4)
    for form in ("pooled", "per-class"):
        assert _outlier_limits(SHARES, block, form) == pytest.approx(gaussian)
        assert _outlier_limits(stats.norm(9, 2).ppf(SHARES) ** 3, block, form) == pytest.approx(
            18**3, rel=0.01
        )


def test_a_class_borrows_four_rows_a_feature_of_the_pooled_covariance():
    X, y = blobs(90, 3)
    own = [np.cov(X[y == label].T) for label in range(3)]
    found = _steadied(moments_of([Memory(X, y).block()], "per-class")).scatter[1] / 29
    np.testing.assert_allclose(found, (29 * own[1] + 12 * np.mean(own, axis=0)) / 41)
