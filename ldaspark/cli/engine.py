"""Where a job runs: in this process, unless something asks for Spark."""

import logging
import os
from argparse import Namespace
from collections.abc import Mapping
from functools import cached_property

from pyspark.sql import SparkSession

from ldaspark.cli.console import task_meter
from ldaspark.cli.session import LazySession, machine_settings
from ldaspark.engine.in_process import InProcess
from ldaspark.engine.runner import Runner
from ldaspark.engine.spark.classic import Classic
from ldaspark.errors import ScanUnavailableError, counted
from ldaspark.files.places import Place, locate, reach_directly
from ldaspark.files.systems import open_file_system, refuse_credentials

log = logging.getLogger("ldaspark")

_PATH_FLAGS = ("input", "path", "stats", "compare", "model", "output", "promote_to")


class Engine:
    def __init__(self, args: Namespace, session: LazySession) -> None:
        self._args, self._session = args, session
        for path in _paths(args):
            refuse_credentials(path)
        self._reason = _asked_by(args) or machine_settings() or _unreachable(args)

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

    @property
    def settings(self) -> Mapping[str, str] | None:
        """Hadoop's, if the job has a session."""
        runner = self.runner if self.uses_spark else None
        return runner.hadoop_settings if isinstance(runner, Classic) else None

    def reach(self, path: str) -> Place:
        """For reading: by pyarrow where that is right, and otherwise by Hadoop."""
        try:
            return reach_directly(path, self.settings)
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
    for path in _paths(args):
        try:
            open_file_system(path)
        except ScanUnavailableError as error:
            return error.reason
    return None


def _paths(args: Namespace) -> list[str]:
    given = filter(None, (getattr(args, flag, None) for flag in _PATH_FLAGS))
    return [path for each in given for path in ([each] if isinstance(each, str) else each)]
