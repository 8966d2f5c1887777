"""Hundreds of dimensions and many classes: the manual's page, and the automatic choice."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

from ldaspark import AutoDiscriminantAnalysis as Auto
from scripts import banking
from tests.helpers import real_path
from tests.manual import EMBEDDINGS, examples
from tests.slow.processes import other_python

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def files():
    real_path("text", "banking77_train.csv")
    other_python("embeddings")
    return {part: banking.embedded(part) for part in ("train", "test")}


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
def test_the_page(spark, files, capsys):
    scope = {}
    for example in examples(EMBEDDINGS, "python"):
        capsys.readouterr()
        exec(re.sub(r'"(\w+)\.parquet"', lambda name: repr(files[name[1]]), example.code), scope)
        example.check(capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::ldaspark.DataWarning")
def test_auto_is_as_good_as_a_tuned_logistic_regression(files):
    train, test = map(pd.read_parquet, files.values())
    error, loss = banking.by_logistic_regression(train, test)
    evaluation = Auto(**banking.COLUMNS).fit(train).evaluate(test)
    assert evaluation.errorRate < error + 0.005 and evaluation.logLoss < 1.15 * loss


@pytest.mark.parametrize("classes", [25, 35, 55, 65, 200])
def test_auto_stays_near_the_true_rule_as_more_classes_thin_its_candidates(classes):
    means = np.random.default_rng(0).normal(0, 1.5, (classes, 10))

    def table(rows, seed):
        label = np.arange(rows) % classes
        values = np.random.default_rng(seed).normal(means[label])
        return pd.DataFrame({"features": list(values), "label": label})

    test = table(10_000, 1)
    true = special.log_softmax(
        np.stack(test.features) @ means.T - (means**2).sum(axis=1) / 2, axis=1
    )
    least_loss = -true[np.arange(len(test)), test.label].mean()
    # An estimated mean costs at most its dimensions over twice its rows.
    assert Auto().fit(table(200 * classes, 2)).evaluate(test).logLoss < least_loss + 10 / 400
