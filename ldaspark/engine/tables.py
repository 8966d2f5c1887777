"""The two kinds of table, a DataFrame and a direct source, as partitions of Arrow batches."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.engine.runtime import Partitions
from ldaspark.errors import InputError
from ldaspark.tables.columns import find_column
from ldaspark.tables.layout import Layout
from ldaspark.tables.matrices import VECTOR_PARTS


class DirectSource(ABC):
    """Files that the executors' Python decodes itself, so their values stay out of the JVM."""

    sparkSession: SparkSession
    schema: T.StructType
    paths: Sequence[str]
    _kept: Sequence[str] | None

    @property
    def columns(self) -> list[str]:
        return self.schema.names

    def keep(self, *columns: str) -> Self:
        """The same source, of which `transform` passes only these columns through."""
        kept = [find_column(self.columns, name, "kept") for name in columns]
        return replace(self, _kept=list(dict.fromkeys(kept)))  # type: ignore[type-var]

    @abstractmethod
    def batches(self, columns: Sequence[str], with_kept: bool = False) -> Partitions:
        """Batches of these columns, followed on request by those of `kept`."""

    @property
    @abstractmethod
    def kept(self) -> list[T.StructField]:
        """The columns that scoring passes through."""

    def sample(self, name: str, rows: int) -> tuple[list[Any], bool]:
        """Some first values of a column, read on the driver, and whether they are all."""
        return [], False

    def fallback(self) -> DataFrame | None:
        """The same rows by Spark's reader, if only that can pass the kept columns through."""
        return None


Table: TypeAlias = DataFrame | DirectSource


def check_table(table: object) -> None:
    if not (hasattr(table, "sparkSession") and hasattr(table, "schema")):
        raise InputError(
            f"Expected a Spark DataFrame or scan_parquet(...), not a {type(table).__name__}."
        )


def input_paths(table: Table) -> list[str]:
    """The files behind a table, as far as Spark can tell."""
    return list(table.paths) if isinstance(table, DirectSource) else sorted(table.inputFiles())


def read_batches(table: Table, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
    """Batches of the layout's inputs, then `extras`."""
    if isinstance(table, DirectSource):
        return table.batches([*layout.inputs, *extras])
    frame, names = addressable(table)
    parts = number_parts(table.schema, names, layout)
    is_vector = len(parts) > 1
    parts += [column(names[name]) for name in (*layout.levels, *extras)]
    chosen = frame.select(*(part.alias(f"c{place}") for place, part in enumerate(parts)))
    batches = Partitions(table.sparkSession, chosen)
    return batches.map(_with_whole_vectors) if is_vector else batches


def _with_whole_vectors(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A vector's parts cross as columns, because the JVM pays for a struct on every row."""
    for batch in batches:
        vectors = pa.StructArray.from_arrays(batch.columns[:3], VECTOR_PARTS)
        yield pa.record_batch([vectors, *batch.columns[3:]], batch.schema.names[2:])


def number_parts(schema: T.StructType, names: Mapping[str, str], layout: Layout) -> list[Column]:
    """The numbers in the form that crosses to Python fastest: one array, or a vector's parts."""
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
