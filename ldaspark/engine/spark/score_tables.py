"""Writing scores to a Delta or Iceberg table, in one commit."""

from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import explaining_failures, first_line
from ldaspark.engine.spark.runner import SparkPartitions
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
        rows = self._rows()
        if rows is None:
            if self.format is None:
                raise InputError(
                    f"There is no table {self.name}.",
                    "To create it, pass --output-format delta or iceberg.",
                )
            return
        others = _lowered(rows.columns) ^ _lowered(self._frame(scored).columns)
        obstacle = f"differs from these scores in {listing(sorted(others))}" if others else None
        if obstacle or not (overwrite or rows.isEmpty()):
            check_replaceable(str(self), obstacle, overwrite)

    def write(self, scored: ScoredBatches) -> RowCounts:
        assert isinstance(scored.batches, SparkPartitions)
        writer = self._frame(scored).writeTo(self.name)
        try:
            with explaining_failures(), scored.batches.described(f"scores for {self}"):
                if self._rows() is not None:
                    writer.option("partitionOverwriteMode", "static").overwrite(self._condition)
                elif self.partition:
                    writer.using(str(self.format)).partitionedBy(self._column).create()
                else:
                    writer.using(str(self.format)).create()
        except AnalysisException as error:
            raise InputError(f"{self} cannot be written: {first_line(error)}") from None
        rows = self._rows()
        assert rows is not None
        is_unscored = rows[backquoted(scored.fields.names[-1])].isNull()
        (counts,) = rows.select(F.count(F.lit(1)), F.count_if(is_unscored)).collect()
        return RowCounts(*counts)

    @property
    def _column(self) -> Column:
        assert self.partition is not None
        return F.col(backquoted(self.partition[0]))

    @property
    def _condition(self) -> Column:
        return self._column == F.lit(self.partition[1]) if self.partition else F.lit(True)

    def _frame(self, scored: ScoredBatches) -> DataFrame:
        frame: DataFrame = scored.batches.to_table(scored.fields, {})
        if not self.partition:
            return frame
        column, value = self.partition
        rows = self._rows()
        if rows is not None and has_column(rows.columns, column):  # so that a rerun finds them
            (own,) = rows.select(self._column).schema
            return frame.withColumn(column, F.lit(value).cast(own.dataType))
        return (
            frame if has_column(frame.columns, column) else frame.withColumn(column, F.lit(value))
        )

    def _rows(self) -> DataFrame | None:
        """Those that the scores replace. None if there is no such table."""
        try:
            rows = self.spark.table(self.name)
            _ = rows.columns
        except AnalysisException:
            return None
        lacks_column = self.partition and not has_column(rows.columns, self.partition[0])
        return rows if lacks_column else rows.where(self._condition)


def _lowered(names: list[str]) -> set[str]:
    return set(map(str.lower, names))
