"""Sharing this machine's cores between our threads and those of BLAS."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from ldaspark.core.data import T

_MOST_THREADS = 4  # for work on a sample, of which each thread holds its own matrices
_THREAD_NAME = "ldaspark-sample"
_CGROUP = Path("/sys/fs/cgroup")
# With the quota and its period, in cgroups of version 2 and of version 1.
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
_one_pool_at_a_time = threading.RLock()  # BLAS's number of threads belongs to the whole process


def available_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # a container's limit, if there is one
            text = " ".join((_CGROUP / name).read_text() for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    with _one_pool_at_a_time, _blas().limit(limits=count):
        yield


def in_threads(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """For many steps on small matrices, where BLAS's own threads would only wait for each other."""
    if threading.current_thread().name.startswith(_THREAD_NAME):  # the cores are taken already
        return [task() for task in tasks]
    pool = ThreadPoolExecutor(min(available_cores(), _MOST_THREADS), _THREAD_NAME)
    with blas_threads(1):
        try:
            return list(pool.map(lambda task: task(), tasks))
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _renew_lock() -> None:
    """A forked child lacks the thread that may have held it."""
    global _one_pool_at_a_time
    _one_pool_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
