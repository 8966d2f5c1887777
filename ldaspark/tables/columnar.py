"""Files whose columns have types, as one table: with folders' values, and widened or refused."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, Self

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.parts import FilePart
from ldaspark.tables.source import Read, Request, Source
from ldaspark.tables.types import VECTOR, is_list, is_number, is_packed, portable, type_name

_STORE_FAILED = r"AWS Error|HTTP|(?i:curl|hdfs|azure|google::cloud)|\bjava\.|\borg\.apache\."
_UNFIT = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError)


class Format(Protocol):
    @property
    def title(self) -> str: ...

    def schema(self, file: FilePart) -> pa.Schema: ...

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        """The rows of this share, with at least the columns that `pick` takes of the file's."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnarSource(Source):
    format: Format
    fields: pa.Schema
    paths: Mapping[str, Sequence[str]] = dataclasses.field(
        default_factory=dict
    )  # of columns stored otherwise
    stored: pa.Schema | None = None  # where those paths begin

    is_quick = True

    def with_nested(self, found: Mapping[str, pa.Field]) -> Self:
        paths = {name: name.split(".") for name in found}
        kept, fields = [each.name for each in self.kept], pa.schema([*self.fields, *found.values()])
        return replace(self, fields=fields, paths=paths, stored=self.fields, kept_names=kept)

    @property
    def schema(self) -> pa.Schema:
        return self.fields

    def reader(self, request: Request) -> Read:
        by_name = {
            each.name: each for each in (self.fields if self.stored is None else self.stored)
        }
        paths = [self.paths.get(name, [name]) for name in (*request.numbers, *request.others)]
        schema = pa.schema([*(by_name[path[0]] for path in paths), *request.kept])
        read = partial(read_columns, self.format, schema, len(request.numbers))
        return partial(_inside, read, paths) if any(path[1:] for path in paths) else read


def _inside(read: Read, paths: Sequence[Sequence[str]], file: FilePart) -> Iterator[pa.RecordBatch]:
    for batch in read(file):
        inner = (
            pc.struct_field(c, path[1:]) if path[1:] else c
            for c, path in zip(batch.columns, paths, strict=False)
        )
        yield pa.record_batch([*inner, *batch.columns[len(paths) :]], batch.schema.names)


def columnar_schema(
    format: Format, files: Sequence[FilePart], merged: bool = False, infer: bool = True
) -> pa.Schema:
    """As in Spark: the first file's columns or, if `merged`, those of all; then the folders'."""
    fields: dict[str, pa.Field] = {}
    for file in sorted(files, key=lambda file: file.path)[: None if merged else 1]:
        with unreadable(file, format.title):
            for field in format.schema(file):
                fields.setdefault(
                    field.name, field.with_type(portable(field.type)).with_nullable(True)
                )
    return pa.schema(
        (fields | {field.name: field for field in folder_fields(files, infer)}).values()
    )


def read_columns(
    format: Format, schema: pa.Schema, numbers: int, file: FilePart
) -> Iterator[pa.RecordBatch]:
    """The first `numbers` columns keep any numeric type, as they all become doubles."""
    names, stored = schema.names, dict[str, str]()

    def pick(present: Sequence[str]) -> list[str]:
        # As in Spark: a folder's value wins, names match in any case, and an absent column is null.
        known = {name.lower(): name for name in present} | {name: name for name in present}
        found = ((name, known.get(name) or known.get(name.lower())) for name in names)
        stored.update({name: own for name, own in found if own and name not in file.constants})
        return list(dict.fromkeys(stored.values()))

    with unreadable(file, format.title):
        for batch in format.batches(file, pick):
            if len(stored) == len(names) and batch.schema.equals(schema):
                yield batch
                continue
            arrays = [
                conformed(batch.column(stored[field.name]), field, file.path, place < numbers)
                if field.name in stored
                else pa.repeat(_constant(file.constants.get(field.name), field.type), len(batch))
                for place, field in enumerate(schema)
            ]
            yield pa.record_batch(arrays, names)


def conformed(array: pa.Array, field: pa.Field, path: str, as_number: bool = False) -> pa.Array:
    """In the field's type if nothing is lost, and otherwise refused."""
    wanted = field.type
    if array.type == wanted:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), wanted)
    array = as_portable(array)
    if array.type == wanted or (as_number and _family(array.type, True) == _family(wanted, True)):
        return array
    if _family(array.type) == _family(wanted):
        with suppress(*_UNFIT):
            cast = array.cast(wanted)
            if _same_values(cast.cast(array.type), array):
                return cast
    raise InputError(
        f"{path}: column {field.name!r} is {type_name(array.type)}, but in the first file it is "
        f"{type_name(wanted)}, which cannot hold its values. Write the files with one type."
    )


def as_portable(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    kind = portable(array.type)
    if kind == VECTOR and array.type.num_fields == len(VECTOR):
        parts = [pc.struct_field(array, field.name).cast(field.type) for field in VECTOR]
        parts[0] = parts[0].fill_null(0)
        return pa.StructArray.from_arrays(parts, fields=list(VECTOR), mask=array.is_null())
    return array.cast(options=pc.CastOptions(kind, allow_time_truncate=True))


@contextmanager
def unreadable(file: FilePart, title: str) -> Iterator[None]:
    try:
        yield
    except (*_UNFIT, OSError) as error:
        if isinstance(error, OSError) and (
            error.errno
            or re.search(_STORE_FAILED, str(error))
            or isinstance(error, FileNotFoundError)
        ):
            raise  # the store failed, not the file, so a retry may help
        raise InputError(
            f"{file.path} cannot be read: it is corrupt, not {title}, or unlike the other input "
            f"files ({' '.join(str(error).split())})."
        ) from None


def folder_fields(files: Sequence[FilePart], infer: bool = True) -> list[pa.Field]:
    layouts = {tuple(file.constants) for file in files}
    if len(layouts) > 1:
        raise ScanUnavailableError("its folders are partitioned by different columns")
    values: Mapping[str, set[str]] = {
        name: {value for file in files if (value := file.constants[name]) is not None}
        for name in layouts.pop()
    }
    return [pa.field(n, _folder_type(list(v)) if infer else pa.string()) for n, v in values.items()]


def _family(kind: pa.DataType, as_number: bool = False) -> object:
    if is_number(kind) and (as_number or not types.is_boolean(kind)):
        return "number"
    if as_number and is_packed(kind):
        return "packed"
    return ("list", _family(kind.value_type)) if is_list(kind) else kind.id


def _same_values(first: pa.Array, second: pa.Array) -> bool:
    if types.is_floating(first.type):
        return pc.and_not(pc.not_equal(first, second), pc.is_nan(second)).true_count == 0
    return bool(first.equals(second))


def _constant(value: str | None, kind: pa.DataType) -> pa.Scalar:
    if value is None or types.is_string(kind):
        return pa.scalar(value, kind) if kind != VECTOR else pa.nulls(1, kind)[0]
    plain = pa.timestamp("us") if types.is_timestamp(kind) else kind
    return pa.scalar(value.removeprefix("+")).cast(plain).cast(kind)


def _folder_type(values: Sequence[str]) -> pa.DataType:
    """The type that Spark infers for these folder names, except that a time has no zone."""

    def all_match(pattern: str) -> bool:
        return bool(values) and all(re.fullmatch(pattern, value, re.ASCII) for value in values)

    integers = [int(value) for value in values if re.fullmatch(r"[+-]?\d+", value, re.ASCII)]
    bits = max(((n if n >= 0 else ~n).bit_length() for n in integers), default=0)
    if all_match(r"[+-]?\d{1,38}"):
        return pa.int32() if bits < 32 else pa.int64() if bits < 64 else pa.decimal128(38)
    if bits < 32 and all_match(r"[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|NaN|Infinity)"):
        return pa.float64()
    if all_match(r"\d{4}-\d\d-\d\d"):
        return pa.date32()
    if all_match(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?"):
        return pa.timestamp("us")
    return pa.string()
