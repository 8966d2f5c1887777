"""A stream whose driver is killed still counts every row once."""

import signal
import sys

import pandas as pd
import pytest

import ldaspark
from tests.frames import assert_same_model, flight_day, write_parquet
from tests.slow.processes import PROGRAMS, run

pytestmark = pytest.mark.slow


def test_a_driver_that_dies_at_each_step_ends_with_the_model_of_one_fit(tmp_path):
    days = [flight_day(4 * number) for number in range(5)]
    for number, day in enumerate(days):
        write_parquet(tmp_path / "rows" / f"{number}.parquet", day)
    program = [sys.executable, PROGRAMS / "dying_stream.py"]

    def saved():
        return ldaspark.LinearDiscriminantAnalysisModel.load(tmp_path / "learnt" / "model")

    for step, batch, batches_in_model in (
        ("saving-state", 1, 1),
        ("saving-model", 2, 2),
        ("before-commit", 3, 4),
    ):
        run(*program, step, batch, cwd=tmp_path, code=-signal.SIGKILL)
        assert saved().origin["rows"] == 150 * batches_in_model
    run(*program, "never", 0, cwd=tmp_path)

    lda = ldaspark.LinearDiscriminantAnalysis(featuresCols=["distance", "hour"])
    assert_same_model(saved(), lda.setCategoricalCols(["carrier"]).fit(pd.concat(days)), 1e-9)
    left = sorted(path.name for path in (tmp_path / "learnt").iterdir())
    assert left == ["checkpoint", "model", "state"]
