"""Where a job runs: in this process, unless something asks for Spark."""

import logging
import os
from argparse import Namespace
from collections.abc import Mapping
from functools import cached_property

from pyspark.sql import SparkSession

from ldaspark.cli.console import task_meter
from ldaspark.cli.session import LazySession, machine_settings
from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.runner import Runner
from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.errors import ScanUnavailableError, counted
from ldaspark.files.places import Place, locate, locate_by_pyarrow
from ldaspark.files.systems import open_file_system, refuse_credentials

log = logging.getLogger("ldaspark")

_PATH_FLAGS = ("input", "path", "stats", "compare", "model", "output", "promote_to")


class Runtime:
    """A job's runner, and the file systems that go with it."""

    def __init__(self, args: Namespace, session: LazySession) -> None:
        self._args = args
        self._session = session
        for path in _paths(args):
            refuse_credentials(path)
        self._why_spark = _asked_by(args) or machine_settings() or _unreachable(args)

    @property
    def uses_spark(self) -> bool:
        return self._why_spark is not None

    def spark(self, reason: str = "") -> SparkSession:
        """The session, which from now on runs the job. `reason` counts if nothing asked before."""
        self._why_spark = self._why_spark or reason
        assert isinstance(self.runner, ClassicRunner)
        return self.runner.spark

    @cached_property
    def runner(self) -> Runner:
        """Asking for it settles the choice."""
        if self.uses_spark:
            log.info("Running on Spark, as %s", self._why_spark)
            return ClassicRunner(self._session.spark)
        runner = InProcessRunner()
        log.info("Running in-process, on %s", counted(runner.cores, "core"))
        if not self._args.quiet:
            self._session.enter_context(task_meter(lambda: runner.progress))
        return runner

    @property
    def hadoop_settings(self) -> Mapping[str, str] | None:
        """None if the job has no session."""
        if not self.uses_spark:
            return None
        assert isinstance(self.runner, ClassicRunner)
        return self.runner.hadoop_settings

    def locate(self, path: str) -> Place:
        """By Hadoop if the job has a session, and otherwise by pyarrow."""
        return locate(path, self.spark() if self.uses_spark else None)

    def locate_for_reading(self, path: str) -> Place:
        """By pyarrow wherever that gives what Hadoop would, since executors can then use it."""
        try:
            return locate_by_pyarrow(path, self.hadoop_settings)
        except ScanUnavailableError:
            return self.locate(path)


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


def _unreachable(args: Namespace) -> str | None:
    """Why pyarrow cannot open one of the job's paths, if so."""
    for path in _paths(args):
        try:
            open_file_system(path)
        except ScanUnavailableError as error:
            return error.reason
    return None


def _paths(args: Namespace) -> list[str]:
    paths: list[str] = []
    for flag in _PATH_FLAGS:
        value = getattr(args, flag, None)
        if value:
            paths += [value] if isinstance(value, str) else value
    return paths
