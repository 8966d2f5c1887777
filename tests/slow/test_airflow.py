"""The daily DAG in real Airflow. test_yarn.py runs it with the real spark-submit."""

import json
import os
import sqlite3
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from tests.slow.daily import DAYS, RAW, airflow_in, arrive, assert_is_the_weighted_fit
from tests.slow.processes import PROGRAMS, free_port, run, serving

pytestmark = pytest.mark.slow

# These tests submit dozens of jobs, so a stand-in starts each in Python alone.
WITHOUT_JVM = f'until [[ $1 == *.py ]]; do shift; done\nexec "{sys.executable}" "$@"'


@pytest.mark.parametrize(("schedule", "start"), [("@daily", "00:00"), ("30 2 * * *", "02:30")])
def test_a_day_runs_after_it_has_ended_even_with_an_older_config(tmp_path, schedule, start):
    newer = {f"\n{key} =": "\n#" for key in ("marker", "wait-hours", "poll-minutes", "late-days")}
    python, options = airflow_in(tmp_path, {"@daily": schedule, **newer})
    runs = json.loads(run(python, PROGRAMS / "next_runs.py", **options).stdout.splitlines()[-1])
    assert runs == [[DAYS[0], f"{DAYS[1]} {start}"], [DAYS[1], f"{DAYS[2]} {start}"]]


@pytest.mark.parametrize(
    ("outcome", "code", "said"),
    [
        ('{"exit_code": 1, "warnings": [], "summary": "standby"}', 0, "arrived: False"),
        (None, 1, "left no result"),
    ],
)
def test_the_sensor_outwaits_a_failing_store_but_not_a_job_that_cannot_start(
    tmp_path, outcome, code, said
):
    python, options = airflow_in(tmp_path, {})
    reports = f"until [[ $1 == file://* ]]; do shift; done; echo '{outcome}' >${{1#file://}}"
    use_as_spark_submit(f"{reports if outcome else ''}\nexit 1", tmp_path, options)
    poke = (
        "import datetime, daily_dag; "
        "print('arrived:', daily_dag.wait.poke({'logical_date': datetime.datetime(2026, 1, 1)}))"
    )
    done = run(python, "-c", poke, code=code, **options)
    assert said in done.stdout + done.stderr


def use_as_spark_submit(script, folder, options):
    submit = folder / "spark-submit"
    submit.write_text(f"#!/bin/bash\n{script}\n")
    submit.chmod(0o755)
    options["env"]["PATH"] = f"{folder}{os.pathsep}{options['env']['PATH']}"


def test_the_scheduler_runs_days_with_other_levels_once_their_markers_come(tmp_path):
    day, yesterday = (str(datetime.now(UTC).date() - timedelta(back)) for back in (2, 1))
    port = free_port()
    arrive(tmp_path, day, 0, is_complete=False)
    arrive(tmp_path, yesterday, 1)
    python, options = airflow_in(
        tmp_path,
        {"start = 2026-01-01": f"start = {day}", "poll-minutes = 10": "poll-minutes = 0.25", **RAW},
        AIRFLOW__API__BASE_URL=f"http://127.0.0.1:{port}",
        AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION="false",
        AIRFLOW__CORE__PARALLELISM=1,
        AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY=5,
    )
    use_as_spark_submit(WITHOUT_JVM, tmp_path, options)
    airflow = [python, "-m", "airflow"]
    run(*airflow, "db", "migrate", **options)
    run(*airflow, "dags", "reserialize", **options)

    def wait_until(query, expected):
        deadline = time.monotonic() + 600
        with closing(sqlite3.connect(tmp_path / "airflow" / "airflow.db", timeout=60)) as database:
            while (found := database.execute(query).fetchall()) != expected:
                assert time.monotonic() < deadline and ("failed",) not in found, found
                time.sleep(1)

    with (
        serving(
            [*airflow, "api-server", "--apps", "execution", "-H", "127.0.0.1", "-p", str(port)],
            port,
            options["env"],
        ),
        serving([*airflow, "scheduler", "--skip-serve-logs"], port, options["env"]),
    ):
        wait_until(
            "SELECT DISTINCT task_id FROM task_reschedule JOIN task_instance t ON t.id = ti_id",
            [("wait_for_data",)],
        )
        assert not (tmp_path / "ldaspark").exists()
        arrive(tmp_path, day, 0)
        wait_until("SELECT state FROM dag_run ORDER BY logical_date LIMIT 2", [("success",)] * 2)
    assert_is_the_weighted_fit(tmp_path / "ldaspark", yesterday, [0, 1])


def test_a_day_that_never_ran_is_made_up_for_and_a_failed_gate_holds_up_nothing(tmp_path):
    for number, day in enumerate(DAYS):
        arrive(tmp_path, day, number, fails_gate=number == 1)
    python, options = airflow_in(tmp_path, {"window = 7": "window = 2", **RAW})
    use_as_spark_submit(WITHOUT_JVM, tmp_path, options)
    run(python, "-m", "airflow", "db", "migrate", **options)
    log = run(python, PROGRAMS / "run_days.py", *DAYS[1:], DAYS[2], timeout=1200, **options)
    failed, third, rerun = json.loads((tmp_path / "states.json").read_text())
    assert [each["run"] for each in (failed, third, rerun)] == [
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
    assert_is_the_weighted_fit(results, DAYS[0], [0])
    assert_is_the_weighted_fit(results, DAYS[2], [1, 2])
