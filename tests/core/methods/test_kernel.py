from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize, special
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics.pairwise import pairwise_kernels

from ldaspark import InputError
from ldaspark.core.bases.kernel_map import centres_and_scales, k_means_step
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.solve.ridge import RidgePath
from ldaspark.core.validation.calibration import calibrate
from ldaspark.core.validation.ridge_choice import by_folds
from tests.helpers import (
    Memory,
    assert_equal_up_to_sign,
    blobs,
    errors,
    fit,
    log_loss,
    probabilities,
    rare,
)


@pytest.mark.parametrize(("kernel", "metric"), [("rbf", "rbf"), ("polynomial", "poly")])
@pytest.mark.parametrize("classes", [2, 3])
def test_with_every_row_a_landmark_it_is_the_exact_solution(kernel, metric, classes):
    X, y = blobs(90, 6, classes, gap=0.7)
    Z = (X - X[:60].mean(axis=0)) / X[:60].std(axis=0, ddof=1)
    K = pairwise_kernels(Z, Z[:60], metric=metric, gamma=0.3)
    gram, same = K[:60], (y[:60, None] == y[:60]) / (60 / classes)
    within = gram @ (np.eye(60) - same) @ gram + 0.05 * np.diag(gram).mean() * gram
    values, vectors = linalg.eigh(gram @ (same - 1 / 60) @ gram, within)
    expected = (K - gram.mean(axis=0)) @ vectors[:, :-classes:-1] * np.sqrt(60 - classes)

    rule = fit(KernelMethod(kernel=kernel, gamma=0.3, ridge=0.05), X[:60], y[:60])
    np.testing.assert_allclose(rule.linear.eigenvalues, values[:-classes:-1], rtol=1e-7)
    assert_equal_up_to_sign(rule.project(X), expected, 1e-6)


def test_the_linear_kernel_without_a_ridge_is_lda():
    X, y = blobs(gap=0.7)
    rule = fit(KernelMethod(kernel="linear", landmarks=20, ridge=1e-10), X, y)
    expected = probabilities(fit(LinearMethod(), X, y), X)
    np.testing.assert_allclose(probabilities(rule, X), expected, atol=1e-8)


def xor():
    random = np.random.default_rng(0)
    corners = random.integers(0, 2, (3000, 2))
    return corners + random.normal(0, 0.15, corners.shape), corners.sum(axis=1) % 2


@pytest.mark.parametrize(
    "make", [xor, lambda: make_circles(3000, noise=0.08, factor=0.5, random_state=0)]
)
def test_curved_boundaries_need_no_tuning(make):
    X, y = make()
    assert errors(fit(KernelMethod(), X[:2000], y[:2000]), X[2000:], y[2000:]) <= 10
    assert errors(fit(LinearMethod(), X[:2000], y[:2000]), X[2000:], y[2000:]) > 250


def test_the_seed_chooses_the_landmarks():
    first, second = (
        fit(KernelMethod(landmarks=31, seed=s), *blobs()).map.landmarks for s in (1, 2)
    )
    assert first.shape == (31, 4) and not np.allclose(first, second)


def test_the_shortcut_equals_refits_without_each_row():
    X, y = blobs(45, gap=0.7)
    data = Memory(X, y)
    kernel_map = fit(KernelMethod(), X, y).map
    mapped = kernel_map(X)
    path = RidgePath(kernel_map.penalty(), moments_of([Memory(mapped, y).block()]))
    found = special.softmax(path.scores_without(path.points(mapped), y, np.ones(45), 0.2), axis=1)
    for row in range(0, 45, 4):
        rest, labels = np.delete(mapped, row, axis=0), np.delete(data.y, row)
        means = np.array([rest[labels == c].mean(axis=0) for c in range(3)])
        within = (rest - means[labels]).T @ (rest - means[labels])
        covariance = (within + 0.2 * kernel_map.of_standardised(kernel_map.landmarks)) / (44 - 3)
        gaps = mapped[row] - means
        expected = special.softmax(-(gaps * np.linalg.solve(covariance, gaps.T).T).sum(axis=1) / 2)
        np.testing.assert_allclose(found[row], expected, atol=1e-6)


@pytest.mark.parametrize("ridge", [None, 0.03])
def test_probabilities_are_honest_on_few_noisy_rows_and_a_given_ridge_is_kept(ridge):
    X, y = rare(4300, 0.5, gap=1.0, features=9)
    data = Memory(X[:300], y[:300])
    rule, best = KernelMethod(ridge=ridge).fit(data).rule, fit(LinearMethod(), X, y)
    assert log_loss(rule, X[300:], y[300:]) < log_loss(best, X[300:], y[300:]) + (
        0.1 if ridge else 0.04
    )
    assert data.passes == 3 and (rule.ridge == ridge if ridge else rule.ridge > 1)


def test_calibration_recovers_a_known_distortion_and_leaves_true_scores_alone():
    X, y = rare(40_000, 0.1, gap=2.0, features=1)
    true, rows = -((X - [0, 2]) ** 2) / 2, Memory(X, y).block()
    draws, counts = np.ones(len(y)), np.bincount(y)
    assert calibrate(true, rows, draws, counts).calibration.offsets is None
    found = calibrate(7 * true + [0, 3.5], rows, draws, counts)
    assert (found.calibration.sharpness, np.diff(found.calibration.offsets)[0]) == pytest.approx(
        (1 / 7, -0.5), rel=0.1
    )
    chances = special.softmax(true + np.log(counts), axis=1)
    assert found.loss == pytest.approx(
        ((chances - np.eye(2)[y]) ** 2).sum(axis=1).mean(), rel=0.005
    )


@pytest.mark.parametrize("place", [[0.5, 2], [50, 50]])
def test_a_class_that_is_one_row_a_million_times_takes_nothing_from_the_others(place):
    X, y = make_moons(6000, noise=0.17, random_state=0)
    method, weights = KernelMethod(landmarks=200), np.r_[np.ones(2000), 1e6]
    rule = fit(method, np.vstack([X[:2000], place]), np.r_[y[:2000], 2], weights=weights)
    alone = errors(fit(method, X[:2000], y[:2000]), X[2000:], y[2000:])
    assert len(np.unique(rule.map.landmarks, axis=0)) == 200
    assert errors(rule, X[2000:], y[2000:]) < 1.25 * alone


MOONS = make_moons(5000, noise=0.2, random_state=0)


def moon_error(extra, labels):
    X, y = MOONS
    rule = fit(KernelMethod(landmarks=200), np.vstack([X[:1000], extra]), np.r_[y[:1000], labels])
    return errors(rule, X[1000:], y[1000:]) / 4000


@pytest.mark.parametrize("jitter", [0, 1e-6])
@pytest.mark.parametrize(
    "rows", [1, 30, 1000, 1001, *(pytest.param(n, marks=pytest.mark.slow) for n in (10**4, 10**5))]
)
def test_a_far_class_of_any_size_leaves_the_others_as_they_were(rows, jitter):
    extra = -9999 + jitter * np.random.default_rng(0).normal(size=(rows, 2))
    assert moon_error(extra, [2] * rows) < moon_error(extra[:0], []) + 0.01


@pytest.mark.parametrize(("rows", "label"), [(1, 0), (100, 0), (500, 2)])
def test_far_rows_do_no_harm_at_any_distance(rows, label):
    alone = moon_error(np.zeros((0, 2)), [])
    for distance in (4, 8, 15, 50, 9999):
        assert moon_error(np.full((rows, 2), -distance), [label] * rows) < 1.5 * alone


def test_the_scale_is_the_standard_deviation_unless_that_is_far_from_the_classes_own():
    y = np.arange(2000) % 2
    noise = np.random.default_rng(0).normal(size=(2000, 5)) * [1, 3, 1, 0, 1]
    X = noise + np.outer(y, [2, 100, 0, 5, 0])
    X[0, 2] = 1e6
    X[y == 1, 4] = 0
    weights = np.where(y, 1e4, 1)
    block = Memory(X, y).block()
    centres, scales = centres_and_scales(moments_of([block]), block)
    np.testing.assert_allclose(scales[[0, 3]], X.std(axis=0, ddof=1)[[0, 3]])
    np.testing.assert_allclose(scales[[1, 2]], [6, 2], rtol=0.05)
    np.testing.assert_allclose(centres[:2], X.mean(axis=0)[:2])
    assert abs(centres[2]) < 5
    heavy = Memory(X, y, weights).block()
    assert centres_and_scales(moments_of([heavy]), heavy)[1][4] == pytest.approx(
        0.5**0.5 / 2, rel=0.05
    )


def speakers(count, seed):
    """Twenty near copies of each speaker, whose class has little to do with the features."""
    X, y = rare(count, 0.5, gap=1.0, seed=seed)
    groups = np.arange(count).repeat(20)
    noise = np.random.default_rng(seed).normal(0, 0.03, (len(groups), 4))
    return X[groups] + noise, y[groups], groups


def test_groups_keep_the_validation_from_trusting_near_copies():
    X, y, groups = speakers(80, seed=0)
    new = speakers(500, seed=1)[:2]
    method = KernelMethod(landmarks=150)
    grouped = fit(replace(method, group_col="speaker"), X, y, groups=groups)
    assert log_loss(grouped, *new) < np.log(2) < 1.5 < log_loss(fit(method, X, y), *new)
    for bad, message in ((0 * groups, "in one group"), (y, "Each class lies in one group")):
        with pytest.raises(InputError, match=message):
            fit(replace(method, group_col="speaker"), X, y, groups=bad)


def test_scores_by_folds_equal_refits_without_each_fold():
    X, y = blobs(60, gap=0.7)
    data = Memory(X, y, groups=np.arange(60) // 6)
    kernel_map = fit(KernelMethod(landmarks=20), X, y).map
    folds = Folds(5, 0, by_group=True).planned_for(data)
    pieces = dict(folds.deal(data.block()))
    by_fold = {
        fold: moments_of([replace(rows, features=kernel_map(rows.features))])
        for fold, rows in pieces.items()
    }
    whole = moments_of([Memory(kernel_map(X), y).block()])
    moments = FoldMoments(whole, by_fold, folds)
    found = by_folds(kernel_map.penalty(), moments, data.block(), kernel_map(X))(0.2)
    for rows in pieces.values():
        held = np.isin(data.groups, rows.groups)
        rest = kernel_map(X[~held])
        means = np.array([rest[y[~held] == label].mean(axis=0) for label in range(3)])
        within = (rest - means[y[~held]]).T @ (rest - means[y[~held]])
        covariance = (within + 0.2 * kernel_map.of_standardised(kernel_map.landmarks)) / (48 - 3)
        gaps = kernel_map(X[held])[:, None] - means
        expected = -(gaps @ np.linalg.inv(covariance) * gaps).sum(axis=2) / 2
        np.testing.assert_allclose(found[held], expected, rtol=1e-6)


def test_calibration_sets_in_gradually():
    X, y = rare(400, 0.5, gap=2.0, features=1)
    rows = Memory(X, y).block()
    results = []
    for factor in np.linspace(1, 2.5, 76):
        found = calibrate(factor * -((X - [0, 2]) ** 2) / 2, rows, np.ones(400), np.bincount(y))
        results.append(factor * found.calibration.sharpness)
    assert max(results) > 1.2 and results[-1] == pytest.approx(1, abs=0.2)
    assert np.abs(np.diff(results)).max() < 0.5 * (max(results) - results[-1])


def test_calibration_maximises_the_likelihood_under_its_priors():
    X, y = rare(120, 0.25, gap=2.0, features=1)
    scores = -6 * (X - [0, 2]) ** 2 + [0, 9]
    found = calibrate(scores, Memory(X, y).block(), np.ones(120), np.bincount(y)).calibration
    margins = np.abs(scores[:, 1] - scores[:, 0])
    margin = np.quantile(
        np.r_[margins[y == 0], margins[y == 1].repeat(3)], 0.5, method="inverted_cdf"
    )

    def loss(point):
        logs = special.log_softmax(point[0] * scores + point[1:] + np.log([0.75, 0.25]), axis=1)
        prior = (point[0] * margin / 30) ** 2 + (point[1:] ** 2).sum() / 4
        return prior / 2 - logs[np.arange(120), y].sum()

    best = optimize.minimize(loss, [0.1, 0, 0]).x
    np.testing.assert_allclose([found.sharpness, *found.offsets], best, atol=1e-3)


def test_a_centre_is_the_mean_of_the_rows_that_are_nearest_to_its_start():
    rows = Memory([[0], [10], [1], [9]], [0] * 4, [1, 1, 3, 1]).block()
    assert k_means_step(rows, rows.features[:2]).tolist() == [[0.75], [9.5]]
    assert (k_means_step(rows, rows.features) == rows.features).all()


@pytest.mark.parametrize("rows", [1000, pytest.param(8000, marks=pytest.mark.slow)])
def test_the_landmarks_do_not_tell_the_validation_a_rows_class(rows):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(2 * rows, 30)), random.integers(0, 2, 2 * rows)
    rule = fit(KernelMethod(landmarks=rows // 4 if rows < 5000 else 1000), X[:rows], y[:rows])
    assert log_loss(rule, X[rows:], y[rows:]) < np.log(2) + 0.01


def test_only_a_default_kernel_narrows_and_only_where_that_pays():
    cells = np.indices((9, 9)).reshape(2, -1).T
    chessboard = Memory(cells, cells.sum(axis=1) % 2, np.full(81, 100))
    assert KernelMethod().fit(chessboard).rule.map.gamma in (3, 12)
    assert chessboard.passes == 4
    assert KernelMethod(gamma=0.75).fit(chessboard).rule.map.gamma == 0.75
    assert KernelMethod(ridge=1e-3).fit(chessboard).rule.map.gamma == 0.75
    halves = Memory(cells, cells[:, 0] > 3, np.full(81, 100))
    assert KernelMethod().fit(halves).rule.map.gamma == 0.75 and halves.passes == 3


@pytest.mark.parametrize("classes", [40, 200])
def test_offsets_are_not_fitted_to_the_noise_of_many_classes(classes):
    random = np.random.default_rng(0)
    means = random.normal(0, 1.5, (classes, 10))
    y = np.arange(10 * max(classes, 100)) % classes
    X = random.normal(means[y])
    true = X @ means.T - (means**2).sum(axis=1) / 2
    rows, draws, counts = Memory(X, y).block(), np.ones(len(y)), np.bincount(y)
    assert calibrate(3 * true, rows, draws, counts).calibration.offsets.std() < 0.3
    biases = np.linspace(-3, 3, classes)
    found = calibrate(true + biases, rows, draws, counts).calibration
    assert np.corrcoef(found.offsets, biases)[0, 1] < -0.85
