"""Every method on tables as people have them: indicators, repeats, weights and a rare class."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import roc_auc_score

from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from tests.helpers import aggregated, blobs, errors, fit, indicators, log_loss, probabilities, rare

METHODS = {
    "lda": LinearMethod(),
    "oas": LinearMethod(shrinkage="auto"),
    "ledoit-wolf": LinearMethod(shrinkage="ledoit-wolf"),
    "selection": LinearMethod(selection="stepwise", selection_level=1.0),
    "qda": QuadraticMethod(shrinkage="auto", pooling=0.1),
    "robust lda": LinearMethod(robust=True),
    "robust qda": QuadraticMethod(robust=True),
    "kernel": KernelMethod(landmarks=100),
    "mixture": MixtureMethod(),
    "knn": NeighborsMethod(neighbors=15),
}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


def test_indicators_alone_come_near_the_best_rule_as_copies_or_counts(method):
    X, y, chance = indicators(4000)
    rule = fit(method, X, y)
    assert errors(rule, X, y) <= ((chance > 0.5) != y).sum() + 0.02 * len(y)
    assert log_loss(rule, X, y) <= -stats.bernoulli(chance).logpmf(y).mean() + 0.05
    *table, counts = aggregated(X, y)
    counted = fit(method, *table, weights=counts)
    np.testing.assert_allclose(probabilities(counted, X), probabilities(rule, X), atol=1e-7)


@pytest.mark.parametrize("as_copies", [False, True])
def test_a_multiplied_table_stays_honest_if_its_user_says_so(as_copies):
    X, y = blobs(3300, gap=0.7)
    rows = np.arange(300).repeat(30) if as_copies else np.arange(300)
    weights = None if as_copies else np.full(300, 1000)
    method = KernelMethod(landmarks=100)
    grouped = fit(replace(method, group_col="id"), X[rows], y[rows], weights=weights, groups=rows)
    plain = fit(method, X[:300], y[:300])
    assert log_loss(grouped, X[300:], y[300:]) <= log_loss(plain, X[300:], y[300:]) + 0.05


@pytest.mark.parametrize("side", [4, 6, 7, 8, 10, 14, 20])
@pytest.mark.parametrize("as_copies", [False, True])
def test_neighbours_learn_a_label_that_two_small_integers_decide(side, as_copies):
    cells = np.indices((side, side)).reshape(2, -1).T
    labels = np.random.default_rng(side).integers(0, 3, len(cells))
    rows = np.arange(len(cells)).repeat(100 if as_copies else 1)
    weights = None if as_copies else np.full(len(cells), 100)
    rule = fit(NeighborsMethod(), cells[rows], labels[rows], weights=weights)
    assert errors(rule, cells, labels) == 0


@pytest.mark.parametrize(
    "side", [4, 7, 8, 10, *(pytest.param(n, marks=pytest.mark.slow) for n in (14, 17, 20))]
)
def test_the_default_kernel_learns_a_label_that_two_small_integers_decide(side):
    cells = np.indices((side, side)).reshape(2, -1).T
    at_random = np.random.default_rng(side).integers(0, 3, len(cells))
    weighted = fit(KernelMethod(), cells, at_random, weights=np.full(len(cells), 100))
    assert errors(weighted, cells, at_random) == 0
    chessboard = cells.sum(axis=1) % 2
    copied = fit(KernelMethod(), cells.repeat(100, axis=0), chessboard.repeat(100))
    assert errors(copied, cells, chessboard) == 0


def test_relative_weights_have_no_scale(method):
    X, y = blobs(gap=0.7)
    y[:100] = 0
    weights = 1 / np.bincount(y)[y]
    expected = probabilities(fit(method, X, y, weights=weights), X)
    assert expected.max(axis=1).mean() > 0.45
    for scale in (5 / 3, 1e-60, 1e60):
        found = probabilities(fit(method, X, y, weights=weights * scale, relative=True), X)
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_equal_relative_weights_are_no_weights(method):
    X, y = blobs(gap=0.7)
    expected = probabilities(fit(method, X, y), X)
    for options in (
        {"weights": np.full(300, 1 / 60)},
        {"weights": np.full(300, 7), "relative": True},
    ):
        np.testing.assert_allclose(
            probabilities(fit(method, X, y, **options), X), expected, atol=1e-7
        )


def test_a_class_of_one_in_a_hundred_is_ranked_and_its_share_is_kept(method):
    (X, y), (new, truth) = rare(10_000), rare(20_000, seed=1)
    scores = probabilities(fit(method, X, y), new)[:, 1]
    best = special.expit(1.5 * new.sum(axis=1) - 4.5 - np.log(99))
    assert scores.mean() == pytest.approx(0.01, abs=0.003)
    found, least, guessing = (((chance - truth) ** 2).mean() for chance in (scores, best, 0.01))
    assert found < (least + guessing) / 2
    assert roc_auc_score(truth, scores) > 0.85
