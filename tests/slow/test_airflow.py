"""The daily DAG in real Airflow, which runs real spark-submit."""

import json

import numpy as np
import pandas as pd
import pytest

import ldaspark
from ldaspark.core.methods.linear import LinearMethod
from tests.frames import pandas_frame, write_parquet
from tests.helpers import ROOT, blobs, fit, predictions
from tests.slow.processes import PROGRAMS, environment, other_python, run

pytestmark = pytest.mark.slow

DAYS = ["2026-01-01", "2026-01-02", "2026-01-03"]
X, y = blobs(900, gap=3)


def test_three_days_with_a_failed_gate_and_a_rerun(tmp_path):
    for number, day in enumerate(DAYS):
        rows = pandas_frame(X, y)[300 * number :][:300]
        held_out = rows[200:].assign(label=(rows.label[200:] + (number == 1)) % 3)  # day 2 fails
        for kind, table in (
            ("training", rows[:200]),
            ("held-out", held_out),
            ("unlabelled", rows.drop(columns="label")),
        ):
            write_parquet(tmp_path / kind / f"day={day}" / "0.parquet", table)
    config = (ROOT / "conf" / "daily.toml").read_text().replace("window = 7", "window = 2")
    config = config.replace("/opt/ldaspark", str(ROOT)).replace('"/data/', f'"{tmp_path}/')
    (tmp_path / "daily.toml").write_text(config)

    python = other_python("airflow")
    env = environment(
        LDASPARK_DAILY_CONFIG=tmp_path / "daily.toml",
        AIRFLOW_HOME=tmp_path / "airflow",
        AIRFLOW__CORE__DAGS_FOLDER=ROOT / "jobs",
        AIRFLOW__CORE__LOAD_EXAMPLES="false",
        AIRFLOW_CONN_SPARK_DEFAULT=json.dumps({"conn_type": "spark", "host": "local[1]"}),
        PYTHONPATH=ROOT / "jobs",
    )
    run(python, "-m", "airflow", "db", "migrate", cwd=tmp_path, env=env)
    log = run(python, PROGRAMS / "run_days.py", *DAYS, DAYS[2], cwd=tmp_path, env=env, timeout=1200)
    first, failed, third, rerun = json.loads((tmp_path / "states.json").read_text())
    assert [each["run"] for each in (first, failed, third, rerun)] == [
        "success",
        "failed",
        "success",
        "success",
    ], log.stdout[-6000:]
    assert failed["evaluate_and_promote"] == ["failed", 1]  # and not retried
    assert failed["score"][0] == "upstream_failed"

    results = tmp_path / "ldaspark"
    for kind, days in {
        "statistics": DAYS,
        "candidates": DAYS,
        "models": DAYS[::2],
        "scores": DAYS[::2],
    }.items():
        assert sorted(path.name for path in (results / kind).iterdir()) == days
    window = np.r_[300:500, 600:800]
    expected, model = (
        fit(LinearMethod(), X[window], y[window]),
        ldaspark.load(results / "models" / DAYS[2]),
    )
    assert model.summary.classes["rows"].sum() == 400
    np.testing.assert_allclose(model.transform(X), expected.project(X), rtol=0, atol=1e-10)
    scores = pd.read_parquet(results / "scores" / DAYS[2]).sort_values("id")
    assert scores.prediction.tolist() == predictions(expected, X[600:]).tolist()
