"""What every way of running offers: lazy steps over partitions, and a merge of their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import pyarrow as pa

from ldaspark.files.parts import FilePart, plan_tasks
from ldaspark.tables.output import RowCounts, ScoreFiles

T = TypeVar("T")
# What happens to the values of one partition.
Step: TypeAlias = Callable[[Iterator[Any]], Iterator[Any]]
AnyStep: TypeAlias = Callable[[Any], Any]  # or to one of them, in a UDF


class Route(NamedTuple):
    """Who reads the features, and why."""

    reader: str  # "direct" or "spark"
    reason: str

    def __str__(self) -> str:
        title = "the direct scan" if self.reader == "direct" else "Spark's reader"
        return f"{title}, as {self.reason}"


WHOLE_TABLE = Route("direct", "Python reads the whole table itself")


@dataclass(frozen=True, kw_only=True)
class Partitions(ABC):
    """Python values, computed lazily. All steps of a partition run in one thread or worker."""

    steps: tuple[Step, ...] = ()
    route: Route = WHOLE_TABLE

    def by(self, route: Route) -> Self:
        return replace(self, route=route)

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
    def write(self, schema: pa.Schema, files: ScoreFiles, purpose: str) -> RowCounts:
        """Write the values, which must be batches of scores."""

    @abstractmethod
    def to_table(self, schema: pa.Schema, vectors: Mapping[str, Any]) -> Any:
        """The batches as a pyarrow Table or, on Spark, as a lazy DataFrame.

        There the columns in `vectors`, which has their metadata, become ML vectors.
        """

    @abstractmethod
    def cached(self) -> AbstractContextManager["Partitions"]:
        """The same values, kept for several passes if that is cheaper than computing them again."""


class Runner(ABC):
    """Where steps run: on threads, on classic Spark or on Spark Connect."""

    name: str

    @property
    @abstractmethod
    def cores(self) -> int: ...

    @abstractmethod
    def tasks(self, count: int) -> Partitions:
        """So many partitions, each of which gives its own number."""

    def broadcast_step(self, value: T, make_step: Callable[[T], AnyStep]) -> AnyStep:
        """The step `make_step(value)`, where the value is large and goes to each worker once."""
        return make_step(value)

    def read(
        self, files: Sequence[FilePart], read: Callable[[FilePart], Iterator[Any]]
    ) -> Partitions:
        """What `read` gives for equal shares of the files."""
        tasks = plan_tasks(files, self.cores)
        numbers = self._tasks_for(files, len(tasks))
        return numbers.map(partial(_read_tasks, read, tasks))

    def _tasks_for(self, files: Sequence[FilePart], count: int) -> Partitions:
        """Tasks that can open these files."""
        return self.tasks(count)

    def survey(
        self,
        files: Sequence[FilePart],
        read: Callable[[FilePart], Iterator[T]],
        merge: Callable[[T, T], T],
        purpose: str,
    ) -> T | None:
        """The merge of all that `read` gives."""
        return self.read(files, read).map(partial(merge_all, merge)).reduce(merge, purpose)


def run_steps(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    for step in steps:
        values = step(values)
    return values


def merge_all(merge: Callable[[T, T], T], values: Iterator[T]) -> Iterator[T]:
    """A step that leaves a partition with one value, unless it has none."""
    total = None
    for value in values:
        total = merge_optional(merge, total, value)
    if total is not None:
        yield total


def merge_optional(merge: Callable[[T, T], T], left: T | None, right: T | None) -> T | None:
    if left is None:
        return right
    return left if right is None else merge(left, right)


def _read_tasks(
    read: Callable[[FilePart], Iterator[T]],
    tasks: Sequence[Sequence[FilePart]],
    numbers: Iterator[int],
) -> Iterator[T]:
    for number in numbers:
        for part in tasks[number]:
            yield from read(part)
