"""The direct scan: Parquet files that executors read with pyarrow."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

from ldaspark.engine.runtime import Partitions, hadoop_setting, parallelism
from ldaspark.engine.tables import DirectSource
from ldaspark.errors import InputError
from ldaspark.files.listing import DataFile, ScanUnavailableError, list_files, open_file_system
from ldaspark.tables.columns import is_number, is_packed
from ldaspark.tables.parquet import Span, open_parquet, plan_tasks, read_tasks

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_SAMPLED_FILES = 16
_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20, 0)}


@dataclass(frozen=True, eq=False)
class ParquetScan(DirectSource):
    """What `scan_parquet` returns."""

    sparkSession: SparkSession = field(repr=False)
    paths: Sequence[str]
    schema: T.StructType = field(repr=False)
    _files: Sequence[Span] = field(repr=False)
    _kept: Sequence[str] | None = None

    def toDF(self) -> DataFrame:
        """The same files, through Spark's reader."""
        return self.sparkSession.read.parquet(*self.paths)

    @property
    def kept(self) -> list[T.StructField]:
        return list(self.schema) if self._kept is None else [self.schema[n] for n in self._kept]

    def fallback(self) -> DataFrame | None:
        # Only Spark knows how its time zones, calendars and nested types read.
        kinds = (field.dataType for field in self.kept)
        plain = all(is_number(k) or isinstance(k, T.StringType | T.BinaryType) for k in kinds)
        return None if plain else self.toDF()

    def sample(self, name: str, rows: int) -> tuple[list[Any], bool]:
        schema = pa.schema([(name, _arrow_type(self.schema[name].dataType))])
        values: list[Any] = []
        for batch in read_tasks([self._files[:_SAMPLED_FILES]], schema, iter([0])):
            values += batch.column(0)[: rows - len(values)].to_pylist()
            if len(values) == rows:
                break
        return values, len(values) < rows and len(self._files) <= _SAMPLED_FILES

    def batches(self, columns: Sequence[str], with_kept: bool = False) -> Partitions:
        kinds = {field.name: field.dataType for field in self.schema}
        names = [*columns, *(field.name for field in self.kept if with_kept)]
        schema = pa.schema([(name, _arrow_type(kinds[name])) for name in names])
        tasks = plan_tasks(self._files, parallelism(self.sparkSession))
        return Partitions(self.sparkSession, len(tasks)).map(partial(read_tasks, tasks, schema))


def scan_parquet(spark: SparkSession, *paths: str | os.PathLike[str]) -> ParquetScan:
    """Parquet files, folders or globs as a source that `fit` and `transform` take.

    Executors read row groups with pyarrow, so feature values never cross the JVM. The rows are
    those of ``spark.read.parquet(*paths)``. The files are listed now, and read when used.
    """
    uris = [os.fspath(path) for path in paths]
    spans: list[Span] = []
    for uri in uris:
        system, path = open_file_system(uri, partial(hadoop_setting, spark))
        spans += [Span(system, file) for file in list_files(system, path) if file.size]
    if not spans:
        raise InputError(f"There are no Parquet files in {', '.join(uris)}.")
    infer = spark.conf.get("spark.sql.sources.partitionColumnTypeInference.enabled") == "true"
    folders = _partition_fields([span.file for span in spans], infer)
    with open_parquet(min(spans, key=lambda span: span.file.path)) as first:
        fields = {field.name: field for field in (*_file_fields(first), *folders)}
    return ParquetScan(spark, uris, T.StructType(list(fields.values())), spans)


def _file_fields(file: "pa.parquet.ParquetFile") -> list[T.StructField]:
    written_by_spark = (file.metadata.metadata or {}).get(_SPARK_SCHEMA)
    if written_by_spark:
        return T.StructType.fromJson(json.loads(written_by_spark)).fields
    return [T.StructField(field.name, _spark_type(field.type)) for field in file.schema_arrow]


def _spark_type(kind: pa.DataType) -> T.DataType:
    if pa.types.is_dictionary(kind):
        return _spark_type(kind.value_type)
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[kind.bit_width]
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return T.ArrayType(_spark_type(kind.value_type))
    try:
        return from_arrow_type(kind)
    except TypeError:
        return T.NullType()  # never a feature or a label, and Spark's reader passes it through


def _arrow_type(kind: T.DataType) -> pa.DataType:
    return pa.list_(pa.float64()) if is_packed(kind) else to_arrow_type(kind)


def _partition_fields(files: Sequence[DataFile], infer: bool) -> list[T.StructField]:
    partitions = {file.partition for file in files}
    layouts = {tuple(name for name, _ in partition) for partition in partitions}
    if len(layouts) > 1:
        raise ScanUnavailableError("its folders are partitioned by different columns")
    fields = []
    for place, name in enumerate(layouts.pop()):
        values = [value for p in partitions if (value := p[place][1]) is not None]
        fields.append(T.StructField(name, _partition_type(values) if infer else T.StringType()))
    return fields


def _partition_type(values: Sequence[str]) -> T.DataType:
    """The type that Spark infers for these folder names."""

    def all_match(pattern: str) -> bool:
        return bool(values) and all(re.fullmatch(pattern, value, re.ASCII) for value in values)

    integers = [int(value) for value in values if re.fullmatch(r"[+-]?\d+", value, re.ASCII)]
    bits = max(((n if n >= 0 else ~n).bit_length() for n in integers), default=0)
    if all_match(r"[+-]?\d{1,38}"):
        return T.IntegerType() if bits < 32 else T.LongType() if bits < 64 else T.DecimalType(38)
    if bits < 32 and all_match(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|NaN|Infinity)"):
        return T.DoubleType()
    if all_match(r"\d{4}-\d\d-\d\d"):
        return T.DateType()
    if all_match(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?"):
        return T.TimestampType()
    return T.StringType()
