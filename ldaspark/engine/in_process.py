"""Running on threads over this machine's cores. Arrow and BLAS release the GIL for their work."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any, Self, TypeVar

import pyarrow as pa

from ldaspark.core.threads import available_cores, blas_threads
from ldaspark.engine.runner import Partitions, Runner, merge_all, merge_optional, run_steps
from ldaspark.tables.output import RowCounts, ScoreFiles, write_file, write_part

T = TypeVar("T")

_PARTIAL_RESULT_BYTES = 2**31  # for all threads together; large results mean fewer threads


class InProcessRunner(Runner):
    name = "in-process"

    def __init__(self) -> None:
        self.progress = (0, 0)  # the tasks done and all tasks, of the pass under way

    @property
    def cores(self) -> int:
        return available_cores()

    def tasks(self, count: int) -> "ThreadPartitions":
        return ThreadPartitions(runner=self, count=count)


@dataclass(frozen=True, kw_only=True)
class ThreadPartitions(Partitions):
    runner: InProcessRunner
    count: int

    def reduce(
        self, merge: Callable[[T, T], T], purpose: str, depth: int = 2, size: float = 0
    ) -> T | None:
        def merge_partition(number: int, values: Iterator[T]) -> T | None:
            return next(merge_all(merge, values), None)

        return self._map_reduce(merge_partition, merge, size)

    def stream(self, purpose: str) -> Iterator[Any]:
        return run_steps(self.steps, iter(range(self.count)))

    def write(self, schema: pa.Schema, files: ScoreFiles, purpose: str) -> RowCounts:
        if files.single_file:
            return write_file(files.place, schema, files.lines, self.stream(purpose))
        counts = self._map_reduce(partial(write_part, schema, files), add)
        (files.place / "_SUCCESS").write(b"")
        return counts or RowCounts()

    def to_table(self, schema: pa.Schema, vectors: Mapping[str, Any]) -> pa.Table:
        batches = self.map(_as_one_list).reduce(add, "scores") or []
        named = [pa.record_batch(batch.columns, schema=schema) for batch in batches]
        return pa.Table.from_batches(named, schema)

    def cached(self) -> AbstractContextManager[Self]:
        return nullcontext(self)  # rereading keeps memory flat

    def _map_reduce(
        self,
        work: Callable[[int, Iterator[Any]], T | None],
        merge: Callable[[T, T], T],
        size: float = 0,
    ) -> T | None:
        """Run `work` on each partition's number and values, and merge in the partitions' order."""
        results_that_fit = max(int(_PARTIAL_RESULT_BYTES / (size + 1)), 2)
        threads = max(min(self.runner.cores, self.count, results_that_fit), 1)
        stopped = threading.Event()

        def run_task(number: int) -> T | None:
            values: Iterator[Any] = iter([number])
            for step in self.steps:
                values = _until_set(stopped, step(values))
            return work(number, values)

        total = None
        with self._sharing_cores(threads), ThreadPoolExecutor(threads, "ldaspark") as pool:
            try:
                self.runner.progress = (0, self.count)
                results = _results_in_order(pool, run_task, self.count, ahead=2 * threads)
                for done, result in enumerate(results, 1):
                    total = merge_optional(merge, total, result)
                    self.runner.progress = (done, self.count)
            finally:
                stopped.set()  # after a failure or a signal, the other tasks end at once
                self.runner.progress = (0, 0)
        return total

    def _sharing_cores(self, threads: int) -> AbstractContextManager[None]:
        """Leave BLAS only each thread's share of the cores."""
        return nullcontext() if threads == 1 else blas_threads(max(self.runner.cores // threads, 1))


def _results_in_order(
    pool: ThreadPoolExecutor, run_task: Callable[[int], T], count: int, ahead: int
) -> Iterator[T]:
    """Like `pool.map`, but with only so many tasks begun, so that results do not pile up."""
    pending: deque[Future[T]] = deque()
    for number in range(count):
        pending.append(pool.submit(run_task, number))
        if len(pending) == ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _until_set(stopped: threading.Event, values: Iterator[T]) -> Iterator[T]:
    for value in values:
        if stopped.is_set():
            raise CancelledError
        yield value


def _as_one_list(batches: Iterator[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    yield list(batches)
