"""A table is columns, and a runner that can bring them to Python as Arrow batches."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import pyarrow as pa

from ldaspark.engine.runner import Partitions, Runner
from ldaspark.features.layout import Layout
from ldaspark.tables.source import Conventions, Request, Role, Source


@dataclass(frozen=True)
class Reading:
    batches: Partitions
    reader: str  # "direct" or "spark"
    is_quick: bool  # reading again costs less than a cache would


class Table(ABC):
    runner: Runner
    reader: ClassVar[str]  # "direct" or "spark"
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

    @abstractmethod
    def flat(self) -> Self:
        """The same table, with the fields of its structs as columns too, such as ``s.a``."""

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """As on a source."""
        return self

    @property
    def conventions(self) -> Conventions:
        return Conventions()

    @abstractmethod
    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        """The `batches`, in any order, by the fastest reader that is right for these columns."""

    @abstractmethod
    def keep(self, *columns: str) -> Self:
        """The same table, of which `transform` passes only these columns through."""

    @abstractmethod
    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        """The layout's inputs and then the `extras`, as `features.parts` takes them apart."""

    @abstractmethod
    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        """Some first rows on the driver, and whether they are all."""


@dataclass(frozen=True, eq=False)
class ScanTable(Table):
    """Files or memory that Python decodes itself, so that values never cross a JVM."""

    source: Source = field(repr=False)
    runner: Runner = field(repr=False)
    paths: Sequence[str] = ()
    version: int | None = None
    reader = "direct"

    @property
    def fields(self) -> pa.Schema:
        return self.source.schema

    @property
    def inputs(self) -> list[str]:
        return list(self.paths)

    @property
    def conventions(self) -> Conventions:
        return self.source.conventions

    def flat(self) -> Self:
        return replace(self, source=self.source.flat())

    def typed(self, roles: Mapping[str, Role]) -> Self:
        return replace(self, source=self.source.typed(roles))

    def keep(self, *columns: str) -> Self:
        return replace(self, source=self.source.keeping(columns))

    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        return Reading(self.batches(layout, extras), self.reader, self.source.is_quick)

    def batches(
        self, layout: Layout, extras: Sequence[str] = (), with_kept: bool = False
    ) -> Partitions:
        kept = self.source.kept if with_kept else ()
        others = [*layout.keyed, *extras]
        request = Request(layout.columns, others, kept, layout.in_ticks, layout.notations)
        return self.runner.read(self.source.files, self.source.reader(request))

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        return self.source.sample(names, rows)
