"""Spark's JVM, for a job that no spark-submit has started."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyspark
from pyspark import SparkConf, SparkContext

from ldaspark.cli.spark_need import machine_settings


@contextmanager
def launched_jvm(settings: Mapping[str, str], verbose: bool) -> Iterator[None]:
    _find_java()
    os.environ.setdefault("SPARK_HOME", str(Path(pyspark.__file__).parent))
    half_the_megabytes = _memory_bytes() // 2**20 // 2  # the rest is for Python's workers
    os.environ.setdefault("SPARK_DRIVER_MEMORY", f"{max(half_the_megabytes, 1024)}m")
    conf = SparkConf(loadDefaults=False).setAll(list(settings.items()))
    # Only the JVM reads the machine's settings, which may name a cluster.
    if is_local(conf) and (conf.contains("spark.master") or not machine_settings()):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    with tempfile.TemporaryFile() as chatter:
        try:
            with _output_to(2 if verbose else chatter.fileno()):
                SparkContext._ensure_initialized(conf=conf)
        except Exception as error:
            chatter.seek(0)
            lines = chatter.read().decode(errors="replace").splitlines()
            messages = [line for line in lines if not line.startswith(("\t", "WARNING"))]
            raise OSError(f"Spark did not start: {' '.join(messages[:3]) or error}") from error
        gateway = SparkContext._gateway
        try:
            yield
        finally:
            _end_jvm(gateway)


def is_local(conf: SparkConf) -> bool:
    return conf.get("spark.master", "local").partition("[")[0] == "local"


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


def _end_jvm(gateway: Any) -> None:
    """The JVM exits when its standard input closes; wait for that, so nothing outlives the job."""
    process = gateway.proc
    process.stdin.close()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
    SparkContext._gateway = SparkContext._jvm = None
