"""The automatic choice judges the model that it delivers, at sizes where a sample would mislead."""

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

from ldaspark import AutoDiscriminantAnalysis as Auto
from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import QuadraticDiscriminantAnalysis as QDA
from tests.helpers import real_path

pytestmark = pytest.mark.slow


def spectra(rows, width, seed):
    """Broad noise, and in one class a narrow peak."""
    random = np.random.default_rng(seed)
    at = np.linspace(0, 1, width)
    label = np.arange(rows) % 2
    broad = np.exp(-(((at - np.linspace(0, 1, 12)[:, None]) / 0.15) ** 2))
    X = 5 * random.normal(size=(rows, 12)) @ broad + random.normal(0, 0.02, (rows, width))
    X += np.outer(label, 0.4 * np.exp(-(((at - 0.4) / 0.005) ** 2)))
    return pd.DataFrame({"features": list(X), "label": label})


@pytest.mark.parametrize("width", [1000, 1001, 3000])
def test_the_width_removes_no_candidate_that_matters(width):
    train, test = spectra(150, width, 0), spectra(500, width, 1)
    assert LDA(shrinkage=0.001).fit(train).evaluate(test).errors == 0
    assert Auto().fit(train).evaluate(test).errors == 0


def wider_class(rows, share, seed):
    random = np.random.default_rng(seed)
    label = (np.arange(rows) % round(1 / share) == 0) * 1
    X = random.normal(size=(rows, 5))
    X[:, 0] *= 1 + 2 * label
    X[:, 1] += 0.5 * label
    return pd.DataFrame(X).assign(label=label)


@pytest.mark.parametrize("share", [0.01, 0.0005])
def test_a_rare_class_counts_as_it_should(share):
    train, test = wider_class(300_000, share, 0), wider_class(40_000, 0.25, 1)
    assert Auto().fit(train).evaluate(test).auc > QDA().fit(train).evaluate(test).auc - 0.02


def weak_signals(rows, seed):
    random = np.random.default_rng(seed)
    label = random.integers(0, 2, rows)
    X = random.normal(size=(rows, 200)) + 0.06 * label[:, None]
    return pd.DataFrame(X).assign(label=label)


@pytest.mark.parametrize("rows", [20_000, 100_000])
def test_the_calibration_is_that_of_the_model_of_all_rows(rows):
    test = weak_signals(200_000, 1)
    model = Auto(methods=["lda", "qda"]).fit(weak_signals(rows, 0))
    scored = model.transform(test)
    sureness = np.stack(scored.probability).max(axis=1)
    is_right = scored.prediction == test.label
    assert is_right.mean() == pytest.approx(sureness.mean(), abs=0.01)
    choice = model.origin["choice"]
    assert abs(1 - is_right.mean() - choice["estimated_error"]) < 3 * choice["estimated_error_se"]


@pytest.mark.filterwarnings("ignore:Calibration has few rows")
def test_the_recipe_for_text_gives_true_probabilities():
    train, test = (
        pd.read_csv(real_path("text", f"banking77_{part}.csv")) for part in ("train", "test")
    )
    words = TfidfVectorizer(ngram_range=(1, 2)).fit(train.text)

    def vectors(rows):
        X = pd.DataFrame.sparse.from_spmatrix(words.transform(rows.text))
        return X.astype(pd.SparseDtype(float, 0)).assign(label=rows.category.to_numpy())

    held_out = train.sample(frac=0.1, random_state=0)
    model = LDA(shrinkage=0.6, shrinkageTarget="identity").fit(vectors(train.drop(held_out.index)))
    scored = model.calibrate(vectors(held_out)).transform(vectors(test))
    sureness = np.stack(scored.probability).max(axis=1)
    is_right = scored.prediction == scored.label
    assert is_right.mean() > 0.84
    assert is_right[sureness > 0.99].mean() > 0.97
