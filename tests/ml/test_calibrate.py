import numpy as np
import pandas as pd
import pytest
from scipy import special

import ldaspark
from ldaspark import InputError
from ldaspark import LinearDiscriminantAnalysis as LDA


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
    assert 0 < model.calibrate(HELD).priors[2] < 1 / len(HELD)
    with pytest.raises(InputError, match="at least two of the classes"):
        model.calibrate(HELD[HELD.label == 1])
