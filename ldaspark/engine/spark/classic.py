"""Running on classic Spark, with RDDs, `treeAggregate` and broadcasts."""

import math
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Self, TypeVar

import numpy as np
import pyarrow as pa
from pyspark import RDD, Broadcast, SparkContext, StorageLevel
from pyspark.sql import DataFrame, SparkSession

from ldaspark.engine.runner import merge_all, merge_optional
from ldaspark.engine.spark.runner import (
    PICKLES,
    SparkPartitions,
    SparkRunner,
    prepare_worker,
    run_on_worker,
)
from ldaspark.files.hadoop import hadoop_settings
from ldaspark.files.locating import Locate, locate, locate_for_scan
from ldaspark.files.places import Place

T = TypeVar("T")

_PIECE_BYTES = 2**20  # of a pickle, in a row; the JVM holds many copies of a row at once
_LEAST_FAN_IN = 8  # so that a few levels of merging are enough
_DEFAULT_RESULT_BYTES = 2**30  # Spark's spark.driver.maxResultSize


class ClassicRunner(SparkRunner):
    @property
    def cores(self) -> int:
        return self.spark.sparkContext.defaultParallelism

    def partitions_of(self, source: DataFrame | int) -> "RddPartitions":
        return RddPartitions(runner=self, source=source)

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
        configuration = self.spark._jsparkSession.sessionState().newHadoopConf()
        return hadoop_settings(self.spark.sparkContext._jvm, configuration)

    def locate_for_scan(self, uri: str) -> Place:
        return locate_for_scan(uri, self.hadoop_settings, partial(locate, spark=self.spark))

    def beside_files(self, work: Callable[[Locate], T]) -> T:
        return work(self.locate_for_scan)

    def _broadcast(self, payload: bytes) -> "Broadcast[bytes]":
        return _shared_broadcast(self.spark.sparkContext, payload)


@lru_cache(maxsize=4)
def _shared_broadcast(context: SparkContext, payload: bytes) -> "Broadcast[bytes]":
    """Each leaves a file until the session ends, so a model that scores again gets the same one.

    A lazy result's plan keeps an older one alive, and Spark frees its memory with that plan.
    """
    return context.broadcast(payload)


@dataclass(frozen=True, kw_only=True)
class RddPartitions(SparkPartitions):
    @contextmanager
    def cached(self) -> Iterator[Self]:
        persisted = self.map(_without_spare_bytes)._rdd().persist(StorageLevel.MEMORY_AND_DISK)
        try:
            yield replace(self, source=persisted, steps=())
        finally:
            persisted.unpersist()

    def _stream(self) -> Iterator[Any]:
        return self._rdd().toLocalIterator()

    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None:
        rdd = self._rdd()
        partitions = rdd.getNumPartitions()
        fan_in = max(_LEAST_FAN_IN, math.ceil(partitions ** (1 / depth)))
        # treeAggregate's last level goes to the driver, which has room for only so much.
        room = _driver_room(self.runner.spark)
        while partitions > 1 and min(partitions, 2 * fan_in) * size > room:
            partitions = math.ceil(partitions / fan_in)
            keyed = rdd.mapPartitionsWithIndex(partial(_keyed_by_group, partitions))
            rdd = keyed.partitionBy(partitions, int).mapPartitions(partial(_merge_values, merge))
        merge_or_keep = partial(merge_optional, merge)
        return rdd.treeAggregate(None, merge_or_keep, merge_or_keep, depth)

    def _rdd(self) -> "RDD[Any]":
        if isinstance(self.source, DataFrame):  # only a DataFrame's own operations give Arrow
            pieces = self.map(_to_pieces).to_frame(PICKLES)
            return pieces.rdd.mapPartitions(_from_pieces)
        rdd = self.source
        if isinstance(rdd, int):
            rdd = self.runner.spark.sparkContext.parallelize(range(rdd), rdd)
        return rdd.mapPartitions(partial(run_on_worker, self.steps))


def _driver_room(spark: SparkSession) -> float:
    """Bytes of results to allow at once: a quarter of Spark's limit, or of its default."""
    setting = spark.conf.get("spark.driver.maxResultSize", "1g") or ""
    match = re.match(r"(\d+)\s*([kmgt]?)", setting.strip().lower())
    units = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
    limit = int(match[1]) * units[match[2]] if match else 0  # 0 means no limit
    return min(limit or _DEFAULT_RESULT_BYTES, _DEFAULT_RESULT_BYTES) / 4


def _without_spare_bytes(values: Iterator[Any]) -> Iterator[Any]:
    """The pickle of a slice of an Arrow batch would hold the whole batch."""
    for value in values:
        is_batch = isinstance(value, pa.RecordBatch)
        is_slice = is_batch and value.get_total_buffer_size() > 1.1 * value.nbytes
        yield value.take(np.arange(len(value))) if is_slice else value


def _to_pieces(values: Iterator[Any]) -> Iterator[pa.RecordBatch]:
    """Each value's pickle as short rows, and then a null."""
    for value in values:
        payload = memoryview(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        for start in range(0, len(payload), _PIECE_BYTES):
            cells: list[bytes | None] = [bytes(payload[start : start + _PIECE_BYTES])]
            if start + _PIECE_BYTES >= len(payload):
                cells.append(None)
            yield pa.record_batch([pa.array(cells, pa.binary())], ["pickled"])


def _from_pieces(rows: Iterable[Any]) -> Iterator[Any]:
    prepare_worker()
    payload = bytearray()
    for (piece,) in rows:
        if piece is None:
            value = pickle.loads(payload)
            payload = bytearray()  # before the value is used, so that both are not held
            yield value
        else:
            payload += piece


def _keyed_by_group(groups: int, partition: int, values: Iterable[T]) -> Iterator[tuple[int, T]]:
    return ((partition % groups, value) for value in values)


def _merge_values(merge: Callable[[T, T], T], pairs: Iterable[tuple[int, T]]) -> Iterator[T]:
    return merge_all(merge, (value for _, value in pairs))
