"""Days of flights for the daily DAG, and an Airflow that is set up for it."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd

from ldaspark import LinearDiscriminantAnalysis as LDA
from ldaspark import LinearDiscriminantAnalysisModel
from tests.frames import FLIGHT_COLUMNS, assert_same_model, flight_day, write_parquet
from tests.helpers import ROOT
from tests.slow.processes import PROGRAMS, environment, other_python

DAYS = ["2026-01-01", "2026-01-02", "2026-01-03"]
RAW = {f"# {key} =": f"{key} =" for key in ("categorical", "fill-missing", "half-life")}
OLDER = {
    f"\n{key} =": "\n#"
    for key in ("only-promoted-days", "no-worse-than-in-force", "gate-training-rows", "on-drift")
}


def arrive(folder, day, number, is_complete=True, fails_gate=False):
    rows = flight_day(7 * number, 300)
    held_out = flight_day(7 * number + 3)
    if fails_gate:
        held_out["label"] = "on time"
    for kind, table in (
        ("training", rows),
        ("held-out", held_out),
        ("unlabelled", held_out.drop(columns="label")),
    ):
        write_parquet(folder / kind / f"day={day}" / "0.parquet", table)
        if is_complete:
            (folder / kind / f"day={day}" / "_SUCCESS").touch()


def assert_is_the_weighted_fit(results, day, numbers):
    """Of the days with these numbers, and a half-life of 3."""
    days = [flight_day(7 * number, 300).assign(weight=2 ** (number / 3)) for number in numbers]
    lda = LDA(**FLIGHT_COLUMNS, fillMissing=True, weightCol="weight", weightKind="relative")
    expected = lda.fit(pd.concat(days))
    assert_same_model(
        LinearDiscriminantAnalysisModel.load(results / "models" / day), expected, 1e-9
    )
    scores = pd.read_parquet(results / "scores" / day).sort_values("id")
    wanted = expected.transform(flight_day(7 * numbers[-1] + 3))
    assert scores.prediction.tolist() == wanted.prediction.tolist()


def airflow_in(folder, changes, connection=None, **settings):
    config = (ROOT / "conf" / "daily.toml").read_text()
    for old, new in {"/opt/ldaspark": str(ROOT), '"/data/': f'"{folder}/', **changes}.items():
        assert old in config
        config = config.replace(old, new)
    (folder / "daily.toml").write_text(config)
    env = environment(
        LDASPARK_DAILY_CONFIG=folder / "daily.toml",
        AIRFLOW_HOME=folder / "airflow",
        AIRFLOW__CORE__DAGS_FOLDER=ROOT / "jobs",
        AIRFLOW__CORE__LOAD_EXAMPLES="false",
        AIRFLOW_CONN_SPARK_DEFAULT=json.dumps(
            connection or {"conn_type": "spark", "host": "local[1]"}
        ),
        PYTHONPATH=ROOT / "jobs",
        **settings,
    )
    return other_python("airflow"), {"cwd": folder, "env": env}


def use_as_spark_submit(script, folder, options):
    submit = folder / "spark-submit"
    submit.write_text(f"#!/bin/bash\n{script}\n")
    submit.chmod(0o755)
    options["env"]["PATH"] = f"{folder}{os.pathsep}{options['env']['PATH']}"


@contextmanager
def without_jvm(folder, options):
    """For tests that submit dozens of jobs, one at a time."""
    for pipe in ("jobs", "codes"):
        os.mkfifo(folder / pipe)
    script = f"""until [[ $1 == *.py ]]; do shift; done
    printf '%s\\0' "$@" >{folder}/jobs
    exit $(<{folder}/codes)"""
    use_as_spark_submit(script, folder, options)
    command = [sys.executable, PROGRAMS / "job_server.py", folder]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment(), stdout=quiet, stderr=quiet) as server:
        try:
            yield
        finally:
            server.kill()
