"""What every way of running offers: lazy steps over partitions, and a merge of their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self, TypeAlias, TypeVar

from ldaspark.files.parts import FilePart, plan_tasks

T = TypeVar("T")
Step: TypeAlias = Callable[[Iterator[Any]], Iterator[Any]]


@dataclass(frozen=True, kw_only=True)
class Partitions(ABC):
    """Python values, computed lazily. All steps of a partition run in one thread or worker."""

    steps: tuple[Step, ...] = ()

    def map(self, step: Step) -> Self:
        return replace(self, steps=(*self.steps, step))

    @abstractmethod
    def reduce(
        self, merge: Callable[[T, T], T], purpose: str, depth: int = 2, size: float = 0
    ) -> T | None:
        """Merge all values, which take about `size` bytes each. None if there are none."""

    @abstractmethod
    def stream(self, purpose: str) -> Iterator[Any]:
        """The values on the driver, in order. It holds one partition at a time."""

    @abstractmethod
    def cached(self) -> AbstractContextManager["Partitions"]:
        """The same values, kept for several passes if that is cheaper than computing them again."""


class Runner(ABC):
    name: str

    @property
    @abstractmethod
    def cores(self) -> int: ...

    @abstractmethod
    def tasks(self, count: int) -> Partitions:
        """Each partition gives its own number."""

    def shared(self, value: T, then: Callable[[T], Step]) -> Step:
        """The step `then(value)`, where the value is large and sent to each worker only once."""
        return then(value)

    def read(
        self, files: Sequence[FilePart], read: Callable[[FilePart], Iterator[Any]]
    ) -> Partitions:
        tasks = plan_tasks(files, self.cores)
        return self.tasks(len(tasks)).map(partial(_read_tasks, read, tasks))

    def survey(
        self,
        files: Sequence[FilePart],
        read: Callable[[FilePart], Iterator[T]],
        merge: Callable[[T, T], T],
        purpose: str,
    ) -> T | None:
        return self.read(files, read).map(partial(merged, merge)).reduce(merge, purpose)


def chained(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    return reduce(lambda upstream, step: step(upstream), steps, values)


def merged(merge: Callable[[T, T], T], values: Iterator[T]) -> Iterator[T]:
    for total in values:  # at most once: the inner loop takes the rest
        for value in values:
            total = merge(total, value)
        yield total


def _read_tasks(
    read: Callable[[FilePart], Iterator[T]],
    tasks: Sequence[Sequence[FilePart]],
    numbers: Iterator[int],
) -> Iterator[T]:
    return (value for number in numbers for part in tasks[number] for value in read(part))
