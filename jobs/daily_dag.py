"""Daily training on Airflow 3.2 or later. LDASPARK_DAILY_CONFIG names a copy of conf/daily.toml.

A day's run starts after it has ended, and waits for its data. Every path follows from that day and
every result is replaced whole, so a rerun or a backfill gives the same result and counts nothing
twice.
"""

import os
import re
import tomllib
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.hooks.spark_submit import SparkSubmitHook
from airflow.sdk import DAG, BaseOperator, BaseSensorOperator, Connection, CronDataIntervalTimetable
from airflow.sdk.exceptions import AirflowFailException

CONFIG_PATH = Path(os.environ["LDASPARK_DAILY_CONFIG"]).absolute()
SETTINGS = tomllib.loads(CONFIG_PATH.read_text(encoding="utf-8"))["airflow"]
BAD_INPUT = "2"
GATE_FAILED = "3"
FINAL_EXIT_CODES = {
    BAD_INPUT: "The input or the configuration is wrong",
    GATE_FAILED: "The model failed the gate",
}


def hook_for(job: str, flags: Sequence[str]) -> SparkSubmitHook:
    Connection.get(SETTINGS["connection"])  # a missing one would silently mean YARN
    return SparkSubmitHook(
        name=f"ldaspark-{job}",
        conn_id=SETTINGS["connection"],
        py_files=SETTINGS.get("py-files"),
        archives=SETTINGS.get("archives"),
        application_args=["--config", str(CONFIG_PATH), *flags],
    )


def exit_code(error: BaseException | None) -> str | None:
    match = re.search(r"Error code is: (\d+)", str(error))
    return match[1] if match else None


def are_there(paths: Sequence[str], marker: str | None) -> bool:
    """Asked through Spark, since only it knows what the paths mean and may read them."""
    marker_flags = ["--marker", marker] if marker else []
    hook = hook_for("ready", ["--path", *paths, *marker_flags])
    try:
        hook.submit(f"{SETTINGS['jobs']}/ready.py")
    except Exception as error:
        if exit_code(error) not in ("1", "3"):  # 1 is a passing fault, or on YARN any
            raise
        return False
    return True


def day_of(context: Any) -> date:
    if context.get("logical_date") is None:
        raise AirflowFailException("This DAG needs a logical date: the day to train on.")
    return context["logical_date"].date()


def has_arrived(day: date) -> bool:
    kinds = ("training", "held-out", "unlabelled")
    return are_there([rows(kind, day) for kind in kinds], SETTINGS.get("marker"))


class DataSensor(BaseSensorOperator):
    def poke(self, context: Any) -> bool:
        return has_arrived(day_of(context))


class LdasparkOperator(BaseOperator):
    """Submits jobs, and stops the one under way if its task is killed."""

    _hook: SparkSubmitHook | None = None

    def submit(self, job: str, day: date) -> None:
        self._hook = hook_for(job, ["--overwrite", *FLAGS[job](day)])
        try:
            self._hook.submit(f"{SETTINGS['jobs']}/{job}.py")
        except Exception as error:
            code = exit_code(error)
            if code in FINAL_EXIT_CODES:  # a retry would not help
                raise AirflowFailException(f"{FINAL_EXIT_CODES[code]}; see above.") from error
            raise

    def make_up_statistics(self, days: Sequence[date]) -> bool:
        """For those of the days whose rows have come. Whether all then have theirs."""
        if not days or are_there([result("statistics", day) for day in days], "metadata"):
            return True
        lacking = [day for day in days if not are_there([result("statistics", day)], "metadata")]
        come = [
            day for day in lacking if are_there([rows("training", day)], SETTINGS.get("marker"))
        ]
        for day in come:
            self.submit("stats", day)
        return come == lacking

    def on_kill(self) -> None:
        if self._hook:
            self._hook.on_kill()


class JobOperator(LdasparkOperator):
    def __init__(self, *, job: str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.job = job

    def execute(self, context: Any) -> None:
        self.submit(self.job, day_of(context))


class StatisticsOperator(LdasparkOperator):
    """Also for earlier days of the window, whose data came after their own run gave up."""

    def execute(self, context: Any) -> None:
        *earlier, own = window(day_of(context))
        self.submit("stats", own)
        self.make_up_statistics(earlier)


class LateDaysOperator(LdasparkOperator):
    """Models and scores for recent days that have none, as they or their windows came late."""

    def execute(self, context: Any) -> None:
        *earlier, _ = days_up_to(day_of(context), SETTINGS.get("late-days", 7) + 1)
        if not earlier or are_there([result("scores", day) for day in earlier], None):
            return
        failures = []
        for day in earlier:
            try:
                self.make_up(day)
            except AirflowFailException as error:  # which must not hold up the other days
                self.log.warning("%s gets no scores. %s", day, error)
                if exit_code(error.__cause__) != GATE_FAILED:
                    failures.append(day.isoformat())
        if failures:
            raise AirflowFailException(f"{FINAL_EXIT_CODES[BAD_INPUT]} for {', '.join(failures)}.")

    def make_up(self, day: date) -> None:
        is_done = are_there([result("scores", day)], None)
        if not is_done and has_arrived(day) and self.make_up_statistics(window(day)):
            for job in ("fit", "evaluate", "transform"):
                self.submit(job, day)


def window(day: date) -> list[date]:
    return days_up_to(day, SETTINGS["window"])


def days_up_to(day: date, count: int) -> list[date]:
    """Ending with that day, and with none before the start."""
    days = (day - timedelta(back) for back in reversed(range(count)))
    return [each for each in days if each >= min(SETTINGS["start"], day)]


def rows(kind: str, day: date) -> str:
    return str(SETTINGS[kind]).replace("{day}", day.isoformat())


def result(kind: str, day: date) -> str:
    return f"{SETTINGS['results']}/{kind}/{day.isoformat()}"


def statistics_flags(day: date) -> list[str]:
    return ["--input", rows("training", day), "--output", result("statistics", day)]


def fit_flags(day: date) -> list[str]:
    """A day that is missing from the window fails the fit; it never shrinks the window."""
    statistics = [result("statistics", each) for each in window(day)]
    return ["--stats", *statistics, "--model", result("candidates", day)]


def gate_flags(day: date) -> list[str]:
    flags = ["--model", result("candidates", day), "--input", rows("held-out", day)]
    return [*flags, "--promote-to", result("models", day)]


def score_flags(day: date) -> list[str]:
    flags = ["--model", result("models", day), "--input", rows("unlabelled", day)]
    return [*flags, "--output", result("scores", day)]


FLAGS = {
    "stats": statistics_flags,
    "fit": fit_flags,
    "evaluate": gate_flags,
    "transform": score_flags,
}


def timetable() -> str | CronDataIntervalTimetable:
    """A bare cron line would run a day at its start, and not once it has ended."""
    schedule = str(SETTINGS["schedule"])
    return schedule if schedule == "@once" else CronDataIntervalTimetable(schedule, "UTC")


with DAG(
    "ldaspark_daily",
    start_date=datetime.combine(SETTINGS["start"], time(), UTC),
    schedule=timetable(),
    catchup=True,
    max_active_runs=1,
    default_args={"retries": 2},
    doc_md=__doc__,
) as dag:
    wait = DataSensor(
        task_id="wait_for_data",
        mode="reschedule",
        poke_interval=60 * SETTINGS.get("poll-minutes", 10),
        timeout=3600 * SETTINGS.get("wait-hours", 12),
    )
    statistics = StatisticsOperator(task_id="statistics")
    fit = JobOperator(task_id="fit", job="fit")
    gate = JobOperator(task_id="evaluate_and_promote", job="evaluate")
    score = JobOperator(task_id="score", job="transform")
    wait >> statistics >> fit >> gate >> score
    statistics >> LateDaysOperator(task_id="late_days")
