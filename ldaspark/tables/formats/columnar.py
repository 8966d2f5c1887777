"""Files whose columns have types: what their format must offer, and the files as one table."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.conversion import CAST_ERRORS, conformed, without_ticks
from ldaspark.tables.folder_columns import constant_column, folder_fields
from ldaspark.tables.source import Read, Request, Role, Source
from ldaspark.tables.types import path_of, portable_field, struct_fields, ticks_of

BATCH_ROWS = 2**16  # the most in a batch, which is also pyarrow's own default

# Given the names of a file's columns, it says which of them to read.
Pick: TypeAlias = Callable[[Sequence[str]], list[str]]

_STORE_FAILED = r"AWS Error|HTTP|(?i:curl|hdfs|azure|google::cloud)|\bjava\.|\borg\.apache\."


class Format(ABC):
    """How to read one file. `ColumnarSource` makes a table of many."""

    title: str  # its name in messages
    is_quick = True  # decoding again costs less than a cache would

    @abstractmethod
    def schema(self, file: FilePart) -> pa.Schema: ...

    @abstractmethod
    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        """The rows of this share of the file, with at least the columns that `pick` takes."""

    @property
    def weight_column(self) -> str | None:
        """As on a source."""
        return None

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """Another format, if the roles of columns change how they are read."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnarSource(Source):
    format: Format
    fields: pa.Schema

    @property
    def schema(self) -> pa.Schema:
        return self.fields

    @property
    def is_quick(self) -> bool:
        return self.format.is_quick

    @property
    def weight_column(self) -> str | None:
        return self.format.weight_column

    def typed(self, roles: Mapping[str, Role]) -> Self:
        source = super().typed(roles)
        if source is self:
            return self
        format = self.format.typed(source.roles)
        if format is self.format:
            return source
        return replace(source, format=format, fields=columnar_schema(format, self.files))

    def flat(self) -> Self:
        nested = struct_fields(self.fields)
        if not nested:
            return self
        kept_names = [kept.name for kept in self.kept]
        return replace(self, fields=pa.schema([*self.fields, *nested]), kept_names=kept_names)

    def reader(self, request: Request) -> Read:
        by_name = {column.name: column for column in self.fields}
        paths = [path_of(by_name[name]) for name in (*request.numbers, *request.others)]
        schema = pa.schema([*(by_name[path[0]] for path in paths), *request.kept])
        timed = 0 if request.in_ticks else len(paths)
        read = partial(read_columns, self.format, schema, len(request.numbers), timed=timed)
        if any(len(path) > 1 for path in paths):
            return partial(_read_nested, read, paths)
        return read


def columnar_schema(
    format: Format, files: Sequence[FilePart], merged: bool = False, infer_types: bool = True
) -> pa.Schema:
    """As in Spark: the first file's columns or, if `merged`, those of all; then the folders'."""
    in_order = sorted(files, key=lambda file: file.path)
    fields: dict[str, pa.Field] = {}
    for file in in_order if merged else in_order[:1]:
        with naming_corrupt(file, format.title):
            for column in format.schema(file):
                fields.setdefault(column.name, portable_field(column).with_nullable(True))
    for column in folder_fields(files, infer_types):
        fields[column.name] = column
    return pa.schema(fields.values())


def read_columns(
    format: Format, schema: pa.Schema, features: int, file: FilePart, timed: int = 0
) -> Iterator[pa.RecordBatch]:
    """Batches of `schema`, whose first so many columns are features, and come without ticks.

    As in Spark, a folder's value wins, names match in any case, and an absent column is null.
    """
    names = schema.names
    stored_names: dict[str, str] = {}

    def pick(present: Sequence[str]) -> list[str]:
        stored_names.update(_match_names(names, present, file))
        return list(dict.fromkeys(stored_names.values()))

    with naming_corrupt(file, format.title):
        for batch in format.batches(file, pick):
            if len(stored_names) == len(names) and batch.schema.equals(schema):
                yield batch
                continue
            arrays = []
            for index, wanted in enumerate(schema):
                if wanted.name in stored_names:
                    stored = batch.column(stored_names[wanted.name])
                    convert = without_ticks if index < timed and ticks_of(wanted) else conformed
                    arrays.append(convert(stored, wanted, file.path, index < features))
                else:
                    value = file.constants.get(wanted.name)
                    arrays.append(constant_column(value, wanted.type, len(batch)))
            yield pa.record_batch(arrays, names)


@contextmanager
def naming_corrupt(file: FilePart, title: str) -> Iterator[None]:
    """Turn Arrow's errors into one that names the file."""
    try:
        yield
    except (*CAST_ERRORS, OSError) as error:
        if _is_store_failure(error):
            raise  # a retry may help
        raise InputError(
            f"{file.path} cannot be read: it is corrupt, not {title}, or unlike the other input "
            f"files ({' '.join(str(error).split())})."
        ) from None


def _is_store_failure(error: Exception) -> bool:
    if not isinstance(error, OSError):
        return False
    is_gone = isinstance(error, FileNotFoundError)
    return bool(is_gone or error.errno or re.search(_STORE_FAILED, str(error)))


def _match_names(wanted: Sequence[str], present: Sequence[str], file: FilePart) -> dict[str, str]:
    """The file's own name for each wanted column that must be read from it."""
    known = {name.lower(): name for name in present}
    known.update({name: name for name in present})
    matches = {}
    for name in wanted:
        own = known.get(name) or known.get(name.lower())
        if own and name not in file.constants:
            matches[name] = own
    return matches


def _read_nested(
    read: Read, paths: Sequence[Sequence[str]], file: FilePart
) -> Iterator[pa.RecordBatch]:
    for batch in read(file):
        columns = batch.columns
        names = batch.schema.names
        for index, path in enumerate(paths):
            if len(path) > 1:
                columns[index] = pc.struct_field(columns[index], path[1:])
                names[index] = ".".join(path)
        yield pa.record_batch(columns, names)
