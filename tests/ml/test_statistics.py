import numpy as np
import pytest

from ldaspark import ClassStatistics, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.frames import collect, columns, frame, pandas_frame
from tests.helpers import blobs, fit, probabilities

X, y = blobs(240, gap=0.8)
EARLY = (y != 0) & (np.arange(240) < 120)  # class 0 first appears in the later slice
NAMES = columns(X)


@pytest.fixture(scope="module")
def early(spark):
    return ClassStatistics.compute(frame(spark, X[EARLY], y[EARLY]), featuresCols=NAMES)


@pytest.fixture(scope="module")
def late():
    return ClassStatistics.compute(pandas_frame(X[~EARLY], y[~EARLY]), featuresCols=NAMES[::-1])


@pytest.mark.every_spark
def test_merged_slices_equal_one_fit_on_all_rows(spark, early, late, tmp_path):
    late.save(tmp_path / "late")
    merged, table = sum([early, ClassStatistics.load(tmp_path / "late")]), frame(spark, X, y)
    assert merged.origin["rows"] == 240 and merged.featureNames == NAMES
    for estimator, method in ((LDA(), LinearMethod()), (QDA(), QuadraticMethod())):
        found = collect(estimator.fitStatistics(merged).transform(table), "probability")
        np.testing.assert_allclose(found, probabilities(fit(method, X, y), X), rtol=0, atol=1e-10)


def test_a_fit_can_pick_some_of_the_features(early, late):
    model = LDA(featuresCols=["x3", "x1"]).fitStatistics(early + late)
    assert model.featureNames == ["x3", "x1"]
    np.testing.assert_allclose(model.scalings, fit(LinearMethod(), X[:, [3, 1]], y).scalings)


def test_the_same_rows_are_refused_twice_even_when_recomputed(spark, early, late):
    shuffled = frame(spark, X[EARLY][::-1], y[EARLY][::-1])
    with pytest.raises(InputError, match=r"same batch is given twice \(80 rows"):
        _ = early + late + ClassStatistics.compute(shuffled, featuresCols=NAMES[::-1])


def test_slices_that_differ_are_refused_with_the_difference(early):
    other = pandas_frame(X, y.astype(str), z=X[:, 3])
    with pytest.raises(InputError, match="only the first has 'x3', and only the second has 'z'"):
        _ = early + ClassStatistics.compute(other, featuresCols=[*NAMES[:3], "z"])
    with pytest.raises(InputError, match="labels are numeric, but the second's are text"):
        _ = early + ClassStatistics.compute(other, featuresCols=NAMES)


def test_pooled_statistics_serve_lda_alone(early):
    merged = early + ClassStatistics.compute(pandas_frame(X, y), featuresCols=NAMES, perClass=False)
    assert LDA().fitStatistics(merged).classes == [0, 1, 2]
    with pytest.raises(InputError, match="these are pooled"):
        QDA().fitStatistics(merged)


def test_a_comparison_aligns_the_columns(early, late):
    drift = early.compare(late)
    assert drift.newClasses == (0,) and drift.shares == pytest.approx(0.5)
    assert drift.means < 1 and drift.covariance < 0.5
