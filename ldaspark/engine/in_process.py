"""Running on threads over this machine's cores. Arrow and BLAS release the GIL for their work."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from ldaspark.engine.runner import Partitions, Runner, chained, merged

T = TypeVar("T")

_ROOM = 2**31  # bytes for partial results at once
_one_pool = threading.RLock()  # BLAS's number of threads belongs to the whole process


class InProcess(Runner):
    name = "in-process"

    def __init__(self) -> None:
        self.progress = (0, 0)  # the tasks done and all tasks, of the pass under way

    @property
    def cores(self) -> int:
        cores = (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
        with suppress(OSError, ValueError):  # a container's limit, if there is one
            quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
            return min(cores, math.ceil(int(quota) / int(period)))
        return cores

    def tasks(self, count: int) -> "Threads":
        return Threads(runner=self, count=count)


@dataclass(frozen=True, kw_only=True)
class Threads(Partitions):
    runner: InProcess
    count: int

    def reduce(
        self, merge: Callable[[T, T], T], purpose: str, depth: int = 2, size: float = 0
    ) -> T | None:
        return self.fold(lambda _, values: next(merged(merge, values), None), merge, size)

    def stream(self, purpose: str) -> Iterator[Any]:
        return chained(self.steps, iter(range(self.count)))

    def cached(self) -> AbstractContextManager[Self]:
        return nullcontext(self)  # rereading keeps memory flat

    def fold(
        self,
        work: Callable[[int, Iterator[Any]], T | None],
        merge: Callable[[T, T], T],
        size: float = 0,
    ) -> T | None:
        """Run `work` on each partition's number and values, and merge in their order."""
        threads = max(min(self.runner.cores, self.count, max(int(_ROOM / (size + 1)), 2)), 1)
        stopped, pending, total = threading.Event(), deque[Future[T | None]](), None

        def until_stopped(values: Iterator[Any]) -> Iterator[Any]:
            for value in values:
                if stopped.is_set():
                    raise CancelledError
                yield value

        def run(number: int) -> T | None:
            steps = (each for step in self.steps for each in (step, until_stopped))
            return work(number, chained(steps, iter([number])))

        with ExitStack() as stack:
            if threads > 1:
                stack.enter_context(_one_pool)
                stack.enter_context(_blas().limit(limits=max(self.runner.cores // threads, 1)))
            pool = stack.enter_context(ThreadPoolExecutor(threads, "ldaspark"))
            stack.callback(setattr, self.runner, "progress", (0, 0))
            stack.callback(stopped.set)  # after a failure or a signal, the others end at once
            for done in range(self.count):
                self.runner.progress = (done, self.count)
                coming = range(done + len(pending), min(done + 2 * threads, self.count))
                pending.extend([pool.submit(run, number) for number in coming])
                if (value := pending.popleft().result()) is not None:
                    total = value if total is None else merge(total, value)
        return total


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
