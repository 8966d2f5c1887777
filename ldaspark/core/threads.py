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
_one_pool_at_a_time = threading.RLock()  # BLAS's number of threads belongs to the whole process


def available_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's limit, if there is one
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    return cores


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    with _one_pool_at_a_time, _blas().limit(limits=count):
        yield


def in_threads(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """For many steps on small matrices, where BLAS's own threads would only wait for each other."""
    pool = ThreadPoolExecutor(min(available_cores(), _MOST_THREADS), "ldaspark")
    with blas_threads(1):
        try:
            return list(pool.map(lambda task: task(), tasks))
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
