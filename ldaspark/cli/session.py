"""A job's Spark session, which starts when it is first needed and ends with the job."""

import logging
import os
import signal
import sys
import threading
from argparse import Namespace
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from typing import Any, Self

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from ldaspark.cli.config import read_local
from ldaspark.cli.console import task_meter
from ldaspark.cli.jvm import is_local, launched_jvm
from ldaspark.cli.spark_need import not_on_connect, paths_in, running_session, why_spark
from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.errors import InputError
from ldaspark.files.hadoop import hadoop_settings
from ldaspark.files.locating import (
    check_path,
    locate,
    locate_by_hadoop,
    locate_for_scan,
)
from ldaspark.files.places import Place
from ldaspark.files.systems import split_scheme

_CASE_SETTING = "spark.sql.caseSensitive"  # which a job sets if names differ only in case
_LOCAL_DEFAULTS = {
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    # A worker is one core; an inherited setting would give each of them every core.
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
}


class TerminatedError(BaseException):
    """SIGTERM arrived. Like KeyboardInterrupt, no library's error handling catches this."""


class LazySession(ExitStack):
    """Starts Spark when it is first needed, so that bad flags are refused without the wait."""

    def __init__(self, args: Namespace) -> None:
        super().__init__()
        self.args = args
        self._terminated = False
        self._has_jvm = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, self._terminate)
            self.callback(signal.signal, signal.SIGTERM, before)
        return self

    def runtime(self) -> Runtime:
        """In this process, unless the flags, the machine or a path ask for Spark."""
        for path in paths_in(self.args):
            check_path(path)
        reason = why_spark(self.args, paths_in(self.args))
        return Runtime(reason, lambda: self.spark, self._show_progress)

    def locate(self, path: str) -> Place:
        """As the job would, but with no more of Spark than its JVM."""
        check_path(path)
        running = running_session()
        if running is not None:
            return ClassicRunner(running).locate_for_scan(path)
        if not why_spark(self.args, [path]):
            return locate(path)
        conf = self._conf_in_jvm()
        jvm: Any = SparkContext._jvm
        hadoop = jvm.org.apache.spark.deploy.SparkHadoopUtil.get().newConfiguration(conf._jconf)
        by_hadoop = partial(locate_by_hadoop, jvm=jvm, configuration=hadoop)
        return locate_for_scan(path, hadoop_settings(jvm, hadoop), by_hadoop)

    def lies_in_a_path(self, place: Place) -> bool:
        """Of those that the flags give."""
        for path in paths_in(self.args):
            with suppress(InputError):  # which the job reports
                if self.locate(path).contains(place):
                    return True
        return False

    def read_text(self, path: str) -> str:
        """Of a config, which is a local file unless it has a scheme."""
        scheme, _ = split_scheme(path)
        return self.locate(path).read().decode("utf-8-sig") if scheme else read_local(path)

    def cause_of(self, error: BaseException) -> BaseException:
        """SIGTERM, whatever error the interrupted call turned it into."""
        return TerminatedError() if self._terminated else error

    def _conf_in_jvm(self) -> SparkConf:
        if "SPARK_REMOTE" in os.environ:
            raise not_on_connect()
        if "PYSPARK_GATEWAY_PORT" in os.environ:  # under spark-submit
            SparkContext._ensure_initialized()
        elif not self._has_jvm:
            self.enter_context(launched_jvm(_given(self.args), self.args.verbose))
            self._has_jvm = True
        conf = SparkConf()
        for key, value in _given(self.args).items():
            conf.setIfMissing(key, value)
        return conf

    def _show_progress(self, runner: InProcessRunner) -> None:
        if not self.args.quiet:
            self.enter_context(task_meter(lambda: runner.progress))

    @cached_property
    def spark(self) -> SparkSession:
        running = running_session()
        if running is not None:
            self.callback(_restore, running, running.conf.get(_CASE_SETTING, None))
            return running  # it is the caller's, to configure and to stop
        args = self.args
        conf = self._conf_in_jvm()
        for key, value in _defaults(conf, args).items():
            conf.setIfMissing(key, value)

        spark = SparkSession.builder.config(conf=conf).getOrCreate()
        self.callback(_stop, spark)
        if not args.quiet:
            self.enter_context(task_meter(partial(_progress, spark.sparkContext)))
        return spark

    def _terminate(self, *_: object) -> None:
        self._terminated = True
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second must not cut the clean-up short
        context = SparkContext._active_spark_context
        if context:
            # In a thread, because this one's connection to the JVM is in the middle of a call.
            canceller = threading.Thread(target=context.cancelAllJobs, daemon=True)
            canceller.start()
            canceller.join(5)
        raise TerminatedError


def _progress(context: SparkContext) -> tuple[int, int]:
    """The tasks done and all tasks, of the stages under way."""
    tracker = context.statusTracker()
    stages = [stage for stage in map(tracker.getStageInfo, tracker.getActiveStageIds()) if stage]
    done = sum(stage.numCompletedTasks for stage in stages)
    return done, sum(stage.numTasks for stage in stages)


def _given(args: Namespace) -> dict[str, str]:
    """The Spark settings in the flags."""
    settings = dict(args.conf)
    if args.master:
        settings["spark.master"] = args.master
    return settings


def _defaults(conf: SparkConf, args: Namespace) -> dict[str, str]:
    """What applies where the user has set nothing."""
    defaults = {"spark.ui.showConsoleProgress": "false"}
    if conf.get("spark.app.name", "") in ("", "pyspark-shell"):
        conf.setAppName(f"ldaspark {args.command}")
        conf.set("spark.ui.showConsoleProgress", "false")  # the shell's default, not the user's
    if is_local(conf):
        defaults |= _LOCAL_DEFAULTS
        os.environ.setdefault("PYSPARK_PYTHON", conf.get("spark.pyspark.python", sys.executable))
    if getattr(args, "table", None) or getattr(args, "output_table", None):
        defaults["spark.sql.catalogImplementation"] = "hive"
    if not (args.verbose or _has_logging_setup()):
        defaults["spark.log.level"] = "FATAL"
    return defaults


def _has_logging_setup() -> bool:
    jvm: Any = SparkContext._jvm
    keys = ("log4j.configurationFile", "log4j2.configurationFile")
    loader = jvm.ClassLoader.getSystemClassLoader()
    return any(map(jvm.System.getProperty, keys)) or bool(loader.getResource("log4j2.properties"))


def _restore(spark: SparkSession, case_setting: str | None) -> None:
    if case_setting is None:
        spark.conf.unset(_CASE_SETTING)
    else:
        spark.conf.set(_CASE_SETTING, case_setting)


def _stop(spark: SparkSession) -> None:
    logging.getLogger("py4j").disabled = True
    with suppress(Exception):  # the JVM may be gone already, and then the cause is reported
        spark.stop()
