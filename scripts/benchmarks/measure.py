"""Timing, memory and the lines that report them."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from statistics import median
from typing import Any, NamedTuple

import psutil
from pyspark.sql import SparkSession

Work = Callable[[], Any]


def session(
    master: str = "local[2]",
    memory: str = "6g",
    is_remote: bool = False,
    more: Mapping[str, Any] | None = None,
) -> SparkSession:
    settings: dict[str, Any] = {
        "spark.driver.memory": memory,
        "spark.log.level": "FATAL",
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
        "spark.executorEnv.OPENBLAS_NUM_THREADS": 1,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.connect.grpc.binding.address": "127.0.0.1",
        **(more or {}),
    }
    builder = SparkSession.builder.config(map=settings)
    return (builder.remote if is_remote else builder.master)(master).getOrCreate()


class Timing(NamedTuple):
    seconds: float  # the median
    answer: Any  # the last


def raced(works: Mapping[str, Work], runs: int = 5, warm: bool = True) -> list[Timing]:
    """Run the works in turns, so that a slow spell of the machine costs them all alike.

    With `warm`, a first round is shown but not counted.
    """
    seconds: dict[str, list[float]] = {name: [] for name in works}
    answers = {}
    for _ in range(runs + warm):
        for name, work in works.items():
            start = time.perf_counter()
            answers[name] = work()
            seconds[name].append(time.perf_counter() - start)
    for name, times in seconds.items():
        first = f", first {times.pop(0):.2f}" if warm else ""
        spread = f"  ({min(times):.2f} to {max(times):.2f}{first})" if runs > 1 else ""
        print(f"  {name:<58}{median(times):7.2f} s{spread}", flush=True)
    return [Timing(median(seconds[name]), answers[name]) for name in works]


def timed(name: str, work: Work, runs: int = 3, warm: bool = True) -> Timing:
    return raced({name: work}, runs, warm)[0]


def ratio(name: str, value: float, at_least: float = 0.0, at_most: float = 0.0) -> None:
    met = value >= at_least if at_least else value <= at_most
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"= {name:<58}{value:7.2f} x  ({target}: {'met' if met else 'MISSED'})", flush=True)


def peak_megabytes(work: Work) -> dict[str, float]:
    """The most resident memory during `work`: of the driver, the JVM, the workers, and all."""
    peaks = dict.fromkeys(("driver", "JVM", "workers", "all"), 0.0)
    done = threading.Event()
    driver = psutil.Process()

    def watch() -> None:
        while not done.wait(0.1):
            now = dict.fromkeys(peaks, 0.0)
            for process in (driver, *driver.children(recursive=True)):
                with suppress(psutil.Error):
                    kind = "JVM" if process.name() == "java" else "workers"
                    kind = "driver" if process == driver else kind
                    memory = process.memory_full_info()  # on Linux, shared pages count once
                    now[kind] += getattr(memory, "pss", memory.rss) / 1e6
            now["all"] = sum(now.values())
            peaks.update({kind: max(peaks[kind], now[kind]) for kind in peaks})

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    print("    peak MB: " + ", ".join(f"{kind} {size:,.0f}" for kind, size in peaks.items()))
    return peaks
