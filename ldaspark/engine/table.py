"""A table is columns, and a runner that can bring them to Python as Arrow batches."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import pyarrow as pa

from ldaspark.engine.runner import Partitions, Runner
from ldaspark.features.layout import Layout
from ldaspark.tables.columnar import ColumnarSource
from ldaspark.tables.names import nested_fields
from ldaspark.tables.source import Request, Source


@dataclass(frozen=True)
class Reading:
    batches: Partitions
    reader: str  # "direct" or "spark"
    is_quick: bool  # reading again costs less than a cache would


class Table(ABC):
    runner: Runner
    reader: ClassVar[str]  # "direct" or "spark"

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
    def with_nested(self, names: Collection[str]) -> Self:
        """The same table, where these names may also be fields in a struct, such as ``s.a``."""

    @abstractmethod
    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        """The `batches`, in any order, by the fastest reader that is right for these columns."""

    @abstractmethod
    def keep(self, *columns: str) -> Self:
        """The same table, of which `transform` passes only these columns through."""

    @abstractmethod
    def batches(self, layout: Layout, extras: Sequence[str] = ()) -> Partitions:
        """The layout's numbers (as columns, or as one packed), its categories, then `extras`."""

    @abstractmethod
    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        """Some first rows on the driver, and whether they are all."""


@dataclass(frozen=True, eq=False)
class ScanTable(Table):
    """Files or memory that Python decodes itself, so that values never cross a JVM."""

    source: Source = field(repr=False)
    runner: Runner = field(repr=False)
    paths: Sequence[str] = ()
    version: int | None = None  # of a Delta table
    reader = "direct"

    @property
    def fields(self) -> pa.Schema:
        return self.source.schema

    @property
    def inputs(self) -> list[str]:
        return list(self.paths)

    def with_nested(self, names: Collection[str]) -> Self:
        if not isinstance(self.source, ColumnarSource):
            return self
        nested = nested_fields(self.fields, names)
        return replace(self, source=self.source.with_nested(nested)) if nested else self

    def keep(self, *columns: str) -> Self:
        return replace(self, source=self.source.keeping(columns))

    def read(self, layout: Layout, extras: Sequence[str] = ()) -> Reading:
        return Reading(self.batches(layout, extras), self.reader, self.source.is_quick)

    def batches(
        self, layout: Layout, extras: Sequence[str] = (), with_kept: bool = False
    ) -> Partitions:
        kept = self.source.kept if with_kept else ()
        request = Request(layout.columns, [*layout.keyed, *extras], kept, layout.in_ticks)
        return self.runner.read(self.source.files, self.source.reader(request))

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        return self.source.sample(names, rows)
