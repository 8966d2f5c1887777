"""Running on Spark Connect, which has no RDD or broadcast.

Values travel pickled in a binary column, and merge in a tree of grouped DataFrames.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from ldaspark.engine.runner import merged
from ldaspark.engine.spark.runner import PICKLES, SparkPartitions, SparkRunner
from ldaspark.engine.spark.sessions import setting
from ldaspark.files.hadoop import SETTING_PREFIXES

T = TypeVar("T")

_USUAL_PARTITIONS = 200


class Connect(SparkRunner):
    @property
    def cores(self) -> int:
        partitions = setting(self.spark, "spark.sql.shuffle.partitions", "auto")
        return int(partitions) if partitions.isdigit() else _USUAL_PARTITIONS

    def over(self, carrier: DataFrame | int) -> "Frames":
        return Frames(runner=self, carrier=carrier)

    def described(self, purpose: str) -> AbstractContextManager[None]:
        return nullcontext()  # Connect names its jobs itself

    @cached_property
    def hadoop_settings(self) -> dict[str, str]:
        """As far as the session shows them: those in the server's XML files it does not."""
        try:
            keys = [row[0] for row in self.spark.sql("SET").collect()]
        except PySparkException:
            return {"fs.s3a.*, which the server does not show,": ""}
        names = {key.removeprefix("spark.hadoop."): key for key in sorted(keys, reverse=True)}
        return {
            name: setting(self.spark, key, "")
            for name, key in names.items()
            if name.startswith(SETTING_PREFIXES)
        }

    def _sent(self, payload: bytes) -> bytes:
        return payload


@dataclass(frozen=True, kw_only=True)
class Frames(SparkPartitions):
    @contextmanager
    def cached(self) -> Iterator[Self]:
        try:
            stored = self._pickles().persist(StorageLevel.MEMORY_AND_DISK)
        except PySparkException:  # some platforms forbid it, and then each pass reads again
            yield self
            return
        try:
            yield replace(self, carrier=stored, steps=(_unpickled,))
        finally:
            stored.unpersist()

    def _stream(self) -> Iterator[Any]:
        return (pickle.loads(row[0]) for row in self._pickles().toLocalIterator())

    def _reduce(self, merge: Callable[[T, T], T], depth: int, size: float) -> T | None:
        frame = self._pickles()
        # Connect does not tell the number of partitions, so the tree narrows from a fixed width.
        for groups in (min(16**level, 1024) for level in reversed(range(depth))):
            frame = frame.repartition(groups, F.spark_partition_id() % groups)
            frame = replace(
                self, carrier=frame, steps=(_unpickled, partial(merged, merge))
            )._pickles()
        return next((pickle.loads(row[0]) for row in frame.collect()), None)

    def _pickles(self) -> DataFrame:
        return self.map(_pickled).to_frame(PICKLES)


def _pickled(values: Iterator[Any]) -> Iterator[pa.RecordBatch]:
    for value in values:
        payload = pickle.dumps(value, 4)  # with 5, NumPy 1 on a client cannot read NumPy 2's arrays
        yield pa.record_batch([pa.array([payload], pa.binary())], ["pickled"])


def _unpickled(batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    return (pickle.loads(cell.as_buffer()) for batch in batches for cell in batch.column(0))
