import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from ldaspark import DataWarning
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from tests.helpers import blobs, fit, predictions, probabilities


@pytest.mark.parametrize("neighbors", [1, 4, 15])
def test_it_equals_scikit_learn_on_the_same_projection(neighbors):
    X, y = blobs(700, 6, 4, gap=0.6)
    rule = fit(NeighborsMethod(neighbors=neighbors, k=2), X[:501], y[:501])
    Z = fit(LinearMethod(k=2), X[:501], y[:501]).project(X)
    peer = KNeighborsClassifier(neighbors).fit(Z[:501], y[:501])
    assert rule.exact
    np.testing.assert_allclose(probabilities(rule, X), peer.predict_proba(Z), atol=1e-12)
    assert (predictions(rule, X) == peer.predict(Z)).all()


def test_beyond_its_limit_it_samples_by_class_and_says_so():
    X, y = blobs(6000)
    y[:3000] = 0
    with pytest.warns(DataWarning, match="seeded sample of 300 rows"):
        first, second = (fit(NeighborsMethod(max_points=300), X, y, partitions=n) for n in (1, 17))
    assert not first.exact and np.bincount(first.codes).tolist() == [200, 50, 50]
    np.testing.assert_allclose(first.points, second.points, atol=1e-10)
