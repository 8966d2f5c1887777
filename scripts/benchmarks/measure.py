"""Timing, memory and the lines that report them."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import median
from typing import Any

import psutil
from pyspark.sql import SparkSession


def session(master: str = "local[2]", memory: str = "6g") -> SparkSession:
    settings: dict[str, Any] = {
        "spark.driver.memory": memory,
        "spark.log.level": "FATAL",
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
        "spark.executorEnv.OPENBLAS_NUM_THREADS": 1,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
    }
    return SparkSession.builder.master(master).config(map=settings).getOrCreate()


def timed(
    name: str, work: Callable[[], Any], runs: int = 3, warm: bool = True
) -> tuple[float, Any]:
    """The median seconds and the last answer. With `warm`, a first run is shown but not counted."""
    seconds = []
    for _ in range(runs + warm):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    first = f"  (first run {seconds.pop(0):.2f})" if warm else ""
    print(f"  {name:<58}{median(seconds):7.2f} s{first}", flush=True)
    return median(seconds), answer


def ratio(name: str, value: float, at_least: float = 0.0, at_most: float = 0.0) -> None:
    met = value >= at_least if at_least else value <= at_most
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"= {name:<58}{value:7.2f} x  ({target}: {'met' if met else 'MISSED'})", flush=True)


def peak_megabytes(work: Callable[[], Any]) -> dict[str, float]:
    """The most resident memory during `work`: of the driver, the JVM, the workers, and all."""
    peaks = dict.fromkeys(("driver", "JVM", "workers", "all"), 0.0)
    done, driver = threading.Event(), psutil.Process()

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
