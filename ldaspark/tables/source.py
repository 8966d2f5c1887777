"""What every reader gives: files, their columns, and Arrow batches from any share of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol, Self, TypeAlias, TypeVar

import pyarrow as pa

from ldaspark.files.parts import FilePart
from ldaspark.tables.names import find_column
from ldaspark.tables.numerals import Notation

T = TypeVar("T")
Read: TypeAlias = Callable[[FilePart], Iterator[pa.RecordBatch]]
# A "number" is a weight or a fold, and a "feature" is one that a fitted model takes.
Role: TypeAlias = Literal["number", "feature", "level", "label", "text label"]

_SAMPLED_FILES = 16  # the driver opens them one by one


class Survey(Protocol):
    """Makes a pass over files, for formats that do not state their columns."""

    def __call__(
        self,
        files: Sequence[FilePart],
        read: Callable[[FilePart], Iterator[T]],
        merge: Callable[[T, T], T],
        purpose: str,
    ) -> T | None: ...


@dataclass(frozen=True)
class Request:
    """The columns of a batch, in this order."""

    numbers: Sequence[str] = ()  # in any numeric type or as text, or one packed column
    others: Sequence[str] = ()  # in the schema's types
    kept: Sequence[pa.Field] = ()
    in_ticks: bool = True  # if not, the numbers and the others come as `without_ticks` gives them
    notations: Mapping[str, Notation] = field(default_factory=dict)  # of numbers that are text


@dataclass(frozen=True)
class Conventions:
    """What a file of text says of its cells. A table with types has no need of these."""

    missing_words: Sequence[str] = ()
    is_delimited: bool = False
    decimal: str | None = None  # as the user gave it
    own_decimals: Mapping[str, str] = field(default_factory=dict)  # as a column's sample shows
    decimals: Mapping[str, str] = field(default_factory=dict)  # the same, or as the others show


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(ABC):
    """The files are listed once, and one reader serves every pass over them."""

    files: Sequence[FilePart]
    kept_names: Sequence[str] | None = None  # the columns that scoring passes through, if not all
    roles: Mapping[str, Role] = field(default_factory=dict)

    @property
    def is_quick(self) -> bool:
        """Whether decoding again costs less than a cache would."""
        return False

    @property
    def conventions(self) -> Conventions:
        return Conventions()

    @property
    def weight_column(self) -> str | None:
        """The one with the rows' weights, if the format itself gives them."""
        return None

    @property
    @abstractmethod
    def schema(self) -> pa.Schema:
        """Of portable types."""

    @abstractmethod
    def reader(self, request: Request) -> Read:
        """A function that can be sent to executors."""

    @property
    def kept(self) -> list[pa.Field]:
        """The columns that scoring passes through, in the types that they then have."""
        schema = self.schema
        return list(schema if self.kept_names is None else map(schema.field, self.kept_names))

    def keeping(self, columns: Sequence[str]) -> Self:
        names = (find_column(self.schema.names, name, "kept") for name in columns)
        return replace(self, kept_names=list(dict.fromkeys(names)))

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Where the format leaves it open, read each column as what it was first said to be."""
        has_all = roles.keys() <= self.roles.keys()
        return self if has_all else replace(self, roles={**roles, **self.roles})

    def flat(self) -> Self:
        """With the fields of structs as columns too. Those are not passed through."""
        return self

    def expecting(self, names: Sequence[str]) -> Self:
        """With these columns too, if the format leaves out one that has only nulls."""
        return self

    def line_of(self, cell: str) -> tuple[str, int] | None:
        """A file and a line that have this cell, if the format has lines."""
        return None

    def sample(self, names: Sequence[str], rows: int) -> tuple[pa.Table, bool]:
        """Some first rows, and whether they are all."""
        schema = pa.schema(map(self.schema.field, names))
        read = self.reader(Request(others=names))
        batches: list[pa.RecordBatch] = []
        for file in self.files[:_SAMPLED_FILES]:
            for batch in read(file):
                batches.append(pa.record_batch(batch.columns, schema=schema))
                if sum(map(len, batches)) > rows:
                    return pa.Table.from_batches(batches)[:rows], False
        return pa.Table.from_batches(batches, schema), len(self.files) <= _SAMPLED_FILES
