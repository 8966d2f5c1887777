"""A Spark DataFrame as a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from ldaspark.engine.failures import explained
from ldaspark.engine.runner import Partitions
from ldaspark.engine.spark import SparkRunner, runner_for
from ldaspark.engine.tables import Table
from ldaspark.errors import InputError
from ldaspark.tables.columns import find_column
from ldaspark.tables.layout import Layout
from ldaspark.tables.types import VECTOR, VECTOR_PARTS, described, portable, spark_form


@dataclass(frozen=True, eq=False)
class Frame(Table):
    frame: DataFrame
    kept: Sequence[str] | None = None

    @cached_property
    def runner(self) -> SparkRunner:  # type: ignore[override]
        return runner_for(self.frame.sparkSession)

    @cached_property
    def fields(self) -> pa.Schema:
        schema = self.frame.schema
        return pa.schema(described(f.name, _arrow_type(f.dataType), f.metadata) for f in schema)

    @property
    def inputs(self) -> list[str]:
        return sorted(self.frame.inputFiles())

    def keep(self, *columns: str) -> Self:
        names = (find_column(self.columns, name, "kept") for name in columns)
        return replace(self, kept=list(dict.fromkeys(names)))

    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        if self.frame.isStreaming:
            raise InputError("A streaming DataFrame can be transformed, but not fitted on.")
        frame, names = addressable(self.frame)
        parts = number_parts(self.frame.schema, names, layout)
        is_vector = len(parts) > 1
        parts += [column(names[name]) for name in (*layout.levels, *extras)]
        chosen = frame.select(*(part.alias(f"c{place}") for place, part in enumerate(parts)))
        batches = self.runner.over(chosen)
        return batches.map(_with_whole_vectors) if is_vector else batches

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        frame, own = addressable(self.frame)
        with explained():
            found = frame.select(*(column(own[name]) for name in names)).take(rows + 1)
        columns = ([row[place] for row in found[:rows]] for place in range(len(names)))
        return pa.table(list(columns), schema=pa.schema(map(self.fields.field, names))), len(
            found
        ) <= rows


def spark_schema(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    return T.StructType.fromJson(spark_form(pa.schema(fields)))


def numbered(fields: Sequence[pa.Field] | pa.Schema) -> T.StructType:
    """Named c0, c1 and so on, as batches are, since Spark cannot tell all names apart."""
    return spark_schema([field.with_name(f"c{place}") for place, field in enumerate(fields)])


def number_parts(schema: T.StructType, names: Mapping[str, str], layout: Layout) -> list[Column]:
    """The numbers in the form that crosses to Python fastest: one array, or a vector's parts.

    Packing widens them to the nearest double, which is what `tables.values` does too.
    """
    if not layout.columns:
        return []
    if not layout.packed:
        cells = ", ".join(f"double({quoted(names[name])})" for name in layout.columns)
        return [F.expr(f"array({cells})")]
    (name,) = layout.columns
    kind = schema[name].dataType
    if not isinstance(kind, T.UserDefinedType):
        floating = isinstance(getattr(kind, "elementType", None), T.DoubleType | T.FloatType)
        return [column(names[name]) if floating else column(names[name]).cast("array<double>")]
    # The cast changes nothing and is optimised away, but without it Spark cannot find the fields.
    vector = F.unwrap_udt(column(names[name])).cast(kind.sqlType())
    # Spark's Arrow writer is three times slower on null lists than on empty ones.
    indices = F.coalesce(vector["indices"], F.array().cast("array<int>"))
    return [vector["values"], indices, vector["size"]]


def addressable(frame: DataFrame) -> tuple[DataFrame, dict[str, str]]:
    """The frame, renamed if Spark could not tell its columns apart, and their names in it."""
    names = frame.columns
    if len({name.lower() for name in names}) == len(names):
        return frame, {name: name for name in names}
    distinct = [f"_ldaspark_{place}" for place in range(len(names))]
    return frame.toDF(*distinct), dict(zip(names, distinct, strict=True))


def column(name: str) -> Column:
    """The column of exactly this name, even if it has dots or backticks."""
    return F.col(quoted(name))


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _arrow_type(kind: T.DataType) -> pa.DataType:
    """Binary for what is never a feature or a label, and only passes through in Spark."""
    if isinstance(kind, T.UserDefinedType):
        return VECTOR if type(kind).__name__ == "VectorUDT" else pa.binary()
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
