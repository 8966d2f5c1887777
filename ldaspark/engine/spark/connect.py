"""Running on Spark Connect, which has no RDD or broadcast.

Values travel pickled in a binary column, and merge in a tree of grouped DataFrames.
"""

import errno
import pickle
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar, cast

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.runner import merge_all
from ldaspark.engine.spark.runner import PICKLES, SparkPartitions, SparkRunner, spark_setting
from ldaspark.errors import ScanUnavailableError
from ldaspark.files.file_server import served_system
from ldaspark.files.locating import Locate, locate_by_pyarrow, locate_without_hadoop
from ldaspark.files.places import Place
from ldaspark.files.systems import split_scheme

T = TypeVar("T")

_SETTING_PREFIXES = ("fs.", "dfs.", "google.", "hadoop.security.credential.", "parquet.")
_UNKNOWN_CORES = 200  # as many as Spark's shuffles take by default
# Connect does not tell a frame's number of partitions, so the tree narrows from a fixed width.
_FAN_IN = 16
_MOST_COLLECTED_BYTES = 2**22  # of each of a few tasks' results, which the client merges itself


class ConnectRunner(SparkRunner):
    @cached_property
    def cores(self) -> int:
        """Connect tells Spark's default parallelism only in the plan of a range."""
        numbers: Any = self.spark.range(1)
        with suppress(PySparkException):
            if splits := re.search(r"splits=(\d+)", numbers._explain_string()):
                return int(splits[1])
        return _UNKNOWN_CORES

    def partitions_of(self, source: DataFrame | int) -> "ConnectPartitions":
        return ConnectPartitions(runner=self, source=source)

    def described(self, purpose: str) -> AbstractContextManager[None]:
        return nullcontext()  # Connect names its jobs itself

    @cached_property
    def hadoop_settings(self) -> dict[str, str]:
        """As far as the session shows them: those in the server's XML files it does not."""
        try:
            keys = [row[0] for row in self.spark.sql("SET").collect()]
        except PySparkException:
            # A key that nothing honours, so that S3 is left to Spark. It reads well in the reason.
            return {"fs.s3a.*, which the server does not show,": ""}
        settings = {}
        for key in sorted(keys, reverse=True):  # so that one without the prefix wins
            name = key.removeprefix("spark.hadoop.")
            if name.startswith(_SETTING_PREFIXES):
                settings[name] = spark_setting(self.spark, key, "")
        return settings

    def beside_files(self, work: Callable[[Locate], T]) -> T:
        """In a task, since the client may see other files, or none."""
        settings = self.hadoop_settings
        try:
            task = self._served_tasks(1)
            locate = partial(_locate_in_task, settings)
        except ScanUnavailableError:
            task = self.tasks(1)
            locate = partial(locate_without_hadoop, settings=settings)
        results = task.map(lambda numbers: (work(locate) for _ in numbers))
        return cast(T, results.reduce(lambda only, _: only, "finding files", depth=0))

    def _broadcast(self, payload: bytes) -> bytes:
        return payload


@dataclass(frozen=True, kw_only=True)
class ConnectPartitions(SparkPartitions):
    @contextmanager
    def cached(self) -> Iterator[Self]:
        try:
            persisted = self._pickles().persist(StorageLevel.MEMORY_AND_DISK)
        except PySparkException:  # some platforms forbid it, and then each pass reads again
            yield self
            return
        try:
            yield self._from_pickles(persisted)
        finally:
            persisted.unpersist()

    def _stream(self) -> Iterator[Any]:
        return (pickle.loads(row[0]) for row in self._pickles().toLocalIterator())

    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None:
        pickles = self._pickles()
        are_few = isinstance(self.source, int) and self.source <= _FAN_IN
        levels = 0 if are_few and size <= _MOST_COLLECTED_BYTES else depth
        for level in reversed(range(levels)):
            groups = min(_FAN_IN**level, self.runner.cores)
            grouped = pickles.repartition(groups, F.spark_partition_id() % groups)
            pickles = self._from_pickles(grouped).map(partial(merge_all, merge))._pickles()
        values = (pickle.loads(row[0]) for row in pickles.collect())
        return next(merge_all(merge, values), None)

    def _pickles(self) -> DataFrame:
        return self.map(_pickled).to_frame(PICKLES)

    def _from_pickles(self, pickles: DataFrame) -> Self:
        return replace(self, source=pickles, steps=(_unpickled,))


def _locate_in_task(settings: Mapping[str, str], uri: str) -> Place:
    """By Hadoop, whose settings may be in the server's files, unless the path is local."""
    system = served_system(settings)
    try:
        qualified = system.handler.qualified(uri)
    except OSError as error:
        if error.errno != errno.EPROTONOSUPPORT:
            raise ScanUnavailableError(f"executors cannot open {uri} ({error})") from None
        return locate_by_pyarrow(uri, settings)
    is_local = split_scheme(qualified)[0] == "file"
    return locate_by_pyarrow(qualified) if is_local else Place(system, qualified)


def _pickled(values: Iterator[Any]) -> Iterator[pa.RecordBatch]:
    for value in values:
        payload = pickle.dumps(value, 4)  # with 5, NumPy 1 on a client cannot read NumPy 2's arrays
        yield pa.record_batch([pa.array([payload], pa.binary())], ["pickled"])


def _unpickled(batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    for batch in batches:
        for cell in batch.column(0):
            yield pickle.loads(cell.as_buffer())
