from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ldaspark
from ldaspark import DataWarning, InputError
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark.core.validation import recalibration


def noisy_table(rows, seed, share=0.5):
    """Correlated features with heavy tails, which make most methods far too sure."""
    random = np.random.default_rng(seed)
    y = (random.random(rows) < share).astype(int)
    X = random.standard_t(3, (rows, 1)) + 0.5 * random.standard_t(3, (rows, 25)) + 1.8 * y[:, None]
    return pd.DataFrame(X).rename(columns="x{}".format).assign(label=y)


TRAIN, HELD, NEW = noisy_table(150, 0), noisy_table(800, 1), noisy_table(3000, 2)


@pytest.mark.parametrize(
    ("name", "params", "was_worse_than_guessing"),
    [
        ("QuadraticDiscriminantAnalysis", {}, True),
        ("ProjectedNeighborsClassifier", {}, True),
        ("LinearDiscriminantAnalysis", {"shrinkage": 1.0}, True),
        ("ShrunkenCentroidsClassifier", {}, True),
        ("MixtureDiscriminantAnalysis", {"subclasses": 2}, True),
        ("KernelDiscriminantAnalysis", {}, False),
        ("FlexibleDiscriminantAnalysis", {}, False),
    ],
)
def test_a_calibrated_copy_beats_guessing(tmp_path, name, params, was_worse_than_guessing):
    model = getattr(ldaspark, name)(**params).fit(TRAIN)
    before = model.evaluate(NEW).logLoss
    calibrated = model.calibrate(HELD)
    after = calibrated.evaluate(NEW).logLoss
    assert (before > np.log(2)) == was_worse_than_guessing
    assert after < min(np.log(2), before + 0.01) and model.evaluate(NEW).logLoss == before
    calibrated.save(tmp_path / "model")
    found = ldaspark.load(tmp_path / "model").predict_proba(HELD)
    assert found[:, 1].mean() == pytest.approx(HELD.label.mean(), abs=0.005)
    assert calibrated.calibrate(HELD).evaluate(NEW).logLoss == pytest.approx(after)


def test_a_linear_rule_stays_linear_and_takes_the_shares_of_the_new_rows():
    from sklearn.linear_model import LogisticRegression

    model = LDA(shrinkage=1.0).fit(TRAIN)
    held = noisy_table(5000, 3, share=0.1)
    calibrated = model.calibrate(held)
    X = NEW.drop(columns="label").to_numpy()
    found = np.stack(calibrated.transform(NEW).probability)
    functions = X @ calibrated.coefficientMatrix.T + calibrated.interceptVector
    np.testing.assert_allclose(special.softmax(functions, axis=1), found, atol=1e-10)
    assert (
        (X @ calibrated.fisherDirection > calibrated.fisherThreshold) == (found[:, 1] > 0.5)
    ).all()

    scores = held.drop(columns="label").to_numpy() @ model.fisherDirection
    platt = LogisticRegression(C=1e9).fit(scores[:, None], held.label)
    expected = platt.predict_proba((X @ model.fisherDirection)[:, None])
    np.testing.assert_allclose(found, expected, atol=0.005)


def test_a_class_that_the_rows_lack_stays_possible_and_one_class_is_refused():
    model = LDA().fit(TRAIN.assign(label=np.arange(150) % 3))
    with pytest.warns(DataWarning, match="no rows of 2"):
        assert model.calibrate(HELD).priors[2] == pytest.approx(1 / 3)
    with pytest.raises(InputError, match="at least two of the classes"):
        model.calibrate(HELD[HELD.label == 1])


ignoring_warnings = pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
ESTIMATORS = {
    "linear": LDA(),
    "given priors": LDA(priors=[0.2, 0.2, 0.6]),
    "quadratic": ldaspark.QuadraticDiscriminantAnalysis(),
    "neighbours": ldaspark.ProjectedNeighborsClassifier(neighbors=25),
    "centroids": ldaspark.ShrunkenCentroidsClassifier(),
    "mixture": ldaspark.MixtureDiscriminantAnalysis(subclasses=2),
    "kernel": ldaspark.KernelDiscriminantAnalysis(),
    "flexible": ldaspark.FlexibleDiscriminantAnalysis(),
    "auto": ldaspark.AutoDiscriminantAnalysis(),
}
MODELS = [*ESTIMATORS, "calibrated"]


def blob_table(sizes, seed, gap=1.4):
    """Gaussian classes, each on an axis of its own. By default a quarter of the rows are missed."""
    y = np.repeat(range(len(sizes)), sizes)
    X = np.random.default_rng(seed).normal(size=(len(y), 3)) + gap * np.eye(3)[y]
    return pd.DataFrame(X).rename(columns="x{}".format).assign(label=y)


BLOBS = blob_table([600, 600, 600], 1)


@cache
def blob_model(name):
    if name == "calibrated":
        return blob_model("quadratic").calibrate(blob_table([100, 100, 100], 2, gap=0.9))
    return ESTIMATORS[name].fit(blob_table([80, 60, 40], 0))


def probabilities(model, table=BLOBS):
    return np.stack(model.transform(table).probability)


def log_loss(model, table=BLOBS):
    own = probabilities(model, table)[np.arange(len(table)), table.label]
    return -np.log(np.maximum(own, 1e-3)).mean()  # votes can be 0


def recall(model, label, table=BLOBS):
    return (model.transform(table[table.label == label]).prediction == label).mean()


def slope(model):
    return np.linalg.norm(model.coefficientMatrix[1] - model.coefficientMatrix[0])


@pytest.mark.parametrize("name", MODELS)
def test_a_class_with_no_rows_keeps_its_prior_and_its_recall(name):
    model = blob_model(name)
    with pytest.warns(DataWarning, match="no rows of 2"):
        calibrated = model.calibrate(blob_table([200, 300, 0], 3))
    rest = 1 - model.priors[2]
    assert calibrated.priors == pytest.approx([0.4 * rest, 0.6 * rest, 1 - rest])
    assert recall(calibrated, 2) == pytest.approx(recall(model, 2), abs=0.1)


@pytest.mark.parametrize("name", ["quadratic", "neighbours", "centroids"])
def test_a_rare_class_with_no_rows_keeps_its_recall_while_the_scores_are_softened(name):
    def table(sizes, seed):
        random = np.random.default_rng(seed)
        y = np.repeat(range(3), sizes)
        X = random.standard_t(3, (len(y), 1)) + 0.5 * random.standard_t(3, (len(y), 15))
        return pd.DataFrame(X + 1.8 * y[:, None]).rename(columns="x{}".format).assign(label=y)

    model = ESTIMATORS[name].fit(table([150, 60, 30], 0))
    with pytest.warns(DataWarning, match="no rows of 2"):
        calibrated = model.calibrate(table([600, 240, 0], 1))
    new = table([1500, 600, 300], 2)
    assert recall(calibrated, 2, new) == pytest.approx(recall(model, 2, new), abs=0.2)


def test_a_common_class_with_no_rows_gains_no_ground_while_the_scores_are_softened():
    model = LDA(priors=[0.1, 0.1, 0.8]).fit(BLOBS)
    with pytest.warns(DataWarning, match="no rows of 2"):
        calibrated = model.calibrate(blob_table([1000, 1000, 0], 3, gap=0.7))
    assert slope(calibrated) < 0.7 * slope(model)  # the gap is halved
    is_same = calibrated.transform(BLOBS).prediction == model.transform(BLOBS).prediction
    assert is_same.mean() > 0.95


def test_the_classes_that_have_rows_are_calibrated_among_themselves():
    from sklearn.linear_model import LogisticRegression

    model = blob_model("linear")
    held = blob_table([2000, 1000, 0], 3, gap=0.7)
    with pytest.warns(DataWarning, match="no rows of 2"):
        found = probabilities(model.calibrate(held), held)
    before = probabilities(model, held)
    log_odds = np.log(before[:, [1]] / before[:, [0]])
    expected = LogisticRegression(C=1e9).fit(log_odds, held.label).predict_proba(log_odds)
    np.testing.assert_allclose(found[:, 1] / (1 - found[:, 2]), expected[:, 1], atol=0.005)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("has_gross_error", [False, True])
def test_few_rows_do_little_harm_and_are_warned_of(name, has_gross_error):
    model = blob_model(name)
    before = log_loss(model)
    for size in (1, 2, 3, 10):
        held = blob_table([size] * 3, size)
        if has_gross_error:
            held.loc[0, "x1"] = 200
        with pytest.warns(DataWarning, match="few rows of 0, 1, 2"):
            calibrated = model.calibrate(held)
        assert log_loss(calibrated) < before + 0.1


@ignoring_warnings
@pytest.mark.parametrize("name", MODELS)
def test_one_row_a_class_leaves_the_probabilities_nearly_as_they_were(name):
    model = blob_model(name)
    calibrated = model.calibrate(blob_table([1, 1, 1], 4))
    assert np.abs(probabilities(calibrated) - probabilities(model)).mean() < 0.02


@pytest.mark.parametrize("has_gross_error", [False, True])
def test_rows_that_the_model_separates_say_little_of_how_sure_it_should_be(has_gross_error):
    model = LDA().fit(blob_table([100, 100], 0, gap=3))
    held = blob_table([40, 40], 1, gap=4.5)
    assert (model.transform(held).prediction == held.label).all()
    if has_gross_error:
        held.loc[0, "x1"] = 200
    with pytest.warns(DataWarning, match="hardly errs"):
        calibrated = model.calibrate(held)
    assert slope(calibrated) == pytest.approx(slope(model), rel=0.1)


def test_separable_rows_sharpen_a_model_that_is_unsure_of_them_only_if_they_are_many():
    model = LDA().fit(blob_table([500, 500], 0, gap=0.2))
    new = blob_table([500, 500], 1, gap=5)
    assert log_loss(model.calibrate(blob_table([60, 60], 2, gap=5)), new) < log_loss(model, new) / 4
    with pytest.warns(DataWarning, match="few rows"):
        calibrated = model.calibrate(blob_table([3, 3], 2, gap=5))
    assert slope(calibrated) == pytest.approx(slope(model), rel=0.2)


@ignoring_warnings
def test_the_scores_move_smoothly_to_the_full_calibration_as_the_rows_grow():
    from sklearn.linear_model import LogisticRegression

    model = LDA(weightCol="w", weightKind="frequency")
    # In the first the rows are enough last, and in the second the errors.
    for gap, most_rows in ((0.7, 60), (2.0, 150)):
        fitted = model.fit(blob_table([300, 100], 0, gap=3).assign(w=1))
        held = blob_table([100, 100], 1, gap)
        sizes = np.linspace(0.5, most_rows, 100)
        slopes = [slope(fitted.calibrate(held.assign(w=size / 100))) for size in sizes]
        scores = held.drop(columns="label") @ np.diff(fitted.coefficientMatrix, axis=0).T
        factor = LogisticRegression(C=1e9).fit(scores.to_numpy(), held.label).coef_.item()
        way = (np.array(slopes) / slope(fitted) - 1) / (factor - 1)
        assert way[[0, -1]] == pytest.approx([0, 1], abs=0.03)
        assert np.abs(np.diff(way)).max() < 0.05


@ignoring_warnings
@pytest.mark.parametrize("rows_a_class", [3, 10, 29, 31])
def test_many_small_classes_together_tell_how_sure_the_model_should_be(rows_a_class):
    centres = np.random.default_rng(0).normal(size=(60, 20))

    def table(size, spread, seed):
        y = np.repeat(range(len(centres)), size)
        X = centres[y] + np.random.default_rng(seed).normal(0, spread, (len(y), 20))
        return pd.DataFrame(X).assign(label=y)

    model = LDA().fit(table(30, 0.15, 1))  # new rows spread ten times as far
    new = table(50, 1.5, 2)
    scored = model.calibrate(table(rows_a_class, 1.5, 3)).transform(new)
    sureness = np.stack(scored.probability).max(axis=1)
    assert sureness.mean() == pytest.approx((scored.prediction == new.label).mean(), abs=0.1)


@ignoring_warnings
def test_a_class_leaves_its_place_smoothly_as_its_rows_grow():
    model = blob_model("linear")
    held = blob_table([300, 300, 40], 3)
    models = [model.calibrate(held[:size]) for size in range(600, 641)]
    priors = [each.priors[2] for each in models]
    assert [priors[0], priors[-1]] == pytest.approx([40 / 180, 40 / 640])
    assert np.abs(np.diff(priors)).max() < 0.02
    assert np.abs(np.diff([recall(each, 2) for each in models])).max() < 0.1


@ignoring_warnings
def test_weights_are_evidence_only_if_they_count_rows():
    def calibrated(held, kind):
        model = LDA(weightCol="w", weightKind=kind).fit(blob_table([80, 60, 40], 0).assign(w=1))
        return probabilities(model.calibrate(held))

    held = blob_table([3, 3, 3], 5)
    copies = calibrated(pd.concat([held] * 4), "frequency")
    np.testing.assert_allclose(calibrated(held.assign(w=4), "frequency"), copies)
    once = calibrated(held, "frequency")
    np.testing.assert_allclose(calibrated(held.assign(w=1000), "relative"), once)

    # One row of each class has nearly all the weight.
    lopsided = blob_table([50, 50, 50], 5).assign(w=np.tile([1e4] + [1] * 49, 3))
    before = probabilities(blob_model("linear"))
    assert np.abs(calibrated(lopsided, "relative") - before).mean() < 0.02


@ignoring_warnings
@pytest.mark.parametrize("priors", [[1, 1, 0], [0, 1, 1], [0, 0, 1]])
def test_priors_of_zero_give_finite_probabilities(priors):
    model = LDA(priors=priors).fit(BLOBS)
    calibrated = model.calibrate(blob_table([10, 50, 0], 3))
    assert calibrated.priors[2] == pytest.approx(model.priors[2])
    np.testing.assert_allclose(probabilities(calibrated).sum(axis=1), 1)


def test_the_rows_of_the_table_count_where_the_sample_has_few(monkeypatch):
    monkeypatch.setattr(recalibration, "_MOST_ROWS", 30)  # ten a class, as with 200 classes
    calibrated = blob_model("linear").calibrate(blob_table([100, 100, 200], 3))
    assert calibrated.priors == pytest.approx([0.25, 0.25, 0.5])
