"""What classic Spark and Spark Connect share in running Python over partitions."""

import gc
import pickle
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeVar
from zipimport import zipimporter

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from ldaspark.engine.runner import WHOLE_TABLE, AnyStep, Partitions, Route, Runner, Step, run_steps
from ldaspark.engine.spark.failures import MISSING_PACKAGE, explaining_failures
from ldaspark.engine.spark.helper import is_classic, ticket_sql
from ldaspark.engine.spark.schemas import numbered_schema, spark_schema, vector_column
from ldaspark.engine.spark.writing import LINES, as_lines, write_frame
from ldaspark.errors import InputError
from ldaspark.files.file_server import use_ticket
from ldaspark.files.locating import Locate
from ldaspark.files.parts import FilePart
from ldaspark.tables.output import RowCounts, ScoreFiles

T = TypeVar("T")

PICKLES = "pickled binary"  # the schema in which Python values cross a DataFrame


class SparkRunner(Runner):
    name = "spark"

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    @abstractmethod
    def partitions_of(self, source: DataFrame | int) -> "SparkPartitions":
        """A DataFrame's Arrow batches, or so many tasks."""

    @abstractmethod
    def described(self, purpose: str) -> AbstractContextManager[None]:
        """Name the jobs started here in Spark's UI."""

    @property
    @abstractmethod
    def hadoop_settings(self) -> Mapping[str, str]:
        """Those that differ from Hadoop's defaults."""

    @abstractmethod
    def _broadcast(self, payload: bytes) -> Any:
        """Something with the payload as its `value`, or else the payload itself."""

    def tasks(self, count: int) -> "SparkPartitions":
        return self.partitions_of(count)

    def broadcast_step(self, value: T, make_step: Callable[[T], AnyStep]) -> AnyStep:
        broadcast = self._broadcast(cloudpickle.dumps(value))
        pickled_maker = cloudpickle.dumps(make_step)
        advice = MISSING_PACKAGE
        real_step = None  # made once in each task

        # This refers to nothing in ldaspark, so it can give its advice where that is missing.
        def step(values: Any) -> Any:
            nonlocal real_step
            try:
                if real_step is None:
                    maker = pickle.loads(pickled_maker)
                    real_step = maker(pickle.loads(getattr(broadcast, "value", broadcast)))
                return real_step(values)
            except ModuleNotFoundError as error:
                raise ModuleNotFoundError(advice.format(error.name)) from None

        return step

    @abstractmethod
    def beside_files(self, work: Callable[[Locate], T]) -> T:
        """Run `work` where Spark's files can be listed and opened, by the function that it gets."""

    def _tasks_for(self, files: Sequence[FilePart], count: int) -> Partitions:
        if all(file.access != "hadoop" for file in files):
            return self.tasks(count)
        route = Route("direct", f"{WHOLE_TABLE.reason}, through Hadoop")
        return self._served_tasks(count).by(route)

    def _served_tasks(self, count: int) -> "SparkPartitions":
        numbers = self.spark.range(count, numPartitions=count)
        with_tickets = numbers.selectExpr("id", ticket_sql(self.spark))
        return self.partitions_of(with_tickets).map(_served_task_numbers)


@dataclass(frozen=True, kw_only=True)
class SparkPartitions(Partitions):
    runner: SparkRunner
    source: Any  # of the first step's values: a DataFrame, a number of tasks or an RDD

    def to_frame(self, schema: StructType | str) -> DataFrame:
        """The DataFrame of these values, which must be Arrow batches."""
        if isinstance(self.source, int):
            numbers = self.runner.spark.range(self.source, numPartitions=self.source)
            return numbers.mapInArrow(partial(run_on_worker, (_task_numbers, *self.steps)), schema)
        if not self.steps:
            return self.source
        return self.source.mapInArrow(partial(run_on_worker, self.steps), schema)

    def reduce(
        self, merge: Callable[[T, T], T], purpose: str, depth: int = 2, size: float = 0
    ) -> T | None:
        with explaining_failures(), self.described(purpose):
            guarded = replace(self, steps=(partial(_or_refusal, self.steps),))
            result = guarded._reduce(partial(_merge_unless_refused, merge), depth, size)
        if isinstance(result, InputError):
            raise result
        return result

    def stream(self, purpose: str) -> Iterator[Any]:
        with explaining_failures(), self.described(purpose):
            # The driver can read these files without JVM copies, but a Connect client may not.
            if isinstance(self.source, int) and is_classic(self.runner.spark):
                yield from run_steps(self.steps, iter(range(self.source)))
            else:
                yield from self._stream()

    def write(self, schema: pa.Schema, files: ScoreFiles, purpose: str) -> RowCounts:
        if files.lines is None:
            frame = self.to_frame(numbered_schema(schema))
        else:
            lines = self.map(partial(as_lines, files.lines, files.single_file))
            frame = lines.to_frame(spark_schema(LINES))
        with self.described(purpose):
            return write_frame(frame, schema.names, files)

    def to_table(self, schema: pa.Schema, vectors: Mapping[str, Any]) -> DataFrame:
        frame = self.to_frame(numbered_schema(schema))
        columns = []
        for index, name in enumerate(schema.names):
            values = F.col(f"c{index}")
            if name in vectors:
                columns.append(vector_column(values, values.isNotNull(), name, vectors[name]))
            else:
                columns.append(values.alias(name))
        return frame.select(*columns)

    def described(self, purpose: str) -> AbstractContextManager[None]:
        return self.runner.described(f"{purpose}, by {self.route}")

    @abstractmethod
    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None: ...

    @abstractmethod
    def _stream(self) -> Iterator[Any]: ...


def spark_setting(spark: SparkSession, key: str, otherwise: str) -> str:
    """`otherwise` if it is not set, or if the platform does not let a client read it."""
    try:
        return spark.conf.get(key, None) or otherwise
    except PySparkException:
        return otherwise


def prepare_worker() -> None:
    """Spare later tasks in this Python worker two costs that PySpark adds to each."""
    _freeze_imports()
    # Before a task Spark 3.5 refreshes the importers, and each for a folder in a zip or jar then
    # reads the whole index of its archive again: 0.2 s in all. Python makes new ones on demand.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimporter):
            sys.path_importer_cache.pop(path, None)


@cache
def _freeze_imports() -> None:
    """After a task PySpark collects garbage, and walking NumPy, SciPy and pandas takes 60 ms."""
    gc.freeze()


def run_on_worker(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    prepare_worker()
    return run_steps(steps, values)


def _or_refusal(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    """A refusal travels as a value, so it arrives whole, and Spark does not retry it."""
    try:
        yield from run_steps(steps, values)
    except InputError as error:
        yield error


def _merge_unless_refused(merge: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if isinstance(left, InputError):
        return left
    return right if isinstance(right, InputError) else merge(left, right)


def _task_numbers(batches: Iterator[pa.RecordBatch]) -> Iterator[int]:
    for batch in batches:
        yield from batch.column(0).to_pylist()


def _served_task_numbers(batches: Iterator[pa.RecordBatch]) -> Iterator[int]:
    for batch in batches:
        use_ticket(batch.column(1)[0].as_py())
        yield from batch.column(0).to_pylist()
