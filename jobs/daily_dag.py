"""Daily training on Airflow 3.2 or later. LDASPARK_DAILY_CONFIG names a copy of conf/daily.toml.

A day's run starts after it has ended, and waits for its data. Every path follows from that day and
every result is replaced whole, so a rerun or a backfill gives the same result and counts nothing
twice.
"""

import json
import logging
import os
import re
import subprocess
import tempfile
import tomllib
import uuid
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.hooks.spark_submit import SparkSubmitHook
from airflow.sdk import DAG, BaseOperator, BaseSensorOperator, Connection, CronDataIntervalTimetable
from airflow.sdk.exceptions import AirflowFailException

CONFIG_PATH = Path(os.environ["LDASPARK_DAILY_CONFIG"]).absolute()
CONFIG = tomllib.loads(CONFIG_PATH.read_text(encoding="utf-8"))
SETTINGS = CONFIG["airflow"]
FAILURE = 1
BAD_INPUT = 2
GATE_FAILED = 3
FINAL_EXIT_CODES = {
    BAD_INPUT: "The input or the configuration is wrong",
    GATE_FAILED: "The model failed the gate",
}
RESULT_START = '{"exit_code": '

log = logging.getLogger(__name__)


class JobError(Exception):
    """It has no exit code if the job died or never started."""

    def __init__(self, exit_code: int | None, message: str) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class Submission:
    """One job, judged by its result file: in cluster mode spark-submit has another exit code."""

    def __init__(self, job: str, flags: Sequence[str]) -> None:
        connection = Connection.get(SETTINGS["connection"])  # a missing one would mean YARN
        is_in_cluster = connection.extra_dejson.get("deploy-mode") == "cluster"
        config = CONFIG_PATH.name if is_in_cluster else str(CONFIG_PATH)
        self.job = job
        folder = SETTINGS["results"] if is_in_cluster else f"file://{tempfile.gettempdir()}"
        self.result_file = f"{folder}/.ldaspark-{job}-{uuid.uuid4().hex}.json"
        self.take_result = taken_by_spark if is_in_cluster else taken_here
        self.hook = SparkSubmitHook(
            name=f"ldaspark-{job}",
            conn_id=SETTINGS["connection"],
            deploy_mode="cluster" if is_in_cluster else "client",
            conf=spark_settings(is_in_cluster),
            files=str(CONFIG_PATH) if is_in_cluster else None,
            py_files=SETTINGS.get("py-files"),
            archives=SETTINGS.get("archives"),
            application_args=["--config", config, "--result-file", self.result_file, *flags],
        )

    def run(self) -> None:
        failure = None
        try:
            self.hook.submit(f"{SETTINGS['jobs']}/{self.job}.py")
        except Exception as error:
            failure = error
        result = self.take_result(self.result_file)
        if result is None:
            raise JobError(None, f"The job {self.job} left no result.") from failure
        outcome = json.loads(result)
        for line in [*outcome["warnings"], outcome["summary"]]:
            log.info("%s", line)
        if outcome["exit_code"]:
            raise JobError(outcome["exit_code"], outcome["summary"])


def spark_settings(is_in_cluster: bool) -> dict[str, str]:
    settings = {"spark.yarn.maxAppAttempts": "1"}  # Airflow retries what a retry can mend
    environment = re.search(r"environment\.tar\.gz#([^,]+)", SETTINGS.get("archives", ""))
    if environment:
        settings["spark.pyspark.python"] = f"./{environment[1]}/bin/python"
    if environment and not is_in_cluster:
        settings["spark.pyspark.driver.python"] = local_python()
    return settings


def local_python() -> str:
    return os.environ.get("PYSPARK_DRIVER_PYTHON") or os.environ.get("PYSPARK_PYTHON") or "python3"


def taken_here(uri: str) -> str | None:
    """Reads and deletes a local file."""
    file = Path(uri.removeprefix("file://"))
    content = file.read_text() if file.exists() else None
    file.unlink(missing_ok=True)
    return content


def taken_by_spark(path: str) -> str | None:
    """The same on any file system that Spark knows."""
    binary = Connection.get(SETTINGS["connection"]).extra_dejson.get("spark-binary")
    command = [binary or "spark-submit", "--master", "local", "--deploy-mode", "client"]
    command += ["--conf", f"spark.pyspark.driver.python={local_python()}"]
    command += [f"{SETTINGS['jobs']}/outcome.py", path]
    variables = {**os.environ, "LDASPARK_SETTINGS": json.dumps(CONFIG.get("spark", {}))}
    lines = subprocess.check_output(command, env=variables, text=True, timeout=600).splitlines()
    return next((line for line in lines if line.startswith(RESULT_START)), None)


def are_there(paths: Sequence[str], marker: str | None) -> bool:
    """Asked through Spark, since only it knows what the paths mean and may read them."""
    marker_flags = ["--marker", marker] if marker else []
    try:
        Submission("ready", ["--path", *paths, *marker_flags]).run()
    except JobError as error:
        if error.exit_code == BAD_INPUT:
            raise AirflowFailException(f"{FINAL_EXIT_CODES[BAD_INPUT]}: {error}") from error
        if error.exit_code != GATE_FAILED:
            raise  # which is no sign that they are not there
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
        try:
            return has_arrived(day_of(context))
        except JobError as error:
            if error.exit_code != FAILURE:
                raise
            return False  # the store may be back before the wait is over


class LdasparkOperator(BaseOperator):
    """Submits jobs, and stops the one under way if its task is killed."""

    _submission: Submission | None = None

    def submit(self, job: str, day: date) -> None:
        self._submission = Submission(job, ["--overwrite", *FLAGS[job](day)])
        try:
            self._submission.run()
        except JobError as error:
            if error.exit_code in FINAL_EXIT_CODES:  # a retry would not help
                reason = FINAL_EXIT_CODES[error.exit_code]
                raise AirflowFailException(f"{reason}; see above.") from error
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
        if self._submission:
            self._submission.hook.on_kill()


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
                if getattr(error.__cause__, "exit_code", None) != GATE_FAILED:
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
