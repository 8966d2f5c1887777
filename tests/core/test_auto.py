"""The automatic choice."""

import numpy as np
import pytest
from sklearn.datasets import make_circles

from ldaspark import DataWarning, InputError
from ldaspark.core.auto.leaks import warn_of_leaks
from ldaspark.core.auto.method import AutoMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.rules.decision import Decision
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.overview import Overview
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.core.validation.held_out import HeldOut
from ldaspark.core.variables import Variable, plain_variables
from tests.helpers import Memory, aggregated, blobs, errors, fit, indicators, log_loss, rare

QUICK = ["lda", "flexible", "qda"]


def choose(X, y, weights=None, groups=None, **options):
    data = Memory(X, y, weights, groups=groups)
    options = {"methods": QUICK, "group_col": None if groups is None else "g"} | options
    return AutoMethod(**options).choose(data, Overview.gather(data))


def crossing(rows):
    """Two classes that differ only in the sign of a correlation."""
    X, y = rare(rows, 0.5, gap=0, features=2)
    return np.c_[X[:, 0], 0.4 * X[:, 1] + (2 * y - 1) * X[:, 0]], y


def waves(rows):
    X = np.random.default_rng(0).uniform(-3, 3, (rows, 2))
    return X, (np.sin(2 * X[:, 0] * X[:, 1]) > 0).astype(int)


@pytest.mark.parametrize(
    ("table", "winner"),
    [
        (blobs(600, gap=0.7), "lda"),
        (make_circles(300, noise=0.02, factor=0.3, random_state=0), "flexible"),
        (crossing(400), "qda"),
        (waves(300), "kernel"),
    ],
)
def test_the_simplest_method_that_suits_wins(table, winner):
    choice = choose(*table, methods=None if winner == "kernel" else QUICK)
    assert choice.verdict.winner.method == winner
    assert choice.verdict.reason.startswith(winner)


def test_a_kernel_is_judged_with_all_the_landmarks_that_it_is_fitted_with(monkeypatch):
    monkeypatch.setattr("ldaspark.core.methods.kernel._TRIAL_LANDMARKS", 12)
    X, y = waves(3400)
    choice = choose(X[:400], y[:400], methods=["kernel"])
    on_new_rows = errors(choice.fit.rule, X[400:], y[400:]) / 3000
    estimate = choice.verdict.estimate
    assert abs(estimate.error_rate - on_new_rows) < 3 * estimate.error_rate_se


def test_flexible_cannot_win_without_its_final_where_the_classes_are_many(monkeypatch):
    monkeypatch.setattr("ldaspark.core.validation.budget._USUAL_WORK", 1)
    monkeypatch.setattr("ldaspark.core.auto.contest._curves_gain", lambda *_: False)
    X, y = make_circles(300, noise=0.02, factor=0.3, random_state=0)
    verdict = choose(X, y, methods=["lda", "flexible"]).verdict
    assert verdict.winner.method == "lda"
    assert "behind there: flexible" in verdict.reason


def test_the_choice_does_not_jump_as_two_penalties_become_one():
    X, y = blobs(20_000, 30, 4, gap=0.3)
    # A ridge of 100 needs a shrinkage of 1 at 99 rows a class, and one of 10 needs 0.5 at 18.
    for rows_a_class in (18, 22, 100, 110):
        rows = 4 * rows_a_class
        rule = choose(X[:rows], y[:rows], methods=["lda"]).fit.rule
        refined = fit(LinearMethod(refine=True, shrinkage=0.5), X[:rows], y[:rows])
        assert log_loss(rule, X, y) < 1.1 * log_loss(refined, X, y)


def test_a_winner_is_within_a_standard_error_of_the_best_and_is_fitted_on_all_rows():
    X, y = rare(30_000, 0.002)
    data = Memory(X, y)
    choice = AutoMethod(methods=["lda", "flexible"]).choose(data, Overview.gather(data))
    assert choice.fit.moments.counts.tolist() == [29_940, 60]
    assert choice.sample_rows < 20_100
    assert data.passes <= 3 + 2 * (1 + 20)  # for each finalist, its moments and its refinement
    best = log_loss(fit(LinearMethod(), X, y), X, y)
    assert choice.verdict.estimate.log_loss == pytest.approx(best, rel=0.2)
    assert log_loss(choice.fit.rule, X, y) < 1.05 * best


@pytest.mark.parametrize(
    ("methods", "tables"),
    [(["lda"], 12), pytest.param(None, 25, marks=pytest.mark.slow)],
)
def test_on_noise_the_estimate_is_that_of_guessing(methods, tables):
    estimates = []
    for seed in range(tables):
        X, y = rare(100, 0.5, gap=0, features=10, seed=seed)
        estimates.append(choose(X, y, methods=methods).verdict.estimate)
    assert np.mean([each.error_rate_se for each in estimates]) == pytest.approx(0.05, rel=0.05)
    mean = np.mean([each.error_rate for each in estimates])
    assert abs(mean - 0.5) < 3 * 0.05 / tables**0.5


def test_held_out_scores_are_those_of_refits_and_the_folds_are_stratified():
    X, y = blobs(60, gap=0.7)
    sample = draw_sample(Memory(X, y), [0, 1, 2], np.ones(3), 60, seed=0)
    decision = Decision(classes=(0, 1, 2), priors=np.ones(3) / 3)
    names = list("abcd")
    held_out = HeldOut.of(sample, names, plain_variables(names), decision, Folds(5, 0))
    rows = held_out.rows
    assert (np.bincount(3 * rows.folds + rows.codes) == 4).all()
    scores = held_out.scores_of(held_out.refits(LinearMethod().fit))
    is_held = rows.folds == 2
    refit = fit(LinearMethod(), rows.features[~is_held], rows.codes[~is_held])
    np.testing.assert_allclose(scores[is_held], refit.log_likelihoods(rows.features[is_held]))


def test_frequencies_equal_copies():
    X, y, _ = indicators(3000)
    copied, weighted = choose(X, y), choose(*aggregated(X, y))
    for first, second in zip(copied.verdict.trials, weighted.verdict.trials, strict=True):
        assert first.params == second.params and first.log_loss == pytest.approx(second.log_loss)


def test_the_estimate_follows_the_priors_and_the_costs():
    X, y = rare(40_000, 0.1, gap=1.5)
    costs = np.array([[0, 1], [3, 0]])
    choice = choose(X[:3000], y[:3000], priors="equal", costs=costs, methods=["lda"])
    rule = choice.fit.rule.with_costs(costs)
    estimate = choice.verdict.estimate
    assert rule.priors.tolist() == [0.5, 0.5]
    assert abs(errors(rule, X, y) / len(y) - estimate.error_rate) < 3 * estimate.error_rate_se
    found = costs[y, rule.decide(rule.probabilities(X))].mean()
    assert estimate.mean_cost == pytest.approx(found, rel=0.1)


def test_groups_keep_the_choice_from_trusting_near_copies():
    X, y = rare(60, 0.5, gap=0, features=8)
    groups = np.arange(60).repeat(10)
    X = X[groups] + np.random.default_rng(0).normal(0, 0.01, (600, 8))
    assert choose(X, y[groups]).verdict.estimate.error_rate < 0.1
    estimate = choose(X, y[groups], groups=groups).verdict.estimate
    assert abs(estimate.error_rate - 0.5) < 3 * estimate.error_rate_se < 0.25


def test_a_class_of_one_row_counts_as_an_error_and_is_still_fitted():
    X, y = blobs(100, 30, gap=0.8)
    y[0] = 7
    choice = choose(X, y, methods=["lda"])
    assert choice.fit.rule.classes == (0, 1, 2, 7)
    assert 0.01 <= choice.verdict.estimate.error_rate < 0.1


def test_methods_that_do_not_suit_are_passed_over():
    X, y = rare(40, 0.5, gap=30, features=1100)
    trials = choose(X, y, methods=None).verdict.trials
    failures = {trial.params["method"]: trial.failure for trial in trials}
    assert [method for method in failures if failures[method]] == ["flexible", "qda"]
    with pytest.raises(InputError, match=r"No method can be validated.*qda: 1,100 features"):
        choose(X, y, methods=["qda"])
    with pytest.raises(InputError, match="methods must be some of"):
        AutoMethod(methods=["knn"])


def test_a_column_that_gives_the_label_away_is_named():
    random = np.random.default_rng(0)
    y = np.arange(400) % 2
    nearly = np.where(np.arange(400) < 4, 1 - y, y)
    X = np.c_[random.normal(size=(400, 3)) + y[:, None] * [2, 20, 0], nearly, y, np.arange(400) < 9]
    variables = [
        *plain_variables(["honest", "number"]),
        Variable("hole", 2, flag=3),
        Variable("level", levels=tuple("abc"), indicators=(4, 5)),
    ]
    with pytest.warns(DataWarning, match="column 'number', 'hole', 'level' alone"):
        warn_of_leaks(Memory(X, y).block(), variables)
    warn_of_leaks(Memory(X[:12], y[:12]).block(), variables)
