"""Running on classic Spark, with RDDs, `treeAggregate` and broadcasts."""

import hashlib
import math
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyspark import RDD, Broadcast, SparkContext, StorageLevel
from pyspark.sql import DataFrame, SparkSession

from ldaspark.engine.runner import merged
from ldaspark.engine.spark.runner import PICKLES, SparkPartitions, SparkRunner, freeze_imports, run
from ldaspark.files.hadoop import hadoop_settings

T = TypeVar("T")

_PIECE_BYTES = 2**20
_LEAST_FAN_IN = 8
# A lazy result may need its broadcast at any later time, so equal values share one.
_broadcasts: WeakKeyDictionary[SparkContext, dict[bytes, "Broadcast[bytes]"]] = WeakKeyDictionary()


class Classic(SparkRunner):
    @property
    def cores(self) -> int:
        return self.spark.sparkContext.defaultParallelism

    def over(self, carrier: DataFrame | int) -> "Rdds":
        return Rdds(runner=self, carrier=carrier)

    @contextmanager
    def described(self, purpose: str) -> Iterator[None]:
        context = self.spark.sparkContext
        before = context.getLocalProperty("spark.job.description")
        context.setJobDescription(f"ldaspark: {purpose}")
        try:
            yield
        finally:
            context.setJobDescription(before)  # type: ignore[arg-type]

    @cached_property
    def hadoop_settings(self) -> dict[str, str]:
        return hadoop_settings(self.spark)

    def _sent(self, payload: bytes) -> "Broadcast[bytes]":
        context, digest = self.spark.sparkContext, hashlib.sha256(payload).digest()
        known = _broadcasts.setdefault(context, {})
        if digest not in known:
            known[digest] = context.broadcast(payload)
        return known[digest]


@dataclass(frozen=True, kw_only=True)
class Rdds(SparkPartitions):
    @contextmanager
    def cached(self) -> Iterator[Self]:
        stored = self._rdd().persist(StorageLevel.MEMORY_AND_DISK)
        try:
            yield replace(self, carrier=stored, steps=())
        finally:
            stored.unpersist()

    def _stream(self) -> Iterator[Any]:
        return self._rdd().toLocalIterator()

    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None:
        def merge_present(left: T | None, right: T | None) -> T | None:
            return right if left is None else left if right is None else merge(left, right)

        rdd = self._rdd()
        parts = rdd.getNumPartitions()
        fan_in = max(_LEAST_FAN_IN, math.ceil(parts ** (1 / depth)))
        # treeAggregate's last level goes to the driver, which has room for only so much.
        while parts > 1 and min(parts, 2 * fan_in) * size > _driver_room(self.runner.spark):
            parts = math.ceil(parts / fan_in)
            keyed = rdd.mapPartitionsWithIndex(partial(_keyed, parts))
            rdd = keyed.partitionBy(parts, int).mapPartitions(partial(_merged_values, merge))
        return rdd.treeAggregate(None, merge_present, merge_present, depth)

    def _rdd(self) -> "RDD[Any]":
        if isinstance(self.carrier, DataFrame):
            return self.map(_in_pieces).to_frame(PICKLES).rdd.mapPartitions(_from_pieces)
        rdd = self.carrier
        if isinstance(rdd, int):
            rdd = self.runner.spark.sparkContext.parallelize(range(rdd), rdd)
        return rdd.mapPartitions(partial(run, self.steps))


def _driver_room(spark: SparkSession) -> float:
    """Bytes of results to allow at once: a part of Spark's limit, or of its default."""
    setting = spark.conf.get("spark.driver.maxResultSize", "1g") or ""
    match = re.match(r"(\d+)\s*([kmgt]?)", setting.strip().lower())
    limit = int(match[1]) * 1024 ** " kmgt".index(match[2] or " ") if match else 0
    return min(limit or 2**30, 2**30) / 4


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


def _keyed(groups: int, partition: int, values: Iterable[T]) -> Iterator[tuple[int, T]]:
    return ((partition % groups, value) for value in values)


def _merged_values(merge: Callable[[T, T], T], pairs: Iterable[tuple[int, T]]) -> Iterator[T]:
    return merged(merge, (value for _, value in pairs))
