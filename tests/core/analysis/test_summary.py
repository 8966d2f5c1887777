import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from ldaspark import DataWarning
from ldaspark.core.analysis.summary import Summary
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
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
