"""A table is columns, and a runner that can bring them to Python as Arrow batches."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import pyarrow as pa

from ldaspark.engine.runner import AnyStep, Partitions, Runner
from ldaspark.engine.scorer import Scorer
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.tables.csv.source import DelimitedSource
from ldaspark.tables.source import Conventions, Request, Role, Source


@dataclass(frozen=True)
class Reading:
    batches: Partitions
    is_quick: bool  # reading again costs less than a cache would


@dataclass(frozen=True)
class ScoredBatches:
    """Lazy batches of the columns that pass through, and then the outputs."""

    batches: Partitions
    fields: pa.Schema


class Table(ABC):
    runner: Runner
    version: int | None = None  # of a Delta table

    @property
    @abstractmethod
    def fields(self) -> pa.Schema: ...

    @property
    def columns(self) -> list[str]:
        return list(self.fields.names)

    @property
    @abstractmethod
    def inputs(self) -> list[str]:
        """The paths behind it, as far as they are known."""

    @property
    def file_paths(self) -> list[str]:
        """As far as they are known."""
        return self.inputs

    @abstractmethod
    def flat(self) -> Self:
        """The same table, with the fields of its structs as columns too, such as ``s.a``."""

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """As on a source."""
        return self

    def expecting(self, names: Sequence[str]) -> Self:
        """As on a source."""
        return self

    @property
    def conventions(self) -> Conventions:
        return Conventions()

    @property
    def weight_column(self) -> str | None:
        """As on a source."""
        return None

    @property
    def only_file(self) -> str | None:
        """Its path, if Python reads just one."""
        return None

    def line_of(self, cell: str) -> tuple[str, int] | None:
        """As on a source."""
        return None

    def as_written(self) -> Self:
        """The same table. If it is of delimited text, even its features pass through unchanged."""
        return self

    @abstractmethod
    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        """The `batches`, in any order, by the fastest reader that is right for these columns."""

    @abstractmethod
    def only(self, column: str, value: str) -> Self:
        """The rows with this value."""

    @abstractmethod
    def keep(self, *columns: str) -> Self:
        """The same table, of which `transform` passes only these columns through."""

    @abstractmethod
    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        """The layout's inputs and then the `extras`, as `features.parts` takes them apart."""

    @abstractmethod
    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        """Some first rows on the driver, and whether they are all."""

    @abstractmethod
    def score(self, scorer: Scorer) -> ScoredBatches:
        """For a writer, which takes the same batches from every kind of table."""

    @abstractmethod
    def transform(self, scorer: Scorer) -> Any:
        """The kept columns and the outputs, in the kind of table that `to_table` gives."""


@dataclass(frozen=True, eq=False)
class ScanTable(Table):
    """Files or memory that Python decodes itself, so that values never cross a JVM."""

    source: Source = field(repr=False)
    runner: Runner = field(repr=False)
    paths: Sequence[str] = ()
    version: int | None = None

    @property
    def fields(self) -> pa.Schema:
        return self.source.schema

    @property
    def inputs(self) -> list[str]:
        return list(self.paths)

    @property
    def file_paths(self) -> list[str]:
        return [file.path for file in self.source.files]

    @property
    def conventions(self) -> Conventions:
        return self.source.conventions

    @property
    def weight_column(self) -> str | None:
        return self.source.weight_column

    @property
    def only_file(self) -> str | None:
        files = self.source.files
        return files[0].path if len(files) == 1 else None

    def line_of(self, cell: str) -> tuple[str, int] | None:
        return self.source.line_of(cell)

    def as_written(self) -> Self:
        if not isinstance(self.source, DelimitedSource):
            return self
        return replace(self, source=replace(self.source, verbatim=True))

    def flat(self) -> Self:
        return replace(self, source=self.source.flat())

    def typed(self, roles: Mapping[str, Role]) -> Self:
        return replace(self, source=self.source.typed(roles))

    def expecting(self, names: Sequence[str]) -> Self:
        return replace(self, source=self.source.expecting(names))

    def keep(self, *columns: str) -> Self:
        return replace(self, source=self.source.keeping(columns))

    def only(self, column: str, value: str) -> Self:
        if not all(column in file.constants for file in self.source.files):
            raise InputError(
                f"{column!r} is no partition of the input's files.",
                f"Only folders named {column}=VALUE can be chosen, or the rows of a --table.",
            )
        files = [file for file in self.source.files if file.constants[column] == value]
        if not files:
            raise InputError(f"The input has no partition {column}={value}.")
        return replace(self, source=replace(self.source, files=files))

    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        return Reading(self.batches(layout, extras), self.source.is_quick)

    def batches(
        self, layout: Layout, extras: Sequence[str] = (), kept: Sequence[pa.Field] = ()
    ) -> Partitions:
        others = [*layout.keyed, *extras]
        request = Request(layout.columns, others, kept, layout.in_ticks, layout.notations)
        return self.runner.read(self.source.files, self.source.reader(request))

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        return self.source.sample(names, rows)

    def score(self, scorer: Scorer) -> ScoredBatches:
        kept = self.source.kept
        scorer.check_can_add_to([column.name for column in kept])
        step = scorer.as_step(self.runner, partial(_step_of, len(kept)))
        batches = self.batches(scorer.layout, kept=kept).map(step)
        return ScoredBatches(batches, pa.schema([*kept, *scorer.fields]))

    def transform(self, scorer: Scorer) -> Any:
        scored = self.score(scorer)
        return scored.batches.to_table(scored.fields, scorer.vectors)


def _step_of(kept_columns: int, scorer: Scorer) -> AnyStep:
    return partial(scorer.score_beside_kept, kept_columns)
