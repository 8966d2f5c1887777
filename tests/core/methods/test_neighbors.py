import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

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


def test_rows_that_tie_at_the_last_distance_share_the_vote():
    X, y, counts = np.array([[0.0], [0], [1], [1]]), np.array([0, 1, 0, 1]), [900, 100, 100, 900]
    for rule in (
        fit(NeighborsMethod(), X, y, weights=counts),
        fit(NeighborsMethod(), X.repeat(counts, axis=0), y.repeat(counts)),
    ):
        np.testing.assert_allclose(
            probabilities(rule, [[0], [0.2], [0.5], [1]])[:, 1], [0.1, 0.1, 0.5, 0.9]
        )


@pytest.mark.parametrize("neighbors", [1, 5, 30])
def test_ties_equal_a_count_over_all_rows(neighbors):
    random = np.random.default_rng(0)
    x = random.integers(0, 25, 90)
    y, asked = (x + random.normal(0, 6, 90) > 12).astype(int), np.arange(0, 25, 0.5)
    gaps = np.abs(asked[:, None] - x)
    edge = np.sort(gaps)[:, [neighbors - 1]]
    inside, tied = gaps < edge, gaps == edge
    votes = inside + tied * (neighbors - inside.sum(1, keepdims=True)) / tied.sum(1, keepdims=True)
    raw, _ = fit(NeighborsMethod(neighbors=neighbors), x[:, None], y).classify(asked[:, None])
    np.testing.assert_allclose(raw, votes @ np.eye(2)[y], atol=1e-10)


def test_relative_weights_weigh_the_votes_of_as_many_rows():
    X, y = blobs(gap=0.6)
    weights = np.random.default_rng(0).uniform(0.01, 5, 300)
    rule = fit(NeighborsMethod(), X, y, weights=weights)
    nearest = NearestNeighbors().fit(rule.project(X)).kneighbors(rule.project(X + 0.1))[1]
    votes = (weights[nearest][..., None] * np.eye(3)[y[nearest]]).sum(axis=1)
    np.testing.assert_allclose(
        probabilities(rule, X + 0.1), votes / votes.sum(1, keepdims=True), atol=1e-10
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_sample_keeps_the_commonest_row(seed):
    X, y = blobs(20_000, 2, 2)
    X[:2000], y[:2000] = X[y == 0].mean(axis=0), 1  # amid the other class
    with pytest.warns(DataWarning, match="seeded sample"):
        rule = fit(NeighborsMethod(max_points=500, seed=seed), X, y)
    assert probabilities(rule, X[:1])[0, 1] == 1
