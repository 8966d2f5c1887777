"""The daily DAG in real Airflow. test_yarn.py runs it with the real spark-submit."""

import json
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import ldaspark
from tests.frames import write_parquet
from tests.slow.daily import (
    DAYS,
    OLDER,
    RAW,
    airflow_in,
    arrive,
    assert_is_the_weighted_fit,
    use_as_spark_submit,
    without_jvm,
)
from tests.slow.processes import PROGRAMS, free_port, run, serving

pytestmark = pytest.mark.slow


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
        without_jvm(tmp_path, options),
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


def run_days(folder, changes, *rounds):
    """Each round is some days, or a function to call between them. Gives the tasks' states."""
    python, options = airflow_in(folder, changes)
    run(python, "-m", "airflow", "db", "migrate", **options)
    states = []
    with without_jvm(folder, options):
        for days in rounds:
            if callable(days):
                days()
                continue
            log = run(python, PROGRAMS / "run_days.py", *days, timeout=1200, **options)
            with (folder / "log").open("a") as file:
                file.write(log.stdout)
            states += json.loads((folder / "states.json").read_text())
    return states


def days_with(folder, kind):
    return sorted(path.name for path in (folder / "ldaspark" / kind).iterdir())


def test_with_an_older_config_a_day_that_never_ran_is_made_up_and_a_failed_gate_holds_up_nothing(
    tmp_path,
):
    for number, day in enumerate(DAYS):
        arrive(tmp_path, day, number, fails_gate=number == 1)
    changes = {"window = 7": "window = 2", "min-auc = 0.6": 'max-error = "30%"', **RAW, **OLDER}
    failed, third, rerun = run_days(tmp_path, changes, [*DAYS[1:], DAYS[2]])
    assert [each["run"] for each in (failed, third, rerun)] == ["failed", "success", "success"]
    assert failed["evaluate_and_promote"] == ["failed", 1]  # and not retried

    for kind in ("statistics", "candidates", "scores"):
        assert days_with(tmp_path, kind) == DAYS
    assert days_with(tmp_path, "models") == DAYS[::2]
    assert_is_the_weighted_fit(tmp_path / "ldaspark", DAYS[0], [0])
    assert_is_the_weighted_fit(tmp_path / "ldaspark", DAYS[2], [1, 2])


def steady_rows(seed, rows=600):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "id": np.arange(rows) + rows * seed,
            "distance": random.gamma(3, 300, rows),
            "wind": random.gamma(4, 3, rows),
            "carrier": random.choice(["aa", "dl", "ua"], rows),
            "destination": random.choice(["bos", "lax", "ord", "sfo"], rows),
        }
    )
    odds = (table.wind - 18) / 3 + (table.carrier == "ua")
    return table.assign(label=np.where(random.logistic(size=rows) < odds, "late", "on time"))


FAULTS = {
    "shuffled": lambda rows: rows.assign(label=rows.label.sample(frac=1, random_state=0).values),
    "unit": lambda rows: rows.assign(distance=rows.distance * 1.609),
    "null": lambda rows: rows.assign(wind=np.nan),
    "capitals": lambda rows: rows.assign(carrier=rows.carrier.str.upper()),
}


def deliver(folder, day, fault=None):
    for seed, kind in enumerate(("training", "held-out", "unlabelled"), 3 * int(day[-2:])):
        rows = steady_rows(seed)
        if fault and (fault != "shuffled" or kind == "training"):
            rows = FAULTS[fault](rows)
        rows = rows.drop(columns="label") if kind == "unlabelled" else rows
        write_parquet(folder / kind / f"day={day}" / "0.parquet", rows)
        (folder / kind / f"day={day}" / "_SUCCESS").touch()


def model_that_scored(folder):
    """By day, each time that it was scored."""
    scorings = [line.split() for line in (folder / "submitted").read_text().splitlines()]
    return sorted(
        (words[words.index("--output") + 1][-2:], words[words.index("--model") + 1][-2:])
        for words in scorings
        if words[0] == "transform"
    )


def test_each_fault_is_stopped_on_its_day_and_harms_no_other(tmp_path):
    days = [f"2026-01-{number:02}" for number in range(1, 10)]
    faults = {days[1]: "shuffled", days[3]: "unit", days[4]: "null", days[5]: "capitals"}
    late = days[6]
    for day in days:
        if day != late:
            deliver(tmp_path, day, faults.get(day))
    changes = {'on-drift = "warn"': 'on-drift = "stop"', "wait-hours = 12": "wait-hours = 0", **RAW}
    states = run_days(tmp_path, changes, days[:8], lambda: deliver(tmp_path, late), days[8:])

    for day, state in zip(days, states, strict=True):
        assert state["run"] == ("failed" if day in (*faults, late) else "success"), (day, state)
        assert (state["evaluate_and_promote"][0] == "failed") == (day in faults)
    assert days_with(tmp_path, "models") == [day for day in days if day not in faults]
    assert model_that_scored(tmp_path) == [
        ("01", "01"),
        ("02", "01"),
        *((day, day) for day in ("03", "07", "08", "09")),
    ]
    log = (tmp_path / "log").read_text()
    for words in ("fails: the AUC", "distance: shifted", "wind: missing in 100%", "such as 'AA'"):
        assert words in log
    last = ldaspark.LinearDiscriminantAnalysisModel.load(tmp_path / "ldaspark/models" / days[-1])
    assert last.origin["rows"] == 4 * 600  # the late day was made up after it


@pytest.mark.parametrize("fit", ['method = "flexible"', 'segment-by = ["carrier"]'])
def test_what_statistics_cannot_give_is_fitted_on_the_windows_rows(tmp_path, fit):
    for day, fault in zip(DAYS, (None, None, "capitals"), strict=True):
        deliver(tmp_path, day, fault)
    changes = {'method = "lda"': fit, "# fill-missing": "fill-missing", "window = 7": "window = 2"}
    changes['# categorical = ["carrier", '] = "categorical = [" + '"carrier", ' * ("method" in fit)
    states = run_days(tmp_path, changes, DAYS)
    assert [state["run"] for state in states] == ["success"] * 3
    assert not (tmp_path / "ldaspark" / "statistics").exists()
    assert "Drift alarm" in (tmp_path / "log").read_text()  # which only warns

    rows = pd.concat([steady_rows(3), steady_rows(6)])
    columns = {"excludeCols": ["id"], "categoricalCols": "auto", "fillMissing": True}
    named = {"featuresCols": ["distance", "wind"], "categoricalCols": ["carrier", "destination"]}
    expected = ldaspark.FlexibleDiscriminantAnalysis(**named, fillMissing=True)
    if "segment" in fit:
        lda = ldaspark.LinearDiscriminantAnalysis(**columns)
        expected = ldaspark.SegmentedDiscriminantAnalysis(lda, ["carrier"])
    wanted = expected.fit(rows).transform(steady_rows(8))
    scores = pd.read_parquet(tmp_path / "ldaspark" / "scores" / DAYS[1]).sort_values("id")
    np.testing.assert_allclose(np.stack(scores.probability), np.stack(wanted.probability))


def test_a_day_whose_labels_are_late_is_scored_on_time_and_learnt_from_later(tmp_path):
    for day in DAYS:
        deliver(tmp_path, day)
    marker = tmp_path / "training" / f"day={DAYS[1]}" / "_SUCCESS"
    marker.unlink()
    changes = {
        "wait-hours = 12": "wait-hours = 0",
        "max-drift = 0.25": 'max-drift = "25%"',
        "gate-training-rows = true": "",
        **RAW,
    }
    states = run_days(tmp_path, changes, DAYS[:2], marker.touch, DAYS[2:])
    assert model_that_scored(tmp_path) == [("01", "01"), ("02", "01"), ("03", "03")]
    assert days_with(tmp_path, "models") == DAYS
    # A check that cannot run is no alarm, and no success.
    assert all(state["check_drift"][0] == state["run"] == "failed" for state in states)
