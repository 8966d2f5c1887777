"""Where a job runs: in this process, unless something asks for Spark."""

import logging
import os
from argparse import Namespace
from functools import cached_property
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from ldaspark.cli.console import task_meter
from ldaspark.cli.session import LazySession
from ldaspark.engine.classic import Classic
from ldaspark.engine.in_process import InProcess
from ldaspark.engine.runner import Runner
from ldaspark.errors import ScanUnavailableError, counted
from ldaspark.files.places import Place, locate
from ldaspark.files.systems import open_file_system

log = logging.getLogger("ldaspark")

_VARIABLES = (
    "SPARK_CONF_DIR",
    "HADOOP_CONF_DIR",
    "YARN_CONF_DIR",
    "PYSPARK_SUBMIT_ARGS",
    "SPARK_REMOTE",
)
_PATH_FLAGS = ("input", "stats", "compare", "model", "output", "promote_to")


class Engine:
    def __init__(self, args: Namespace, session: LazySession) -> None:
        self._args, self._session = args, session
        self._reason = _asked_by(args) or _machine_settings() or _unreachable(args)

    @property
    def uses_spark(self) -> bool:
        return self._reason is not None

    def spark(self, reason: str = "") -> SparkSession:
        """The session, which from now on runs the job. `reason` counts if nothing asked before."""
        self._reason = self._reason or reason
        assert isinstance(self.runner, Classic)
        return self.runner.spark

    @cached_property
    def runner(self) -> Runner:
        if self._reason is not None:
            log.info("Running on Spark, as %s", self._reason)
            return Classic(self._session.spark)
        runner = InProcess()
        log.info("Running in-process, on %s", counted(runner.cores, "core"))
        if not self._args.quiet:
            self._session.enter_context(task_meter(lambda: runner.progress))
        return runner

    def locate(self, path: str) -> Place:
        return locate(path, self.spark() if self.uses_spark else None)

    def open_direct(self, path: str) -> Place:
        """As pyarrow reaches it, on the driver and on executors."""
        runner = self.runner if self.uses_spark else None
        settings = runner.hadoop_settings if isinstance(runner, Classic) else None
        return Place(*open_file_system(path, settings))


def _asked_by(args: Namespace) -> str | None:
    reasons = {
        "spark-submit started this job": "PYSPARK_GATEWAY_PORT" in os.environ,
        "--master is given": args.master,
        "--conf or the config file has Spark settings": args.conf,
        "--table is given": getattr(args, "table", None),
        "--reader spark is given": getattr(args, "reader", None) == "spark",
        "--compare fits MLlib's logistic regression": getattr(args, "rivals", None),
        "MLlib's stages need the JVM": getattr(args, "export_format", None) == "mllib",
        "a session is running": SparkSession.getActiveSession(),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _machine_settings() -> str | None:
    """With these a bare path may mean HDFS, and the master may be a cluster."""
    if name := next((name for name in _VARIABLES if os.environ.get(name)), None):
        return f"{name} is set"
    conf = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent, "conf")
    files = [conf / name for name in ("spark-defaults.conf", "spark-env.sh", "core-site.xml")]
    files += [
        Path(home, "etc/hadoop/core-site.xml") for home in [os.environ.get("HADOOP_HOME")] if home
    ]
    return next((f"{file} exists" for file in files if file.is_file()), None)


def _unreachable(args: Namespace) -> str | None:
    for given in filter(None, (getattr(args, flag, None) for flag in _PATH_FLAGS)):
        for path in [given] if isinstance(given, str) else given:
            try:
                open_file_system(path)
            except ScanUnavailableError as error:
                return error.reason
    return None
