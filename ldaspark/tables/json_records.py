"""JSON records as a table, read a chunk at a time with Arrow's parser."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeAlias

import pyarrow as pa
import pyarrow.json as pajson

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.columnar import read_columns
from ldaspark.tables.folder_columns import folder_fields
from ldaspark.tables.format import Pick
from ldaspark.tables.json_lines import record_chunks
from ldaspark.tables.source import Read, Request, Role, Source, Survey
from ldaspark.tables.text.cells import CellKind, CellReader, kind_of, tidy
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import SAMPLE_LINES
from ldaspark.tables.types import is_list, is_text, portable_type

_Types: TypeAlias = dict[str, pa.DataType]


@dataclass(frozen=True, eq=False, kw_only=True)
class JsonSource(Source):
    """A column of mixed types is text. As a feature, it is read as delimited text would be."""

    stored: pa.Schema
    cells: CellReader
    kinds: Mapping[str, CellKind] = field(default_factory=dict)  # how text columns are read
    roles: Mapping[str, Role] = field(default_factory=dict)

    @classmethod
    def open(cls, files: Sequence[FilePart], options: TextOptions, survey: Survey) -> Self:
        """Any record may bring a new key, so finding the columns takes a pass."""
        in_records = survey(files, _types_in, _merge_types, "columns of the JSON")
        if not in_records:
            raise InputError(f"{files[0].path} has no rows.")
        dtypes = {}
        for name, dtype in sorted(in_records.items()):
            dtypes[name] = pa.string() if dtype == pa.null() else portable_type(dtype)
        dtypes.update({column.name: column.type for column in folder_fields(files)})
        cells = CellReader(options.missing, decimals={}, point_is_usual=True)
        source = cls(files=files, stored=pa.schema(dtypes), cells=cells)

        texts = [name for name in sorted(in_records) if is_text(dtypes[name])]
        return replace(source, kinds=dict.fromkeys(source._mostly_numbers(texts), "number"))

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(
            column.with_type(pa.float64()) if self.kinds.get(column.name) == "number" else column
            for column in self.stored
        )

    @property
    def kept(self) -> list[pa.Field]:
        """As written, but for the features."""
        return [
            column if self.roles.get(column.name) == "number" else self.stored.field(column.name)
            for column in super().kept
        ]

    def typed(self, roles: Mapping[str, Role]) -> Self:
        kinds = dict(self.kinds)
        for name, role in roles.items():
            if is_text(self.stored.field(name).type):
                kinds[name] = "number" if role == "number" else "name"
        return replace(self, kinds=kinds, roles=roles)

    def reader(self, request: Request) -> Read:
        names = [*request.numbers, *request.others]
        kinds = [self.kinds.get(name) for name in names]
        for column in request.kept:
            is_as_written = column.type == self.stored.field(column.name).type
            names.append(column.name)
            kinds.append(None if is_as_written else "number")
        schema = pa.schema(map(self.stored.field, names))
        read = partial(read_columns, _JsonFormat(self.stored), schema, len(request.numbers))
        return partial(_read_converted, read, self.cells, kinds)

    def _mostly_numbers(self, texts: Sequence[str]) -> Iterator[str]:
        """Those of these text columns whose first values are mostly numbers."""
        if not texts:
            return
        sample, _ = self.sample(texts, SAMPLE_LINES)
        for name in texts:
            if kind_of(tidy(sample[name].combine_chunks(), self.cells.missing)) == "number":
                yield name


@dataclass(frozen=True)
class _JsonFormat:
    stored: pa.Schema
    title = "JSON"

    def schema(self, file: FilePart) -> pa.Schema:
        return self.stored

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        names = pick(self.stored.names) or self.stored.names[:1]  # one at least, to count the rows
        schema = pa.schema(map(self.stored.field, names))
        for chunk in record_chunks(file):
            try:
                table = _parse(chunk, explicit_schema=schema, unexpected_field_behavior="ignore")
            except pa.ArrowInvalid:
                table = _table_of_mixed_types(_parse_slowly(chunk, file), schema)
            yield from table.to_batches()


def _read_converted(
    read: Read, cells: CellReader, kinds: Sequence[CellKind | None], file: FilePart
) -> Iterator[pa.RecordBatch]:
    for batch in read(file):
        names = batch.schema.names
        arrays = [
            cells.convert(column, kind, name, file.path) if kind else column
            for column, kind, name in zip(batch.columns, kinds, names, strict=True)
        ]
        yield pa.record_batch(arrays, names)


def _types_in(file: FilePart) -> Iterator[_Types]:
    """The columns of each chunk."""
    for chunk in record_chunks(file):
        try:
            yield {column.name: _without_times(column.type) for column in _parse(chunk).schema}
        except pa.ArrowInvalid:
            records = _parse_slowly(chunk, file)
            names = {name for record in records for name in record}
            yield {name: _type_of([record.get(name) for record in records]) for name in names}


def _type_of(values: list[Any]) -> pa.DataType:
    classes = set(map(type, values))
    if bool in classes and classes & {int, float}:  # Arrow would take true for 1
        return pa.string()
    try:
        return pa.array(values).type
    except (pa.ArrowException, OverflowError):
        return pa.string()


def _without_times(dtype: pa.DataType) -> pa.DataType:
    """Arrow takes text that looks like a date for one."""
    if pa.types.is_struct(dtype):
        return pa.struct([(part.name, _without_times(part.type)) for part in dtype])
    if is_list(dtype):
        return pa.list_(_without_times(dtype.value_type))
    return pa.string() if pa.types.is_timestamp(dtype) else dtype


def _merge_types(left: _Types, right: _Types) -> _Types:
    merged = left | right
    for name in left.keys() & right.keys():
        both = [pa.schema({name: left[name]}), pa.schema({name: right[name]})]
        try:
            merged[name] = pa.unify_schemas(both, promote_options="permissive").types[0]
        except pa.ArrowException:
            merged[name] = pa.string()
    return merged


def _parse(chunk: bytes, **options: Any) -> pa.Table:
    reading = pajson.ReadOptions(use_threads=False, block_size=len(chunk) + 1)
    return pajson.read_json(pa.BufferReader(chunk), reading, pajson.ParseOptions(**options))


def _parse_slowly(chunk: bytes, file: FilePart) -> list[dict[str, Any]]:
    """For a chunk in which some column mixes types, or something is wrong."""
    records = []
    for line in filter(bytes.strip, chunk.splitlines()):
        try:
            record = json.loads(line)
        except ValueError as error:
            raise _invalid_json(file, getattr(error, "msg", str(error)), line) from None
        if not isinstance(record, dict):
            raise _invalid_json(file, "a record is no object", line)
        records.append(record)
    return records


def _invalid_json(file: FilePart, fault: str, line: bytes) -> InputError:
    start = line[:100].decode(errors="replace")
    return InputError(f"{file.path} is not valid JSON: {fault}, in {start!r}.")


def _table_of_mixed_types(records: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    arrays = []
    for column in schema:
        values = [record.get(column.name) for record in records]
        if is_text(column.type):
            values = [_as_text(value) for value in values]
        arrays.append(pa.array(values, column.type))
    return pa.table(arrays, schema=schema)


def _as_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else json.dumps(value)
