"""Where a job runs: in this process, unless something asks for Spark."""

import logging
from collections.abc import Callable, Mapping
from functools import cached_property

from pyspark.sql import SparkSession

from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.runner import Runner
from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.errors import counted
from ldaspark.files.locating import locate, locate_by_pyarrow
from ldaspark.files.places import Place

log = logging.getLogger("ldaspark")


class Runtime:
    """A job's runner, and the file systems that go with it."""

    def __init__(
        self,
        why_spark: str | None,
        start_spark: Callable[[], SparkSession],
        watch: Callable[[InProcessRunner], None],
    ) -> None:
        """`watch` is given the runner if the job runs in this process, to show its progress."""
        self._why_spark = why_spark
        self._start_spark = start_spark
        self._watch = watch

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
            return ClassicRunner(self._start_spark())
        runner = InProcessRunner()
        log.info("Running in-process, on %s", counted(runner.cores, "core"))
        self._watch(runner)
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
        """A place that executors can open too, or `ScanUnavailableError`."""
        if not self.uses_spark:
            return locate_by_pyarrow(path)
        assert isinstance(self.runner, ClassicRunner)
        return self.runner.locate_for_scan(path)
