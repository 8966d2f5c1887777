"""Whether a job needs Spark, starting it, and stopping all of it again."""

import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from ldaspark.cli.config import read_local
from ldaspark.cli.console import task_meter
from ldaspark.engine.in_process import InProcessRunner
from ldaspark.engine.spark.classic import ClassicRunner
from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.engine.spark.score_tables import TABLE_FORMATS
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.hadoop import hadoop_settings
from ldaspark.files.locating import (
    check_path,
    locate,
    locate_by_hadoop,
    locate_by_pyarrow,
    locate_for_scan,
)
from ldaspark.files.places import Place
from ldaspark.files.systems import split_scheme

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
        for path in _paths(self.args):
            check_path(path)
        why_spark = self._why_spark(_paths(self.args))
        return Runtime(why_spark, lambda: self.spark, self._show_progress)

    def locate(self, path: str) -> Place:
        """As the job would, but with no more of Spark than its JVM."""
        check_path(path)
        running = _running_session()
        if running is not None:
            return ClassicRunner(running).locate_for_scan(path)
        if not self._why_spark([path]):
            return locate(path)
        conf = self._conf_in_jvm()
        jvm: Any = SparkContext._jvm
        hadoop = jvm.org.apache.spark.deploy.SparkHadoopUtil.get().newConfiguration(conf._jconf)
        by_hadoop = partial(locate_by_hadoop, jvm=jvm, configuration=hadoop)
        return locate_for_scan(path, hadoop_settings(jvm, hadoop), by_hadoop)

    def lies_in_a_path(self, place: Place) -> bool:
        """Of those that the flags give."""
        for path in _paths(self.args):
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

    def _why_spark(self, paths: Sequence[str]) -> str | None:
        return _asked_by(self.args) or _spark_at_hand() or _unreachable(paths)

    def _conf_in_jvm(self) -> SparkConf:
        if "SPARK_REMOTE" in os.environ:
            raise _not_on_connect()
        if "PYSPARK_GATEWAY_PORT" in os.environ:  # under spark-submit
            SparkContext._ensure_initialized()
        elif not self._has_jvm:
            self._launch_jvm()
        conf = SparkConf()
        for key, value in _given(self.args).items():
            conf.setIfMissing(key, value)
        return conf

    def _show_progress(self, runner: InProcessRunner) -> None:
        if not self.args.quiet:
            self.enter_context(task_meter(lambda: runner.progress))

    @cached_property
    def spark(self) -> SparkSession:
        running = _running_session()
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

    def _launch_jvm(self) -> None:
        _find_java()
        os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
        half_the_megabytes = _memory_bytes() // 2**20 // 2  # the rest is for Python's workers
        os.environ.setdefault("SPARK_DRIVER_MEMORY", f"{max(half_the_megabytes, 1024)}m")
        conf = SparkConf(loadDefaults=False).setAll(list(_given(self.args).items()))
        # Only the JVM reads the machine's settings, which may name a cluster.
        if _is_local(conf) and (conf.contains("spark.master") or not machine_settings()):
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        chatter = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            with _output_to(2 if self.args.verbose else chatter.fileno()):
                SparkContext._ensure_initialized(conf=conf)
        except Exception as error:
            chatter.seek(0)
            lines = chatter.read().decode(errors="replace").splitlines()
            messages = [line for line in lines if not line.startswith(("\t", "WARNING"))]
            raise OSError(f"Spark did not start: {' '.join(messages[:3]) or error}") from error
        self._has_jvm = True
        self.callback(_end_jvm, SparkContext._gateway)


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
    return "a session is running" if _running_session() else machine_settings()


def _running_session() -> SparkSession | None:
    running = SparkSession.getActiveSession()
    if running is not None and not is_classic(running):
        raise _not_on_connect()
    return running


def _not_on_connect() -> InputError:
    return InputError("The jobs need classic Spark.", "Over Spark Connect, use the library.")


def _unreachable(paths: Sequence[str]) -> str | None:
    """Why pyarrow cannot open one of them, if so."""
    for path in paths:
        try:
            locate_by_pyarrow(path)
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


def _progress(context: SparkContext) -> tuple[int, int]:
    """The tasks done and all tasks, of the stages under way."""
    tracker = context.statusTracker()
    stages = [stage for stage in map(tracker.getStageInfo, tracker.getActiveStageIds()) if stage]
    done = sum(stage.numCompletedTasks for stage in stages)
    return done, sum(stage.numTasks for stage in stages)


def _is_local(conf: SparkConf) -> bool:
    return conf.get("spark.master", "local").partition("[")[0] == "local"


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
    if _is_local(conf):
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


def _find_java() -> None:
    brought = Path(sys.prefix, "java")  # by scripts/environment, on a machine without one
    if brought.is_dir():
        os.environ["JAVA_HOME"] = str(brought)
    elif not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        raise OSError("Spark needs Java 17 or later. Install it, or set JAVA_HOME.")


def _memory_bytes() -> int:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # a container's limit, if there is one
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """Give processes that start here another standard output and error."""
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    try:
        for stream in saved:
            os.dup2(descriptor, stream)
        yield
    finally:
        for stream, copy in saved.items():
            os.dup2(copy, stream)
            os.close(copy)


def _restore(spark: SparkSession, case_setting: str | None) -> None:
    if case_setting is None:
        spark.conf.unset(_CASE_SETTING)
    else:
        spark.conf.set(_CASE_SETTING, case_setting)


def _stop(spark: SparkSession) -> None:
    logging.getLogger("py4j").disabled = True
    with suppress(Exception):  # the JVM may be gone already, and then the cause is reported
        spark.stop()


def _end_jvm(gateway: Any) -> None:
    """The JVM exits when its standard input closes; wait for that, so nothing outlives the job."""
    process = gateway.proc
    process.stdin.close()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
    SparkContext._gateway = SparkContext._jvm = None
