"""Running Python over partitions: the one place where classic Spark and Spark Connect differ.

Classic Spark has RDDs, `treeAggregate` and broadcasts. Connect has none of them, so there values
travel pickled in a binary column, and merge in a tree of grouped DataFrames.
"""

import gc
import math
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, TypeVar

import pyarrow as pa
from pyspark import StorageLevel, cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from ldaspark.engine.failures import MISSING_PACKAGE

T = TypeVar("T")
Step = Callable[[Iterator[Any]], Iterator[Any]]

_PICKLES = "pickled binary"
_PIECE_BYTES = 2**20
_LEAST_FAN_IN = 8


def is_classic(spark: SparkSession) -> bool:
    return ".connect." not in type(spark).__module__


def parallelism(spark: SparkSession) -> int:
    if is_classic(spark):
        return spark.sparkContext.defaultParallelism
    return int(spark.conf.get("spark.sql.shuffle.partitions") or 1)


def hadoop_configuration(spark: SparkSession) -> Any:
    """Hadoop's settings for this session, as a Java object. None on Connect."""
    return spark._jsparkSession.sessionState().newHadoopConf() if is_classic(spark) else None


def hadoop_setting(spark: SparkSession, key: str) -> str | None:
    if is_classic(spark):
        return hadoop_configuration(spark).get(key)
    return spark.conf.get(key, None) or spark.conf.get(f"spark.hadoop.{key}", None)


@contextmanager
def described(spark: SparkSession, description: str) -> Iterator[None]:
    """Name the jobs started here in Spark's UI. Connect names its jobs itself."""
    if not is_classic(spark):
        yield
        return
    context = spark.sparkContext
    before = context.getLocalProperty("spark.job.description")
    context.setJobDescription(f"ldaspark: {description}")
    try:
        yield
    finally:
        context.setJobDescription(before)  # type: ignore[arg-type]


def share(spark: SparkSession, value: T) -> Callable[[], T]:
    """Send a value to the executors, and return the function that fetches it there."""
    payload = cloudpickle.dumps(value)
    carrier: Any = spark.sparkContext.broadcast(payload) if is_classic(spark) else payload
    advice = MISSING_PACKAGE

    # This refers to nothing in ldaspark, so it runs even where the package is missing.
    def fetch() -> Any:
        try:
            return pickle.loads(getattr(carrier, "value", carrier))
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError(advice.format(error.name)) from None

    return fetch


@cache
def freeze_imports() -> None:
    """In a worker, once: hide what is loaded so far from Python's garbage collector.

    PySpark collects after every task, and walking NumPy, SciPy and pandas takes 60 ms each time.
    """
    gc.freeze()


@dataclass(frozen=True)
class Partitions:
    """Python values, computed lazily from each partition of a carrier.

    The carrier is a DataFrame (giving Arrow batches), a number of tasks (each giving its own
    number) or an RDD. All steps run in one Python worker, with nothing in the JVM between them.
    """

    spark: SparkSession
    carrier: Any
    steps: tuple[Step, ...] = ()

    def map(self, step: Step) -> "Partitions":
        return replace(self, steps=(*self.steps, step))

    def to_frame(self, schema: StructType | str) -> DataFrame:
        """The DataFrame of these values, which must be Arrow batches."""
        frame, steps = self.carrier, self.steps
        if isinstance(frame, int):
            frame, steps = self.spark.range(frame, numPartitions=frame), (_task_numbers, *steps)
        return frame.mapInArrow(partial(_run, steps), schema)

    @contextmanager
    def cached(self) -> Iterator["Partitions"]:
        classic = is_classic(self.spark)
        stored = self._rdd() if classic else self._pickles()
        stored.persist(StorageLevel.MEMORY_AND_DISK)
        try:
            yield Partitions(self.spark, stored, () if classic else (_unpickled,))
        finally:
            stored.unpersist()

    def __iter__(self) -> Iterator[Any]:
        """The values on the driver, which holds one partition at a time."""
        if isinstance(self.carrier, int):  # the driver can read these files, without JVM copies
            return _chained(self.steps, iter(range(self.carrier)))
        if is_classic(self.spark):
            return self._rdd().toLocalIterator()
        return (pickle.loads(row[0]) for row in self._pickles().toLocalIterator())

    def reduce(self, merge: Callable[[T, T], T], depth: int = 2, size: float = 0) -> T | None:
        """Merge all values, which take about `size` bytes each. None if there are none."""
        if not is_classic(self.spark):
            return self._reduce_frames(merge, depth)

        def merge_present(left: T | None, right: T | None) -> T | None:
            return right if left is None else left if right is None else merge(left, right)

        rdd = self._rdd()
        parts = rdd.getNumPartitions()
        fan_in = max(_LEAST_FAN_IN, math.ceil(parts ** (1 / depth)))
        # treeAggregate's last level goes to the driver, which has room for only so much.
        while parts > 1 and min(parts, 2 * fan_in) * size > _driver_room(self.spark):
            parts = math.ceil(parts / fan_in)
            keyed = rdd.mapPartitionsWithIndex(partial(_keyed, parts))
            rdd = keyed.partitionBy(parts, int).mapPartitions(partial(_merged_values, merge))
        return rdd.treeAggregate(None, merge_present, merge_present, depth)

    def _reduce_frames(self, merge: Callable[[T, T], T], depth: int) -> T | None:
        frame = self._pickles()
        # Connect does not tell the number of partitions, so the tree narrows from a fixed width.
        for groups in (min(16**level, 1024) for level in reversed(range(depth))):
            frame = frame.repartition(groups, F.spark_partition_id() % groups)
            merged = Partitions(self.spark, frame, (_unpickled, partial(_merged, merge)))
            frame = merged._pickles()
        return next((pickle.loads(row[0]) for row in frame.collect()), None)

    def _pickles(self) -> DataFrame:
        return self.map(_pickled).to_frame(_PICKLES)

    def _rdd(self) -> Any:
        if isinstance(self.carrier, DataFrame):
            return self.map(_in_pieces).to_frame(_PICKLES).rdd.mapPartitions(_from_pieces)
        rdd = self.carrier
        if isinstance(rdd, int):
            rdd = self.spark.sparkContext.parallelize(range(rdd), rdd)
        return rdd.mapPartitions(partial(_run, self.steps))


def _driver_room(spark: SparkSession) -> float:
    """Bytes of results to allow at once: a part of Spark's limit, or of its default."""
    setting = spark.conf.get("spark.driver.maxResultSize", "1g") or ""
    match = re.match(r"(\d+)\s*([kmgt]?)", setting.strip().lower())
    limit = int(match[1]) * 1024 ** " kmgt".index(match[2] or " ") if match else 0
    return min(limit or 2**30, 2**30) / 4


def _run(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    freeze_imports()
    return _chained(steps, values)


def _chained(steps: Iterable[Step], values: Iterator[Any]) -> Iterator[Any]:
    return reduce(lambda upstream, step: step(upstream), steps, values)


def _task_numbers(batches: Iterator[pa.RecordBatch]) -> Iterator[int]:
    return (task for batch in batches for task in batch.column(0).to_pylist())


def _pickled(values: Iterator[Any]) -> Iterator[pa.RecordBatch]:
    for value in values:
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        yield pa.record_batch([pa.array([payload], pa.binary())], ["pickled"])


def _in_pieces(values: Iterator[Any]) -> Iterator[pa.RecordBatch]:
    """Pickles as short rows, each ended by a null: the JVM holds many copies of a row at once."""
    for value in values:
        payload = memoryview(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        for start in range(0, len(payload), _PIECE_BYTES):
            is_last = start + _PIECE_BYTES >= len(payload)
            cells = [bytes(payload[start : start + _PIECE_BYTES]), *[None] * is_last]
            yield pa.record_batch([pa.array(cells, pa.binary())], ["pickled"])


def _from_pieces(rows: Iterable[Any]) -> Iterator[Any]:
    freeze_imports()
    payload = bytearray()
    for (piece,) in rows:
        if piece is None:
            value, payload = pickle.loads(payload), bytearray()
            yield value
        else:
            payload += piece


def _unpickled(batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch.column(0))


def _keyed(groups: int, partition: int, values: Iterator[T]) -> Iterator[tuple[int, T]]:
    return ((partition % groups, value) for value in values)


def _merged_values(merge: Callable[[T, T], T], pairs: Iterator[tuple[int, T]]) -> Iterator[T]:
    return _merged(merge, (value for _, value in pairs))


def _merged(merge: Callable[[T, T], T], values: Iterator[T]) -> Iterator[T]:
    for total in values:  # at most once: the inner loop takes the rest
        for value in values:
            total = merge(total, value)
        yield total
