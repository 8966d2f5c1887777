import numpy as np
import pytest
from scipy.special import softmax

from ldaspark import DataWarning
from ldaspark.core.methods.centroids import CentroidsMethod
from tests.helpers import Memory, blobs, errors, probabilities, real_set

X, y = blobs(100, 30, gap=0.3)


@pytest.mark.parametrize(("delta", "genes", "wrong"), [(4.34, 43, 0), (0, 2308, 5)])
def test_srbct_as_in_the_elements_of_statistical_learning(delta, genes, wrong):
    _, train, (rows, labels) = real_set("srbct")
    found = CentroidsMethod(delta=delta).fit(Memory(*train))
    assert len(found.chosen) == genes
    assert errors(found.rule, rows[:, found.chosen], labels) == wrong


def test_the_papers_formulas():
    counts, center = np.bincount(y), X.mean(axis=0)
    means = np.array([X[y == code].mean(axis=0) for code in range(3)])
    s = np.sqrt(((X - means[y]) ** 2).sum(axis=0) / 97)
    s += np.median(s)
    unit = np.sqrt(1 / counts - 1 / 100)[:, None] * s
    d = (means - center) / unit
    d = np.sign(d) * np.maximum(np.abs(d) - 1.2, 0)
    distances = (((X[:, None] - center - unit * d) / s) ** 2).sum(axis=2)

    found = CentroidsMethod(delta=1.2).fit(Memory(X, y))
    assert 0 < len(found.chosen) < 30 and list(found.chosen) == list(np.flatnonzero(d.any(axis=0)))
    np.testing.assert_allclose(
        probabilities(found.rule, X[:, found.chosen]),
        softmax(np.log(counts) - distances / 2, axis=1),
        atol=1e-12,
    )


def test_weights_count_as_rows_and_constant_columns_as_nothing():
    weights, method = 1 + np.arange(100) % 4, CentroidsMethod(delta=1.5)
    expected = method.fit(Memory(X.repeat(weights, axis=0), y.repeat(weights)))
    padded = np.column_stack([np.zeros((100, 40)), np.full(100, 0.1), X])
    found = method.fit(Memory(padded, y, weights))
    assert [feature - 41 for feature in found.chosen] == list(expected.chosen)
    rows = X[:, expected.chosen]
    np.testing.assert_allclose(
        probabilities(found.rule, rows), probabilities(expected.rule, rows), atol=1e-12
    )


def test_a_delta_that_leaves_nothing_gives_the_priors():
    with pytest.warns(DataWarning, match="leaves no feature"):
        found = CentroidsMethod(delta=99).fit(Memory(X, y))
    np.testing.assert_allclose(probabilities(found.rule, X[:1, found.chosen]), [[0.34, 0.33, 0.33]])
