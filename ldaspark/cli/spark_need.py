"""Whether a job needs Spark: its flags, the machine or one of its paths may ask for it."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.spark.score_tables import TABLE_FORMATS
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.locating import locate_by_pyarrow

# Any of these says that the machine has a Spark or a Hadoop of its own.
_VARIABLES = (
    "SPARK_CONF_DIR",
    "HADOOP_CONF_DIR",
    "YARN_CONF_DIR",
    "PYSPARK_SUBMIT_ARGS",
    "SPARK_REMOTE",
)
_PATH_FLAGS = (
    "input",
    "path",
    "stats",
    "compare",
    "model",
    "output",
    "promote_to",
    "no_worse_than",
)


def why_spark(args: Namespace, paths: Sequence[str]) -> str | None:
    return _asked_by(args) or _spark_at_hand() or _unreachable(paths)


def _asked_by(args: Namespace) -> str | None:
    reasons = {
        "spark-submit started this job": "PYSPARK_GATEWAY_PORT" in os.environ,
        "--master is given": args.master,
        "--conf or the config file has Spark settings": args.conf,
        "--table is given": getattr(args, "table", None),
        "the scores go to a table": writes_table(args),
        "--reader spark is given": getattr(args, "reader", None) == "spark",
        "--compare fits MLlib's logistic regression": getattr(args, "rivals", None),
        "MLlib's stages need the JVM": getattr(args, "export_format", None) == "mllib",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def writes_table(args: Namespace) -> bool:
    format = getattr(args, "output_format", None)
    return bool(getattr(args, "output_table", None)) or format in TABLE_FORMATS


def _spark_at_hand() -> str | None:
    return "a session is running" if running_session() else machine_settings()


def running_session() -> SparkSession | None:
    running = SparkSession.getActiveSession()
    if running is not None and not is_classic(running):
        raise not_on_connect()
    return running


def not_on_connect() -> InputError:
    return InputError("The jobs need classic Spark.", "Over Spark Connect, use the library.")


def _unreachable(paths: Sequence[str]) -> str | None:
    """Why pyarrow cannot open one of them, if so."""
    for path in paths:
        try:
            locate_by_pyarrow(path)
        except ScanUnavailableError as error:
            return error.reason
    return None


def paths_in(args: Namespace) -> list[str]:
    paths: list[str] = []
    for flag in _PATH_FLAGS:
        value = getattr(args, flag, None)
        if value:
            paths += [value] if isinstance(value, str) else value
    return paths


def machine_settings() -> str | None:
    """Which exist, if any. With them a bare path may mean HDFS, and the master a cluster."""
    for name in _VARIABLES:
        if os.environ.get(name):
            return f"{name} is set"
    conf = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent, "conf")
    files = [conf / name for name in ("spark-defaults.conf", "spark-env.sh", "core-site.xml")]
    if os.environ.get("HADOOP_HOME"):
        files.append(Path(os.environ["HADOOP_HOME"], "etc/hadoop/core-site.xml"))
    return next((f"{file} exists" for file in files if file.is_file()), None)
