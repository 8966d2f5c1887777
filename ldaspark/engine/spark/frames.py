"""A Spark DataFrame as a table."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from ldaspark.engine.runner import Partitions
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.failures import explained
from ldaspark.engine.spark.plans import scan_of
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.features.layout import Layout
from ldaspark.tables.names import find_column, nested
from ldaspark.tables.types import VECTOR, VECTOR_PARTS, described, portable, spark_form

log = logging.getLogger("ldaspark")


@dataclass(frozen=True, eq=False)
class Frame(Table):
    frame: DataFrame
    kept: Sequence[str] | None = None
    inner: Mapping[str, pa.Field] = field(default_factory=dict)  # fields in structs, by path
    reader = "spark"

    @cached_property
    def runner(self) -> SparkRunner:  # type: ignore[override]
        return runner_for(self.frame.sparkSession)

    @cached_property
    def fields(self) -> pa.Schema:
        own = (described(f.name, _arrow_type(f.dataType), f.metadata) for f in self.frame.schema)
        return pa.schema([*own, *self.inner.values()])

    @cached_property
    def addressable(self) -> tuple[DataFrame, dict[str, str]]:
        """The frame, renamed if Spark could not tell its columns apart, and SQL for each in it."""
        frame, names = self.frame, self.frame.columns
        if len({name.lower() for name in names}) < len(names):
            frame = frame.toDF(*(f"_ldaspark_{place}" for place in range(len(names))))
        sql = dict(zip(names, map(quoted, frame.columns), strict=True))
        for name in self.inner:
            first, *steps = name.split(".")
            sql[name] = ".".join([sql[first], *map(quoted, steps)])
        return frame, sql

    def exposing(self, names: Collection[str]) -> Self:
        return replace(self, inner=found) if (found := nested(self.fields, names)) else self

    def reading(self, columns: Sequence[str]) -> Table:
        try:
            if self.inner.keys() & set(columns):
                raise ScanUnavailableError("a column is a field in a struct")
            scan = scan_of(self.frame, self.runner, pa.schema(map(self.fields.field, columns)))
        except ScanUnavailableError as error:
            log.debug("Spark's reader reads the DataFrame, as %s", error.reason)
            return self
        log.debug("The direct scan reads the DataFrame, as its plan is only a Parquet scan")
        return scan

    @property
    def inputs(self) -> list[str]:
        try:
            return sorted(self.frame.inputFiles())
        except PySparkException:  # some platforms do not tell
            return []

    def keep(self, *columns: str) -> Self:
        names = (find_column(self.columns, name, "kept") for name in columns)
        return replace(self, kept=list(dict.fromkeys(names)))

    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        if self.frame.isStreaming:
            raise InputError("A streaming DataFrame can be transformed, but not fitted on.")
        (frame, sql), parts = self.addressable, self.number_parts(layout)
        is_vector = len(parts) > 1
        parts += [F.col(sql[name]) for name in (*layout.levels, *extras)]
        chosen = frame.select(*(part.alias(f"c{place}") for place, part in enumerate(parts)))
        batches = self.runner.over(chosen)
        return batches.map(_with_whole_vectors) if is_vector else batches

    def number_parts(self, layout: Layout) -> list[Column]:
        """The numbers in the form that crosses to Python fastest: one array, or a vector's parts.

        Packing widens them to the nearest double, which is what `tables.values` does too.
        """
        sql = self.addressable[1]
        if not layout.packed:
            cells = ", ".join(f"double({sql[name]})" for name in layout.columns)
            return [F.expr(f"array({cells})")] if cells else []
        (name,) = layout.columns
        if (kind := self.fields.field(name).type) != VECTOR:
            floating = pa.types.is_floating(kind.value_type)
            return [F.col(sql[name]) if floating else F.col(sql[name]).cast("array<double>")]
        # The cast is optimised away, but without it Spark cannot find the fields.
        vector = F.unwrap_udt(F.col(sql[name])).cast(VectorUDT.sqlType())
        # Spark's Arrow writer is three times slower on null lists than on empty ones.
        indices = F.coalesce(vector["indices"], F.array().cast("array<int>"))
        return [vector["values"], indices, vector["size"]]

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        frame, sql = self.addressable
        with explained():
            found = frame.select(*(F.col(sql[name]) for name in names)).take(rows + 1)
        columns = ([row[place] for row in found[:rows]] for place in range(len(names)))
        return pa.table(list(columns), schema=pa.schema(map(self.fields.field, names))), len(
            found
        ) <= rows


def spark_schema(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    return T.StructType.fromJson(spark_form(pa.schema(fields)))


def numbered(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    """Named c0, c1 and so on, as batches are, since Spark cannot tell all names apart."""
    return spark_schema([field.with_name(f"c{place}") for place, field in enumerate(fields)])


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _arrow_type(kind: T.DataType) -> pa.DataType:
    """Binary for what is never a feature or a label, and only passes through in Spark."""
    if isinstance(kind, T.UserDefinedType):
        return VECTOR if type(kind).__name__ == "VectorUDT" else pa.binary()
    if isinstance(kind, T.StructType):
        return pa.struct([described(f.name, _arrow_type(f.dataType), f.metadata) for f in kind])
    if isinstance(kind, T.CharType | T.VarcharType):
        return pa.string()
    if isinstance(kind, T.NullType | T.DayTimeIntervalType | T.YearMonthIntervalType):
        return pa.binary()
    try:
        return portable(to_arrow_type(kind))
    except TypeError:
        return pa.binary()


def _with_whole_vectors(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A vector's parts cross as columns, because the JVM pays for a struct on every row."""
    for batch in batches:
        vectors = pa.StructArray.from_arrays(batch.columns[:3], VECTOR_PARTS)
        yield pa.record_batch([vectors, *batch.columns[3:]], batch.schema.names[2:])
