"""Models that travel between versions of Spark. tests/slow/test_versions.py drives these."""

import os
from pathlib import Path

import numpy as np
import pytest

from ldaspark import LinearDiscriminantAnalysis, LinearDiscriminantAnalysisModel
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import collect, frame
from tests.helpers import blobs, fit, probabilities

X, y = blobs(60)


def exchange(spark, folder, name):
    """Save a model under `name`, then score with every model in the folder."""
    table = frame(spark, X, y, "dense")
    LinearDiscriminantAnalysis(k=1).fit(table).write().overwrite().save(str(folder / name))
    expected = probabilities(fit(LinearMethod(), X, y), X)
    for path in folder.iterdir():
        model = LinearDiscriminantAnalysisModel.load(str(path))
        np.testing.assert_allclose(
            collect(model.transform(table), "probability"), expected, atol=1e-10
        )


@pytest.mark.every_spark
def test_models_from_other_versions_open(spark):
    if not (own := os.environ.get("LDASPARK_TEST_EXCHANGE")):
        pytest.skip("runs as a part of the slow suites")
    exchange(spark, Path(own).parent, Path(own).name)
