"""What classic Spark and Spark Connect share in running Python over partitions."""

import gc
import pickle
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeVar
from urllib.parse import unquote

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from ldaspark.engine.runner import Partitions, Runner, Step, chained
from ldaspark.engine.spark.failures import MISSING_PACKAGE, explained
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.files.systems import escaped

T = TypeVar("T")

PICKLES = "pickled binary"
MOST_BROUGHT_BYTES = 2**31  # a file that Spark brings whole is one value in the JVM


class SparkRunner(Runner):
    name = "spark"

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @abstractmethod
    def over(self, carrier: DataFrame | int) -> "SparkPartitions":
        """A DataFrame's Arrow batches, or so many tasks."""

    @abstractmethod
    def described(self, purpose: str) -> AbstractContextManager[None]:
        """Name the jobs started here in Spark's UI."""

    @property
    @abstractmethod
    def hadoop_settings(self) -> Mapping[str, str]:
        """Those that differ from Hadoop's defaults."""

    @abstractmethod
    def _sent(self, payload: bytes) -> Any:
        """The payload, or something with it as its `value`."""

    def tasks(self, count: int) -> "SparkPartitions":
        return self.over(count)

    def shared(self, value: T, then: Callable[[T], Step]) -> Step:
        large, small = self._sent(cloudpickle.dumps(value)), cloudpickle.dumps(then)
        advice = MISSING_PACKAGE

        # This refers to nothing in ldaspark, so it runs even where the package is missing.
        def step(values: Iterator[Any]) -> Iterator[Any]:
            try:
                return pickle.loads(small)(pickle.loads(getattr(large, "value", large)))(values)
            except ModuleNotFoundError as error:
                raise ModuleNotFoundError(advice.format(error.name)) from None

        return step

    def read(
        self, files: Sequence[FilePart], read: Callable[[FilePart], Iterator[Any]]
    ) -> Partitions:
        """Where executors cannot open the files with pyarrow, Spark brings each one whole."""
        if all(file.reach != "hadoop" for file in files):
            return super().read(files, read)
        if huge := [file.path for file in files if file.size >= MOST_BROUGHT_BYTES]:
            raise InputError(
                f"{huge[0]} is over 2 GiB, the limit for its format on this file system. Split it."
            )
        known = {file.path: replace(file, opener=pa.NativeFile) for file in files}
        contents = self.spark.read.format("binaryFile").load(list(map(escaped, known)))
        return self.over(contents.select("path", "content")).map(
            partial(_read_contents, read, known)
        )


@dataclass(frozen=True, kw_only=True)
class SparkPartitions(Partitions):
    runner: SparkRunner
    carrier: Any  # a DataFrame, a number of tasks or an RDD

    def to_frame(self, schema: StructType | str) -> DataFrame:
        """The DataFrame of these values, which must be Arrow batches."""
        frame, steps = self.carrier, self.steps
        if isinstance(frame, int):
            frame, steps = (
                self.runner.spark.range(frame, numPartitions=frame),
                (_task_numbers, *steps),
            )
        return frame.mapInArrow(partial(run, steps), schema) if steps else frame

    def reduce(
        self, merge: Callable[[T, T], T], purpose: str, depth: int = 2, size: float = 0
    ) -> T | None:
        with explained(), self.runner.described(purpose):
            return self._reduce(merge, depth, size)

    def stream(self, purpose: str) -> Iterator[Any]:
        with explained(), self.runner.described(purpose):
            if isinstance(self.carrier, int):  # the driver can read these files, without JVM copies
                yield from chained(self.steps, iter(range(self.carrier)))
            else:
                yield from self._stream()

    @abstractmethod
    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None: ...

    @abstractmethod
    def _stream(self) -> Iterator[Any]: ...


@cache
def freeze_imports() -> None:
    """In a worker, once: hide what is loaded so far from Python's garbage collector.

    PySpark collects after every task, and walking NumPy, SciPy and pandas takes 60 ms each time.
    """
    gc.freeze()


def run(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    freeze_imports()
    return chained(steps, values)


def _task_numbers(batches: Iterator[pa.RecordBatch]) -> Iterator[int]:
    return (task for batch in batches for task in batch.column(0).to_pylist())


def _read_contents(
    read: Callable[[FilePart], Iterator[T]],
    known: Mapping[str, FilePart],
    batches: Iterator[pa.RecordBatch],
) -> Iterator[T]:
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            file = known.get(path) or known[unquote(path)]
            yield from read(replace(file, opener=partial(pa.BufferReader, content.as_buffer())))
