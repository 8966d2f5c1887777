import numpy as np
import pytest
from sklearn import metrics

from ldaspark import DataWarning, InputError
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.core.sampling.folds import Folds, fold_shares
from ldaspark.core.sampling.keys import mix
from ldaspark.core.validation.tuning import Candidate, cross_validate
from tests.helpers import (
    Memory,
    aggregated,
    blobs,
    errors,
    fit,
    indicators,
    predictions,
    probabilities,
    rare,
)

GRIDS = [
    [LinearMethod(shrinkage=s, classifier_rank=r) for s in (0.0, 0.5, "auto") for r in (1, 3)],
    [QuadraticMethod(pooling=p, shrinkage=s, priors="equal") for p in (0, 0.6) for s in (0, 0.2)],
]


def tune(data, methods, folds=4, metric="error", costs=None, seed=7):
    candidates = [Candidate({}, method, costs) for method in methods]
    return cross_validate(data, candidates, Folds(folds, seed), metric, costs)


@pytest.mark.parametrize("methods", GRIDS)
@pytest.mark.parametrize("metric", ["error", "log-loss", "balanced-error", "cost"])
def test_two_passes_equal_explicit_refits(methods, metric):
    X, y = blobs(400, 6, 4, gap=0.6)
    random = np.random.default_rng(0)
    weights, folds = random.uniform(0.2, 3, 400) * (1 + y), random.integers(0, 4, 400)
    costs = (1 - np.eye(4)) * [[1], [2], [5], [0.5]]
    data = Memory(X, y, weights, folds=folds)
    moments, trials, best = tune(data, methods, metric=metric, costs=costs.tolist())
    assert data.passes == 2 and moments.total == pytest.approx(weights.sum())

    figures, held = [], [folds == fold for fold in range(4)]
    for method, trial in zip(methods, trials, strict=True):
        chances = np.empty((400, 4))
        for h in held:
            chances[h] = probabilities(fit(method, X[~h], y[~h], weights=weights[~h]), X[h])
        said = (chances @ costs).argmin(axis=1)
        expected = {
            "error": np.average(said != y, weights=weights),
            "log-loss": metrics.log_loss(y, chances, sample_weight=weights),
            "balanced-error": 1 - metrics.balanced_accuracy_score(y, said, sample_weight=weights),
            "cost": np.average(costs[y, said], weights=weights),
        }
        found = [trial.error_rate, trial.log_loss, trial.balanced_error, trial.mean_cost]
        np.testing.assert_allclose(found, list(expected.values()), 1e-10)
        rates = [np.average((said != y)[h], weights=weights[h]) for h in held]
        assert trial.error_rate_se == pytest.approx(np.std(rates, ddof=1) / 2)
        figures.append(expected[metric])
    assert figures[best] == pytest.approx(min(figures)) and np.ptp(figures) > 0.01
    assert trials[best].auc is None


def test_the_auc_is_pooled_over_the_folds_and_the_largest_wins():
    X, y = blobs(400, 6, 2, gap=0.3)
    X[:, 1] += 5 * X[:, 0]
    folds, methods = np.arange(400) // 100, [LinearMethod(shrinkage=1.0), LinearMethod()]
    _, trials, best = tune(Memory(X, y, folds=folds), methods, metric="auc")
    for method, trial in zip(methods, trials, strict=True):
        rules = (fit(method, X[folds != f], y[folds != f]) for f in range(4))
        scores = np.vstack([probabilities(r, X[folds == f]) for f, r in enumerate(rules)])
        assert trial.auc == pytest.approx(metrics.roc_auc_score(y, scores[:, 1]))
    assert trials[best].auc > trials[1 - best].auc
    with pytest.raises(InputError, match="two classes, not 3"):
        tune(Memory(*blobs()), methods, metric="auc")


def test_with_a_rare_class_the_least_cost_is_not_the_least_error():
    X, y = rare(20_000, 0.02, gap=2.0)
    methods, costs = [LinearMethod(priors=[1e6, 1]), LinearMethod()], [[0, 1], [20, 0]]
    assert [tune(Memory(X, y), methods, 4, m, costs)[2] for m in ("error", "cost")] == [0, 1]


@pytest.mark.parametrize("rows", [2000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_rows_are_dealt_out_as_random_folds_would(rows, seed):
    X, y, _ = indicators(rows)
    shuffled = np.random.default_rng(seed).integers(0, 4, rows)
    expected = tune(Memory(X, y, folds=shuffled), [LinearMethod()])[1][0]
    tables = Memory(X, y, partitions=1), Memory(X, y, partitions=50), Memory(*aggregated(X, y))
    first, *others = (tune(table, [LinearMethod()], seed=seed)[1][0] for table in tables)
    assert first.error_rate == pytest.approx(expected.error_rate, abs=0.01)
    assert first.log_loss == pytest.approx(expected.log_loss, abs=0.01)
    for other in others:
        assert (other.error_rate, other.log_loss) == pytest.approx(
            (first.error_rate, first.log_loss)
        )


def test_a_common_row_among_very_many_different_ones_is_dealt_out_too():
    X, y = blobs(400_000, 1, 2, gap=0.0)
    X[::4], y[::4] = 4.0, np.arange(100_000) % 10 < 7
    trial = tune(Memory(X, y, partitions=1), [LinearMethod()])[1][0]
    assert trial.error_rate == pytest.approx(
        errors(fit(LinearMethod(), X, y), X, y) / len(y), abs=0.005
    )


def test_repeated_rows_with_relative_weights_have_no_scale():
    X, y, _ = indicators(2000)
    weights = np.where(y, 0.7, 0.3)
    first, second = (tune(Memory(X, y, weights * c), [LinearMethod()])[1][0] for c in (1e-4, 77.7))
    wrong = predictions(fit(LinearMethod(), X, y, weights=weights), X) != y
    assert first.error_rate == pytest.approx(np.average(wrong, weights=weights), abs=0.02)
    assert first.log_loss == pytest.approx(second.log_loss)


@pytest.mark.parametrize("copies", [1, 3, 1000])
def test_copies_fall_into_folds_with_the_multinomials_mean_and_variance(copies):
    keys = mix(np.arange(20_000, dtype=np.uint64))
    counts = fold_shares(keys, np.full(20_000, copies), 5) * copies
    np.testing.assert_allclose(counts.sum(axis=1), copies)
    np.testing.assert_allclose(counts.mean(axis=0), copies / 5, 0.05)
    np.testing.assert_allclose(counts.var(axis=0), copies * 0.2 * 0.8, 0.15)


@pytest.mark.parametrize(("rows", "passes"), [(4000, 3), (18_000, 2)])
def test_large_classes_of_distinct_rows_take_two_passes_and_others_three(rows, passes):
    data = Memory(*blobs(rows))
    tune(data, GRIDS[1])
    assert data.passes == passes


@pytest.mark.parametrize("seed", range(3))
def test_no_small_class_is_held_out_whole(seed):
    trial = tune(Memory(*blobs(90, 4, 30, gap=100)), [LinearMethod()], 3, seed=seed)[1][0]
    assert trial.error_rate == 0


@pytest.mark.slow
def test_the_auc_of_noise_is_a_half():
    tables = (Memory(*blobs(60, 4, 2, seed, gap=0)) for seed in range(100))
    areas = [tune(table, [LinearMethod()], 5, "auc")[1][0].auc for table in tables]
    assert np.mean(areas) == pytest.approx(0.5, abs=0.03)  # three standard errors


def test_the_auc_of_one_class_among_several():
    X, y = blobs(400, gap=0.4)
    folds = np.arange(400) // 100
    candidates = [Candidate({}, LinearMethod())]
    trial = cross_validate(Memory(X, y, folds=folds), candidates, Folds(4, 0), "auc", None, 0)[1][0]
    rules = [fit(LinearMethod(), X[folds != fold], y[folds != fold]) for fold in range(4)]
    scores = np.vstack([probabilities(rules[fold], X[folds == fold]) for fold in range(4)])
    assert trial.auc == pytest.approx(metrics.roc_auc_score(y == 0, scores[:, 0]))


def test_folds_ignore_partitions_and_order():
    X, y = blobs(gap=0.6)
    first, second = (
        [trial.error_rate for trial in tune(data, GRIDS[1])[1]]
        for data in (Memory(X, y, partitions=1), Memory(X[::-1], y[::-1], partitions=40))
    )
    assert first == second


def test_a_class_within_one_fold_is_counted_as_wrong():
    X, y = blobs(gap=20)
    X[0], y[0] = 99.0, 9
    trials = tune(Memory(X, y), [LinearMethod(priors=[1, 1, 1, 1])])[1]
    assert trials[0].error_rate == 1 / 300


def test_a_candidate_that_cannot_be_fitted_is_reported_and_passed_over():
    data = Memory(*blobs(24, 8))
    with pytest.warns(DataWarning, match="singular"):
        _, trials, best = tune(data, [QuadraticMethod(), QuadraticMethod(pooling=0.5)])
    assert best == 1 and "singular" in trials[0].failure
    with pytest.raises(InputError, match="No candidate"):
        tune(data, [QuadraticMethod()])


@pytest.mark.parametrize(
    ("fold", "message"),
    [(0.0, "one fold"), (0.5, "integers from 0"), (-1, "to 99, not -1"), (100, "not 100")],
)
def test_a_bad_fold_column_is_refused(fold, message):
    with pytest.raises(InputError, match=message):
        tune(Memory(*blobs(), folds=np.full(300, fold)), GRIDS[1])
