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
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.hooks.spark_submit import SparkSubmitHook
from airflow.providers.standard.operators.empty import EmptyOperator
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
    GATE_FAILED: "A gate failed",
}
RESULT_START = '{"exit_code": '
LABELLED = ("training", "held-out")
STOPS_ON_DRIFT = SETTINGS.get("on-drift") == "stop"
DAYS_AT_ONCE = 31  # that one job looks for models in
if SETTINGS.get("on-drift", "warn") not in ("warn", "stop"):
    raise ValueError(f'on-drift must be "warn" or "stop", not {SETTINGS["on-drift"]!r}.')

log = logging.getLogger(__name__)


class JobError(Exception):
    """It has no exit code if the job died or never started."""

    def __init__(self, exit_code: int | None, message: str) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def exit_code_of(failure: AirflowFailException) -> int | None:
    return failure.__cause__.exit_code if isinstance(failure.__cause__, JobError) else None


class Submission:
    """One job, judged by its result file: in cluster mode spark-submit has another exit code."""

    def __init__(self, job: str, flags: Sequence[str]) -> None:
        connection = Connection.get(SETTINGS["connection"])  # a missing one would mean YARN
        is_in_cluster = connection.extra_dejson.get("deploy-mode") == "cluster"
        name = f"ldaspark-{job}-{uuid.uuid4().hex}"
        # Spark would split the config's own path at a comma, and read a # or a * in it.
        self.sent_config = Path(tempfile.gettempdir(), f"{name}.toml") if is_in_cluster else None
        config = self.sent_config.name if self.sent_config else str(CONFIG_PATH)
        self.job = job
        folder = SETTINGS["results"] if is_in_cluster else f"file://{tempfile.gettempdir()}"
        self.result_file = f"{folder}/.{name}.json"
        self.take_result = taken_by_spark if is_in_cluster else taken_here
        self.hook = SparkSubmitHook(
            name=f"ldaspark-{job}",
            conn_id=SETTINGS["connection"],
            deploy_mode="cluster" if is_in_cluster else "client",
            conf=spark_settings(is_in_cluster),
            files=str(self.sent_config) if self.sent_config else None,
            py_files=SETTINGS.get("py-files"),
            archives=SETTINGS.get("archives"),
            application_args=["--config", config, "--result-file", self.result_file, *flags],
        )

    def run(self, verdicts: Sequence[int] = ()) -> dict[str, Any]:
        """Its result. Any exit code but 0 and the `verdicts` is an error."""
        failure = None
        try:
            self._submit()
        except Exception as error:
            failure = error
        result = self.take_result(self.result_file)
        if result is None:
            raise JobError(None, f"The job {self.job} left no result.") from failure
        outcome: dict[str, Any] = json.loads(result)
        for line in [*outcome["warnings"], outcome["summary"]]:
            log.info("%s", line)
        if outcome["exit_code"] not in (0, *verdicts):
            raise JobError(outcome["exit_code"], outcome["summary"])
        return outcome

    def _submit(self) -> None:
        with ExitStack() as cleaning:
            if self.sent_config:
                self.sent_config.touch(mode=0o600)  # it may hold credentials
                cleaning.callback(self.sent_config.unlink)
                self.sent_config.write_bytes(CONFIG_PATH.read_bytes())
            self.hook.submit(f"{SETTINGS['jobs']}/{self.job}.py")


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


def absent(paths: Sequence[str], marker: str | None) -> list[str]:
    """Asked through Spark, since only it knows what the paths mean and may read them."""
    if not paths:
        return []
    marker_flags = ["--marker", marker] if marker else []
    try:
        outcome = Submission("ready", ["--path", *paths, *marker_flags]).run([GATE_FAILED])
    except JobError as error:
        if error.exit_code == BAD_INPUT:
            raise AirflowFailException(f"{FINAL_EXIT_CODES[BAD_INPUT]}: {error}") from error
        raise  # which is no sign that they are not there
    return list(outcome["missing"])


def lacking(kind: str, days: Sequence[date]) -> list[date]:
    """Those that have no such result."""
    paths = absent([result(kind, day) for day in days], None if kind == "scores" else "metadata")
    return [day for day in days if result(kind, day) in paths]


def promoted_before(day: date) -> Iterator[date]:
    """The days that have a model, the latest first."""
    while days := days_before(day, DAYS_AT_ONCE):
        without = lacking("models", days)
        yield from (each for each in reversed(days) if each not in without)
        day = days[0]


def model_in_force(day: date) -> str | None:
    """At the start of that day."""
    latest = next(promoted_before(day), None)
    return result("models", latest) if latest else None


def day_of(context: Any) -> date:
    if context.get("logical_date") is None:
        raise AirflowFailException("This DAG needs a logical date: the day to train on.")
    return context["logical_date"].date()


def has_arrived(day: date, kinds: Sequence[str] = (*LABELLED, "unlabelled")) -> bool:
    return not absent([rows(kind, day) for kind in kinds], SETTINGS.get("marker"))


class DataSensor(BaseSensorOperator):
    def poke(self, context: Any) -> bool:
        try:
            return has_arrived(day_of(context))
        except JobError as error:
            if error.exit_code != FAILURE:
                raise
            return False  # the store may be back before the wait is over


class DayOperator(BaseOperator):
    """The steps of a day. It stops the job under way if its task is killed."""

    _submission: Submission | None = None

    def submit(self, job: str, *flags: str) -> None:
        self._submission = Submission(job, flags)
        try:
            self._submission.run()
        except JobError as error:
            if error.exit_code in FINAL_EXIT_CODES:  # a retry would not help
                reason = FINAL_EXIT_CODES[error.exit_code]
                raise AirflowFailException(f"{reason}; see above.") from error
            raise

    def on_kill(self) -> None:
        if self._submission:
            self._submission.hook.on_kill()

    def statistics(self, day: date) -> None:
        if not fits_on_rows():
            flags = ["--input", rows("training", day), "--output", result("statistics", day)]
            self.submit("stats", *flags, "--overwrite")

    def fit(self, day: date) -> None:
        """A day that is missing from the window fails the fit; it never shrinks the window."""
        earlier = window_before(day)
        needed = earlier if fits_on_rows() else lacking("statistics", earlier)
        late = absent([rows("training", each) for each in needed], SETTINGS.get("marker"))
        if late:
            raise AirflowFailException(f"The window's rows have not all come: {', '.join(late)}")
        if fits_on_rows():
            flags = ["--input", *(rows("training", each) for each in (*earlier, day))]
        else:
            for each in needed:
                self.statistics(each)
            flags = ["--stats", *(result("statistics", each) for each in (*earlier, day))]
        self.submit("fit", *flags, "--model", result("candidates", day), "--overwrite")

    def promote(self, day: date) -> str:
        """The day's model, if it passes every gate."""
        model = result("models", day)
        candidate = result("candidates", day)
        in_force = model_in_force(day)
        if in_force and screens_training_rows():
            self.check_drift(in_force, rows("training", day))
        if in_force and SETTINGS.get("gate-training-rows"):
            self.submit("evaluate", "--model", in_force, "--input", rows("training", day))
        flags = ["--model", candidate, "--input", rows("held-out", day), "--promote-to", model]
        if SETTINGS.get("no-worse-than-in-force"):
            flags += ["--no-worse-than", in_force or candidate]  # the first has no rival but itself
        self.submit("evaluate", *flags, "--overwrite")
        return model

    def check_drift(self, model: str, path: str) -> None:
        try:
            self.submit("drift", "--model", model, "--input", path)
        except AirflowFailException as error:
            if STOPS_ON_DRIFT or exit_code_of(error) != GATE_FAILED:
                raise
            self.log.warning("Drift alarm for %s: %s", path, error.__cause__)

    def scoring_model(self, day: date) -> str:
        """The day's own, or else the one in force."""
        model = model_in_force(day + timedelta(1))
        if model is None:
            raise AirflowFailException(f"No model has been promoted up to {day}.")
        return model

    def score(self, day: date, model: str) -> None:
        flags = ["--model", model, "--input", rows("unlabelled", day)]
        self.submit("transform", *flags, "--output", result("scores", day), "--overwrite")


class StatisticsOperator(DayOperator):
    def execute(self, context: Any) -> None:
        self.statistics(day_of(context))


class FitOperator(DayOperator):
    def execute(self, context: Any) -> None:
        self.fit(day_of(context))


class GateOperator(DayOperator):
    def execute(self, context: Any) -> str:
        return self.promote(day_of(context))


class DriftOperator(DayOperator):
    """It runs whatever became of the tasks before it, and names the model that may score."""

    def execute(self, context: Any) -> None:
        day = day_of(context)
        task = context["ti"]
        promoted = task.xcom_pull("evaluate_and_promote")
        if not promoted and not has_arrived(day, ["unlabelled"]):
            raise AirflowFailException(f"The rows of {day} have not come.")
        model = promoted or self.scoring_model(day)
        if STOPS_ON_DRIFT:
            self.check_drift(model, rows("unlabelled", day))
        task.xcom_push("model", model)
        if not STOPS_ON_DRIFT:  # so that even a check that cannot run holds up no scores
            self.check_drift(model, rows("unlabelled", day))


class ScoreOperator(DayOperator):
    def execute(self, context: Any) -> None:
        model = context["ti"].xcom_pull("check_drift", key="model")
        if not model:
            raise AirflowFailException("check_drift has let no model score these rows.")
        self.score(day_of(context), model)


class LateDaysOperator(DayOperator):
    """Models and scores for recent days that lack them, as when rows or labels came late."""

    def execute(self, context: Any) -> None:
        earlier = days_before(day_of(context), SETTINGS.get("late-days", 7))
        unscored = lacking("scores", earlier)
        untried = lacking("candidates", earlier)
        self._bad_days: set[str] = set()
        for day in sorted({*unscored, *untried}):
            if has_arrived(day, LABELLED):
                with self.carrying_on(day, "model"):
                    self.statistics(day)
                    self.fit(day)
                    self.promote(day)
            if day in unscored and has_arrived(day, ["unlabelled"]):
                with self.carrying_on(day, "scores"):
                    model = self.scoring_model(day)
                    self.check_drift(model, rows("unlabelled", day))
                    self.score(day, model)
        if self._bad_days:
            days = ", ".join(sorted(self._bad_days))
            raise AirflowFailException(f"{FINAL_EXIT_CODES[BAD_INPUT]} for {days}.")

    @contextmanager
    def carrying_on(self, day: date, what: str) -> Iterator[None]:
        """One day must not hold up the others."""
        try:
            yield
        except AirflowFailException as error:
            self.log.warning("%s gets no %s. %s", day, what, error)
            if exit_code_of(error) == BAD_INPUT:
                self._bad_days.add(day.isoformat())


def fits_on_rows() -> bool:
    """Whether the config asks for a fit that statistics cannot give."""
    fit = {**CONFIG, **CONFIG.get("fit", {})}
    rereads = fit.get("robust") or fit.get("refine") or fit.get("shrinkage") == "ledoit-wolf"
    is_scaled = fit.get("scaling", "standard") != "standard"
    is_from_moments = fit.get("method", "lda") in ("lda", "qda", "centroids")
    return bool(rereads or is_scaled or fit.get("segment-by") or not is_from_moments)


def screens_training_rows() -> bool:
    """Rows that are turned away must then stay out of later windows too."""
    return STOPS_ON_DRIFT or bool(SETTINGS.get("gate-training-rows"))


def window_before(day: date) -> list[date]:
    """The days that a fit takes beside its own, the earliest first."""
    count = SETTINGS["window"] - 1
    if SETTINGS.get("only-promoted-days") or screens_training_rows():
        return sorted(islice(promoted_before(day), count))
    return days_before(day, count)


def days_before(day: date, count: int) -> list[date]:
    """The earliest first, and none before the start."""
    days = (day - timedelta(back) for back in range(count, 0, -1))
    return [each for each in days if each >= SETTINGS["start"]]


def rows(kind: str, day: date) -> str:
    return str(SETTINGS[kind]).replace("{day}", day.isoformat())


def result(kind: str, day: date) -> str:
    return f"{SETTINGS['results']}/{kind}/{day.isoformat()}"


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
    fit = FitOperator(task_id="fit")
    gate = GateOperator(task_id="evaluate_and_promote")
    drift = DriftOperator(task_id="check_drift", trigger_rule="all_done")
    score = ScoreOperator(task_id="score", trigger_rule="all_done")
    late_days = LateDaysOperator(task_id="late_days", trigger_rule="all_done")
    wait >> statistics >> fit >> gate >> drift >> score >> late_days
    # Airflow judges a run by its last tasks, and a failed gate must show though the day is scored.
    [gate, drift, score, late_days] >> EmptyOperator(task_id="done")
