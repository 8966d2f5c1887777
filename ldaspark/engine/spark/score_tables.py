"""Writing scores to a Delta or Iceberg table, in one commit."""

from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import explaining_failures, first_line
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.spark.schemas import typed_value
from ldaspark.engine.table import ScoredBatches
from ldaspark.errors import InputError, listing
from ldaspark.files.publish import check_replaceable
from ldaspark.tables.names import backquoted, has_column
from ldaspark.tables.output import RowCounts

TABLE_FORMATS = ("delta", "iceberg")


@dataclass(frozen=True)
class ScoreTable:
    """All of a table, or its rows with one value in a column."""

    spark: SparkSession
    name: str  # in SQL
    format: str | None  # of a new one
    partition: tuple[str, str] | None

    def __str__(self) -> str:
        return f"{self.name} ({'='.join(self.partition)})" if self.partition else self.name

    def check(self, scored: ScoredBatches, overwrite: bool) -> None:
        """Refuse a table that holds something else, and rows that must stay."""
        table = self._existing()
        if table is None:
            if self.format is None:
                raise InputError(
                    f"There is no table {self.name}.",
                    "To create it, pass --output-format delta or iceberg.",
                )
            return
        partition_column = [self.partition[0]] if self.partition else []
        others = _lowered(table.columns) ^ _lowered([*scored.fields.names, *partition_column])
        if others:
            raise InputError(
                f"{self.name} differs from these scores in {listing(sorted(others))}, so it is "
                "never replaced.",
                "Give the scores its columns, by --keep or --partition, or choose another table.",
            )
        if self.partition:
            self._value_in(table)
        if not table.where(self._condition).isEmpty():
            check_replaceable(str(self), None, overwrite)
            with explaining_failures():
                if self._frame(scored, table).isEmpty():
                    raise InputError(f"There is no row to score, so those of {self} stay.")

    def write(self, scored: ScoredBatches) -> RowCounts:
        """After `check`."""
        assert isinstance(scored.batches, SparkPartitions)
        table = self._existing()
        writer = self._frame(scored, table).writeTo(self.name)
        try:
            with explaining_failures(), scored.batches.described(f"scores for {self}"):
                if table is not None:
                    writer.option("partitionOverwriteMode", "static").overwrite(self._condition)
                elif self.partition:
                    writer.using(str(self.format)).partitionedBy(self._column).create()
                else:
                    writer.using(str(self.format)).create()
        except AnalysisException as error:
            raise InputError(f"{self} cannot be written: {first_line(error)}") from None
        rows = self.spark.table(self.name).where(self._condition)
        is_unscored = rows[backquoted(scored.fields.names[-1])].isNull()
        (counts,) = rows.select(F.count(F.lit(1)), F.count_if(is_unscored)).collect()
        return RowCounts(*counts)

    def stored_format(self) -> str:
        """After `write`. A table that was there keeps its own, whatever `format` says."""
        details = self.spark.sql(f"DESCRIBE TABLE EXTENDED {self.name}").collect()
        providers = [row.data_type for row in details if row.col_name == "Provider"]
        return str(providers[-1]).lower() if providers else "table"

    @property
    def _column(self) -> Column:
        assert self.partition is not None
        return F.col(backquoted(self.partition[0]))

    @property
    def _condition(self) -> Column:
        return self._column == F.lit(self.partition[1]) if self.partition else F.lit(True)

    def _frame(self, scored: ScoredBatches, table: DataFrame | None) -> DataFrame:
        frame: DataFrame = scored.batches.to_table(scored.fields, {})
        if not self.partition:
            return frame
        column, value = self.partition
        if table is not None:
            return frame.withColumn(column, self._value_in(table))
        if has_column(frame.columns, column):
            return frame
        return frame.withColumn(column, F.lit(value))

    def _value_in(self, table: DataFrame) -> Column:
        """The partition's, in the type of the table's column, so that a rerun finds the rows."""
        assert self.partition is not None
        text = self.partition[1]
        (own,) = table.select(self._column).schema
        value = typed_value(text, own.dataType)
        if self.spark.range(1).where(value.isNotNull()).isEmpty():
            raise InputError(
                f"{text!r} is no {own.dataType.simpleString()}, "
                f"as the column {own.name!r} of {self.name} is."
            )
        return value

    def _existing(self) -> DataFrame | None:
        try:
            table = self.spark.table(self.name)
            _ = table.columns
        except AnalysisException:
            return None
        return table


def _lowered(names: list[str]) -> set[str]:
    return set(map(str.lower, names))
