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
from pyspark.sql.types import DayTimeIntervalType, NullType

from ldaspark.engine.row_numbers import FeatureFiles
from ldaspark.engine.runner import Partitions, Route
from ldaspark.engine.scorer import Scorer, numbered_batch
from ldaspark.engine.spark.direct.choice import DirectScan, route_of
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.failures import explaining_failures
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.spark.schemas import (
    arrow_fields,
    differ_only_in_case,
    numbered_schema,
    typed_value,
)
from ldaspark.engine.spark.udf import LooseColumn, UdfScores, udf_scores
from ldaspark.engine.table import Reading, ScoredBatches, Table
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.features.layout import Layout
from ldaspark.tables.names import backquoted, find_column, has_column
from ldaspark.tables.types import (
    DURATION,
    VECTOR,
    VECTOR_PARTS,
    is_text,
    path_of,
    struct_fields,
    with_ticks_of,
)

log = logging.getLogger("ldaspark")


@dataclass(frozen=True, eq=False)
class FrameTable(Table):
    frame: DataFrame
    kept: Sequence[str] | None = None  # the columns that `transform` passes through, if not all
    nested: Mapping[str, pa.Field] = field(default_factory=dict)  # fields in structs, by path
    intervals: Collection[str] = ()  # the day-time intervals, which are read as seconds
    why_spark: str | None = None  # reads it, if that is settled already
    version: int | None = None

    @cached_property
    def runner(self) -> SparkRunner:  # type: ignore[override]
        return runner_for(self.frame.sparkSession)

    @cached_property
    def fields(self) -> pa.Schema:
        fields = arrow_fields(self.frame.schema)
        for index, column in enumerate(fields):
            if column.name in self.intervals:
                fields[index] = with_ticks_of(column.with_type(pa.float64()), DURATION)
        return pa.schema([*fields, *self.nested.values()])

    @cached_property
    def addressable(self) -> DataFrame:
        """The frame that `column` refers to: renamed, if SQL could not name each column."""
        names = self.frame.columns
        has_variables = any("${" in name for name in names)  # which Spark replaces, even in quotes
        if not (has_variables or differ_only_in_case(names)):
            return self.frame
        return self.frame.toDF(*(f"_ldaspark_{index}" for index in range(len(names))))

    @property
    def inputs(self) -> list[str]:
        try:
            return sorted(self.frame.inputFiles())
        except PySparkException:  # some platforms do not tell
            return []

    def column(self, name: str) -> Column:
        return F.col(self._sql_names[name])

    def values(self, name: str) -> Column:
        """The column as `fields` describes it."""
        return F.expr(self._as_double(name)) if name in self.intervals else self.column(name)

    def flat(self) -> Self:
        nested = {column.name: column for column in struct_fields(self.fields)}
        intervals = [
            column.name
            for column in self.frame.schema
            if isinstance(column.dataType, DayTimeIntervalType)
        ]
        if not nested and intervals == list(self.intervals):
            return self
        return replace(self, nested={**self.nested, **nested}, intervals=intervals)

    def expecting(self, names: Sequence[str]) -> Self:
        """A column of untyped nulls, as `lit(None)` gives, becomes one of missing numbers."""
        nulls = {
            column.name: F.lit(None).cast("double")
            for column in self.frame.schema
            if isinstance(column.dataType, NullType) and has_column(names, column.name)
        }
        if not nulls or self.addressable is not self.frame:
            return self
        return replace(self, frame=self.frame.withColumns(nulls))

    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        others = [self._values_sql(name) for name in (*layout.keyed, *extras)]
        try:
            reading = self._direct_scan(layout).read(others)
        except ScanUnavailableError as error:
            batches = self.batches(layout, extras).by(Route("spark", error.reason))
            reading = Reading(batches, is_quick=False)
        log.debug("The DataFrame is read by %s", reading.batches.route)
        return reading

    def only(self, column: str, value: str) -> Self:
        """Spark compares in the column's type."""
        typed = typed_value(value, self.frame.schema[column].dataType)
        rows = self.frame.where(self.frame[backquoted(column)] == typed)
        if rows.isEmpty():
            raise InputError(f"The input has no partition {column}={value}.")
        return replace(self, frame=rows)

    def keep(self, *columns: str) -> Self:
        names = (find_column(self.columns, name, "kept") for name in columns)
        return replace(self, kept=list(dict.fromkeys(names)))

    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        if self.frame.isStreaming:
            raise InputError("A streaming DataFrame can be transformed, but not fitted on.")
        numbers = self.number_parts(layout)
        columns = numbers + [self.values(name) for name in (*self.loose_columns(layout), *extras)]
        numbered = [column.alias(f"c{index}") for index, column in enumerate(columns)]
        batches = self.runner.partitions_of(self.addressable.select(*numbered))
        is_vector = len(numbers) > 1
        return batches.map(_with_whole_vectors) if is_vector else batches

    def loose_columns(self, layout: Layout) -> Sequence[str]:
        """The inputs that cross to Python one by one. If any number is text, that is all."""
        texts = {column.name for column in self.fields if is_text(column.type)}
        return layout.keyed if texts.isdisjoint(layout.columns) else layout.inputs

    def number_parts(self, layout: Layout) -> list[Column]:
        """The other numbers, as they cross to Python fastest: one array, or a vector's parts.

        Packing widens them to the nearest double, which is what `features.values` does too.
        """
        if len(self.loose_columns(layout)) == len(layout.inputs):
            return []
        if not layout.packed:
            return [F.expr(f"array({', '.join(map(self._as_double, layout.columns))})")]
        (name,) = layout.columns
        column = self.column(name)
        dtype = self.fields.field(name).type
        if dtype != VECTOR:
            is_floating = pa.types.is_floating(dtype.value_type)
            return [column if is_floating else column.cast("array<double>")]
        # The cast is optimised away, but without it Spark cannot find the fields.
        vector = F.unwrap_udt(column).cast(VectorUDT.sqlType())
        # Spark's Arrow writer is three times slower on null lists than on empty ones.
        indices = F.coalesce(vector["indices"], F.array().cast("array<int>"))
        return [vector["values"], indices, vector["size"]]

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        with explaining_failures():
            taken = self.addressable.select(*map(self.column, names)).take(rows + 1)
        columns = [[row[index] for row in taken[:rows]] for index in range(len(names))]
        table = pa.table(columns, schema=pa.schema(map(self.fields.field, names)))
        return table, len(taken) <= rows

    def score(self, scorer: Scorer) -> ScoredBatches:
        files, route = self._files_to_score(scorer.layout)
        scored = FrameTable(self._with_scores(scorer, files, as_vectors=False))
        numbered = scored.frame.toDF(*numbered_schema(scored.fields).names)
        return ScoredBatches(self.runner.partitions_of(numbered).by(route), scored.fields)

    def transform(self, scorer: Scorer) -> DataFrame:
        files, _ = self._files_to_score(scorer.layout)
        return self._with_scores(scorer, files, as_vectors=True)

    def _files_to_score(self, layout: Layout) -> tuple[FeatureFiles | None, Route]:
        """From which a UDF can read the layout's numbers, if it can."""
        try:
            files = self._direct_scan(layout).files_to_score()
            route = route_of(files)
        except ScanUnavailableError as error:
            files = None
            route = Route("spark", error.reason)
        log.debug("The features to be scored are read by %s", route)
        return files, route

    def _with_scores(
        self, scorer: Scorer, files: FeatureFiles | None, as_vectors: bool
    ) -> DataFrame:
        scorer.check_can_add_to(self.frame.columns if self.kept is None else self.kept)
        scores = self._udf_scores(scorer, files, selects_all=not as_vectors)
        frame = scores.frame
        vectors = scorer.vectors if as_vectors else {}
        outputs = [
            scores.outputs[output].named(name, scorer.sizes[output] > 0, vectors.get(name))
            for output, name in scorer.outputs.items()
        ]
        if self.kept is not None:
            return frame.select(*(self.column(name).alias(name) for name in self.kept), *outputs)
        if self.addressable is self.frame:  # with no aliases, the caller's references still hold
            return frame.select("*", *outputs).drop(*scores.helpers)
        renamed = zip(self.addressable.columns, self.frame.columns, strict=True)
        return frame.select(*(F.col(inner).alias(own) for inner, own in renamed), *outputs)

    def _udf_scores(
        self, scorer: Scorer, files: FeatureFiles | None, selects_all: bool
    ) -> UdfScores:
        layout = scorer.layout
        numbers = self.number_parts(layout) if files is None else []
        names = self.loose_columns(layout) if files is None else layout.keyed
        loose = [LooseColumn.of(self.values(name), self.fields.field(name).type) for name in names]
        return udf_scores(self.runner, scorer, self.addressable, files, numbers, loose, selects_all)

    def _direct_scan(self, layout: Layout) -> DirectScan:
        if self.why_spark:
            raise ScanUnavailableError(self.why_spark)
        numbers = [self._values_sql(name) for name in layout.columns]
        return DirectScan(self.addressable, self.runner, layout, numbers)

    def _values_sql(self, name: str) -> str:
        return self._as_double(name) if name in self.intervals else self._sql_names[name]

    def _as_double(self, name: str) -> str:
        sql = self._sql_names[name]
        if name in self.intervals:
            sql = f"CAST(CAST({sql} AS INTERVAL DAY TO SECOND) AS DECIMAL(38, 6))"
        return f"double({sql})"

    @cached_property
    def _sql_names(self) -> dict[str, str]:
        """How SQL spells each column in `addressable`."""
        quoted = map(backquoted, self.addressable.columns)
        sql = dict(zip(self.frame.columns, quoted, strict=True))
        for name, column in self.nested.items():
            first, *steps = path_of(column)
            sql[name] = ".".join([sql[first], *map(backquoted, steps)])
        return sql


def _with_whole_vectors(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """A vector's parts cross as columns, because the JVM pays for a struct on every row."""
    parts = len(VECTOR_PARTS)
    for batch in batches:
        vectors = pa.StructArray.from_arrays(batch.columns[:parts], VECTOR_PARTS)
        yield numbered_batch([vectors, *batch.columns[parts:]])
