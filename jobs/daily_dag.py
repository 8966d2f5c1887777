"""Daily incremental training on Airflow 3. LDASPARK_DAILY_CONFIG names a copy of conf/daily.toml.

Every path follows from the logical date and every result is replaced whole, so a rerun or a
backfill gives the same result and counts nothing twice.
"""

import os
import re
import tomllib
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, Connection
from airflow.sdk.exceptions import AirflowFailException

CONFIG_PATH = Path(os.environ["LDASPARK_DAILY_CONFIG"]).absolute()
SETTINGS = tomllib.loads(CONFIG_PATH.read_text(encoding="utf-8"))["airflow"]
FINAL_EXIT_CODES = {
    "2": "The input or the configuration is wrong",
    "3": "The model failed the gate",
}


class LdasparkOperator(SparkSubmitOperator):
    """Submits one job, with the flags that `flags_for` gives for the run's day."""

    def __init__(self, *, job: str, flags_for: Callable[[date], list[str]], **kwargs: Any) -> None:
        super().__init__(
            application=f"{SETTINGS['jobs']}/{job}.py",
            name=f"ldaspark-{job}",
            conn_id=SETTINGS["connection"],
            py_files=SETTINGS.get("py-files"),
            archives=SETTINGS.get("archives"),
            **kwargs,
        )
        self.flags_for = flags_for

    def execute(self, context: Any) -> None:
        if context.get("logical_date") is None:
            raise AirflowFailException("This DAG needs a logical date: the day to train on.")
        Connection.get(SETTINGS["connection"])  # a missing one would silently mean YARN
        flags = self.flags_for(context["logical_date"].date())
        self.application_args = ["--config", str(CONFIG_PATH), "--overwrite", *flags]
        try:
            super().execute(context)
        except Exception as error:
            code = re.search(r"Error code is: (\d+)", str(error))
            if code and code[1] in FINAL_EXIT_CODES:  # a retry would not help
                raise AirflowFailException(f"{FINAL_EXIT_CODES[code[1]]}; see above.") from error
            raise


def rows(kind: str, day: date) -> str:
    return str(SETTINGS[kind]).replace("{day}", day.isoformat())


def result(kind: str, day: date) -> str:
    return f"{SETTINGS['results']}/{kind}/{day.isoformat()}"


def statistics_flags(day: date) -> list[str]:
    return ["--input", rows("training", day), "--output", result("statistics", day)]


def fit_flags(day: date) -> list[str]:
    """A day that is missing from the window fails the fit; it never shrinks the window."""
    days = (day - timedelta(back) for back in reversed(range(SETTINGS["window"])))
    window = [result("statistics", each) for each in days if each >= min(SETTINGS["start"], day)]
    return ["--stats", *window, "--model", result("candidates", day)]


def gate_flags(day: date) -> list[str]:
    flags = ["--model", result("candidates", day), "--input", rows("held-out", day)]
    return [*flags, "--promote-to", result("models", day)]


def score_flags(day: date) -> list[str]:
    flags = ["--model", result("models", day), "--input", rows("unlabelled", day)]
    return [*flags, "--output", result("scores", day)]


with DAG(
    "ldaspark_daily",
    start_date=datetime.combine(SETTINGS["start"], time(), UTC),
    schedule=SETTINGS["schedule"],
    catchup=True,
    max_active_runs=1,
    default_args={"retries": 2},
    doc_md=__doc__,
) as dag:
    # Only the statistics wait for the day before, so a failed gate does not hold up later days.
    statistics = LdasparkOperator(
        task_id="statistics", job="stats", flags_for=statistics_flags, depends_on_past=True
    )
    fit = LdasparkOperator(task_id="fit", job="fit", flags_for=fit_flags)
    gate = LdasparkOperator(task_id="evaluate_and_promote", job="evaluate", flags_for=gate_flags)
    score = LdasparkOperator(task_id="score", job="transform", flags_for=score_flags)
    statistics >> fit >> gate >> score
