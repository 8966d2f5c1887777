import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from ldaspark import DataWarning
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.results.summary import Summary
from tests.helpers import Memory, blobs, iris

X, y = iris()
GROUPS = [X[y == label] for label in np.unique(y)]
RESIDUALS = np.vstack([group - group.mean(axis=0) for group in GROUPS])


def summary_of(method=LinearMethod(), features=X, labels=y):  # noqa: B008
    data = Memory(features, labels)
    return Summary(method.fit(data), data.names)


def test_feature_tests_are_one_way_anova():
    expected, found = stats.f_oneway(*GROUPS), summary_of().featureTests
    np.testing.assert_allclose(found["f"], expected.statistic)
    np.testing.assert_allclose(found["p"], expected.pvalue)


def test_coefficients_structure_and_distances_meet_their_definitions():
    summary = summary_of()
    raw, covariance = summary.rawCanonicalCoefficients.to_numpy(), RESIDUALS.T @ RESIDUALS / 147
    means = np.array([group.mean(axis=0) for group in GROUPS])
    standardized = raw * np.sqrt(np.diag(covariance))[:, None]
    np.testing.assert_allclose(summary.standardizedCanonicalCoefficients, standardized)
    np.testing.assert_allclose(
        summary.structureMatrix, np.corrcoef(RESIDUALS.T, (RESIDUALS @ raw).T)[:4, 4:]
    )
    np.testing.assert_allclose(summary.centroids, (means - X.mean(axis=0)) @ raw)
    np.testing.assert_allclose(
        summary.mahalanobisDistances,
        cdist(means, means, "mahalanobis", VI=np.linalg.inv(covariance)),
    )
    scores = X @ raw[:, 0]
    correlation = np.corrcoef(scores, np.repeat(means @ raw[:, 0], 50))[0, 1]
    assert summary.discriminants["canonicalCorrelation"].iloc[0] == pytest.approx(correlation)


def test_log_odds_reproduce_the_probabilities():
    method = LinearMethod(priors=[0.2, 0.3, 0.5])
    table, raw = (
        summary_of(method).logOddsCoefficients("versicolor"),
        method.fit(Memory(X, y)).rule.classify(X)[0],
    )
    assert table.columns.tolist() == ["setosa", "virginica"]
    np.testing.assert_allclose(
        table.iloc[0].to_numpy() + X @ table.iloc[1:].to_numpy(), raw[:, [0, 2]] - raw[:, [1]]
    )


def test_the_published_figures_for_iris():
    summary = summary_of(QuadraticMethod())
    assert (round(summary.boxM.chiSquare, 2), summary.boxM.df) == (140.94, 20)
    tests = summary.dimensionTests
    assert tests["f"].round(2).tolist() == [199.15, 13.79]
    assert tests[["df1", "df2"]].to_numpy().tolist() == [[8, 288], [3, 145]]
    assert summary_of().boxM is None


def test_tests_ignore_shrinkage_and_redundant_columns():
    with pytest.warns(DataWarning):
        wider = summary_of(features=np.column_stack([X, X[:, 0] + X[:, 1]]))
    for other in (wider, summary_of(LinearMethod(shrinkage=0.5))):
        assert other.manova["pillai"].f == pytest.approx(summary_of().manova["pillai"].f)
    assert wider.collinearity.loc["x4", "varianceInflation"] == np.inf
    assert set(wider.collinearity.loc["x4", "involves"]) == {"x0", "x1"}


def test_near_collinearity_names_the_columns_involved():
    features, labels = blobs()
    features[:, 3] = features[:, 1] + 0.01 * features[:, 3]
    found = summary_of(features=features, labels=labels).collinearity
    assert found["involves"].to_dict() == {"x1": ("x3",), "x3": ("x1",)}


@pytest.mark.parametrize(
    "method",
    [
        LinearMethod(selection="forward"),
        QuadraticMethod(),
        KernelMethod(),
        MixtureMethod(),
        NeighborsMethod(),
    ],
)
def test_it_prints_for_every_method(method):
    text = str(summary_of(method))
    assert "MANOVA" in text and "32.19" in text and "virginica" in text


def test_wide_data_leaves_out_the_tests_that_are_undefined():
    data = Memory(*blobs(20, 50))
    for fit in (LinearMethod(shrinkage=0.5).fit(data), LinearMethod(shrinkage=1.0).fit_wide(data)):
        summary = Summary(fit, data.names)
        assert summary.manova is None and "Class centroids" in str(summary)


def test_effect_sizes_are_the_shares_of_variance_that_they_claim():
    summary, within = summary_of(), RESIDUALS.T @ RESIDUALS
    total = 149 * np.cov(X.T)
    np.testing.assert_allclose(
        summary.featureTests["effectSize"], 1 - np.diag(within) / np.diag(total)
    )
    roots = np.linalg.eigvals(np.linalg.solve(within, total - within)).real
    expected = {
        "wilks": 1 - np.sqrt(np.linalg.det(within) / np.linalg.det(total)),
        "pillai": np.trace(np.linalg.solve(total, total - within)) / 2,
        "hotelling-lawley": roots.sum() / (2 + roots.sum()),
        "roy": roots.max() / (1 + roots.max()),
    }
    assert {name: test.effectSize for name, test in summary.manova.items()} == pytest.approx(
        expected
    )
    second = np.sort(roots)[-2]
    assert summary.dimensionTests["effectSize"].iloc[1] == pytest.approx(second / (1 + second))
    np.testing.assert_allclose(
        summary.discriminants["cumulativeShare"], [roots.max() / roots.sum(), 1]
    )


def test_boxs_m_for_iris_is_as_spss_prints_it():
    box = summary_of(QuadraticMethod()).boxM
    assert (box.statistic, box.f, box.df2) == pytest.approx((146.663, 7.045, 77566.751), abs=1e-3)
    assert box.p == pytest.approx(stats.f.sf(box.f, 20, box.df2), rel=1e-9, abs=0)
    assert box.effectSize == pytest.approx(146.663 / (2 * 147 * 4), rel=1e-5)


def test_boxs_m_of_one_feature_is_bartletts_test():
    box = summary_of(QuadraticMethod(), X[:, 1:2]).boxM
    expected = stats.bartlett(*(group[:, 1] for group in GROUPS))
    assert box.p == pytest.approx(expected.pvalue, rel=1e-3)


def test_boxs_m_seldom_rejects_a_true_null_in_small_classes():
    tests = [summary_of(QuadraticMethod(), *blobs(90, 20, seed=seed)).boxM for seed in range(200)]
    by_chi_square = np.mean([stats.chi2.sf(test.chiSquare, test.df) < 0.05 for test in tests])
    assert np.mean([test.p < 0.05 for test in tests]) < 0.15 < by_chi_square


@pytest.mark.parametrize("counts", [(490, 10), (400, 90, 10)])
def test_weights_that_balance_a_rare_class_leave_p_values_uniform_on_noise(counts):
    labels, found = np.repeat(range(len(counts)), counts), []
    for seed in range(200):
        data = Memory(
            np.random.default_rng(seed).normal(size=(500, 3)), labels, 1 / np.repeat(counts, counts)
        )
        summary = Summary(QuadraticMethod().fit(data), data.names)
        found.append((summary.manova["wilks"].p, summary.featureTests["p"].iloc[0], summary.boxM.p))
    for p_values in np.transpose(found):
        assert stats.kstest(p_values, "uniform").pvalue > 0.005


def test_equal_relative_weights_give_the_unweighted_tables():
    for method in (QuadraticMethod(), LinearMethod(selection="stepwise")):
        data = Memory(X, y, np.full(150, 1e-3))
        found, expected = (
            Summary(method.fit(data), data.names).tables(),
            summary_of(method).tables(),
        )
        for title in expected.keys() - {"Classes"}:
            pd.testing.assert_frame_equal(found[title], expected[title], atol=1e-12)


def test_tests_after_selection_carry_a_caveat():
    summary = summary_of(LinearMethod(selection="forward"))
    assert "far too small" in summary.tables()["Do the class means differ? (MANOVA)"].attrs["note"]
    assert "far too small" in str(summary) and "far too small" not in str(summary_of())


def test_variance_inflation_is_that_of_a_regression_within_classes():
    features, labels = blobs()
    features[:, 3] = features[:, 1] + 0.1 * features[:, 3]
    residuals = features - np.array([features[labels == c].mean(axis=0) for c in range(3)])[labels]
    expected = np.diag(np.linalg.inv(np.corrcoef(residuals.T)))[[1, 3]]
    found = summary_of(features=features, labels=labels).collinearity["varianceInflation"]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("rows", "features", "classes"), [(12, 1, 3), (14, 2, 2), (40, 3, 4)])
def test_boxs_f_follows_his_paper_on_either_side_of_c2(rows, features, classes):
    X, y = blobs(rows, features, classes)
    dofs = np.bincount(y) - 1
    own = [np.atleast_2d(np.cov(X[y == label].T)) for label in range(classes)]
    pooled = np.average(own, 0, dofs)
    m = dofs @ (np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(own)[1])
    p, q = features, classes - 1
    c1 = (sum(1 / dofs) - 1 / sum(dofs)) * (2 * p * p + 3 * p - 1) / (6 * (p + 1) * q)
    c2 = (sum(1 / dofs**2) - 1 / sum(dofs) ** 2) * (p - 1) * (p + 2) / (6 * q)
    df1 = q * p * (p + 1) / 2
    df2 = (df1 + 2) / abs(c2 - c1**2)
    b = df2 / (1 - c1 + 2 / df2)
    f = m * (1 - c1 - df1 / df2) / df1 if c2 > c1**2 else df2 * m / (df1 * (b - m))
    box = summary_of(QuadraticMethod(), X, y).boxM
    assert (box.statistic, box.df2, box.f) == pytest.approx((m, df2, f), rel=1e-9)
