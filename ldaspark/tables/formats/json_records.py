"""JSON records as a table, read a chunk at a time with Arrow's parser."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.json as pajson

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.cells import KINDS_BY_ROLE, CellKind, CellReader
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.streams import first_bytes, open_decompressed, read_chunks, read_head
from ldaspark.tables.folder_columns import folder_fields
from ldaspark.tables.formats.columnar import ColumnarSource, Format, Pick
from ldaspark.tables.names import has_column
from ldaspark.tables.source import Conventions, Read, Request, Role, Survey
from ldaspark.tables.types import is_list, is_text, portable_type

_Types: TypeAlias = dict[str, pa.DataType]
_UTF8 = TextOptions(encoding="utf-8")
_CHUNK_BYTES = 2**22  # as for other text
_BOM = b"\xef\xbb\xbf"

# How each byte changes the depth of brackets.
_DEPTH_CHANGES = np.zeros(256, np.int8)
_DEPTH_CHANGES[list(b"{[")] = 1
_DEPTH_CHANGES[list(b"}]")] = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class JsonSource(ColumnarSource):
    """A column of mixed types is text, and text is read as it would be in a delimited file."""

    cells: CellReader

    @classmethod
    def open(cls, files: Sequence[FilePart], options: TextOptions, survey: Survey) -> Self:
        """Any record may bring a new key, so finding the columns takes a pass."""
        in_records = survey(files, _types_in, _merge_types, "columns of the JSON")
        if not in_records:
            raise InputError(f"{files[0].path} has no rows.")
        dtypes = {
            name: portable_type(_for_spark(dtype)) for name, dtype in sorted(in_records.items())
        }
        format = _JsonFormat(pa.schema(dtypes))
        dtypes.update({column.name: column.type for column in folder_fields(files)})
        cells = CellReader(options, decimals={}, point_is_usual=True)
        return cls(files=files, format=format, fields=pa.schema(dtypes), cells=cells)

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(self._as_numbers(column, "number") for column in self.fields)

    @property
    def kept(self) -> list[pa.Field]:
        """As written, but for the features."""
        return [self._as_numbers(column, "feature") for column in super().kept]

    @property
    def conventions(self) -> Conventions:
        return Conventions(self.cells.options.missing)

    def expecting(self, names: Sequence[str]) -> Self:
        absent = [name for name in names if not has_column(self.fields.names, name)]
        if len(absent) in (0, len(names)):  # with none of them, it is another table
            return self
        fields = pa.schema([*self.fields, *((name, pa.string()) for name in absent)])
        return replace(self, fields=fields, kept_names=[kept.name for kept in self.kept])

    def reader(self, request: Request) -> Read:
        kinds: list[CellKind | None] = ["text"] * len(request.numbers)
        for name in request.others:
            kinds.append(KINDS_BY_ROLE[self.roles.get(name, "level")])
        kinds += ["amount" if column.type == pa.float64() else None for column in request.kept]
        kept = [self.fields.field(column.name) for column in request.kept]
        cells = replace(self.cells, notations=request.notations)
        return partial(_read_converted, super().reader(replace(request, kept=kept)), cells, kinds)

    def _as_numbers(self, column: pa.Field, role: Role) -> pa.Field:
        is_converted = is_text(column.type) and self.roles.get(column.name) == role
        return column.with_type(pa.float64()) if is_converted else column


@dataclass(frozen=True)
class _JsonFormat(Format):
    stored: pa.Schema
    title = "JSON"
    is_quick = False

    def schema(self, file: FilePart) -> pa.Schema:
        return self.stored

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        names = pick(self.stored.names) or self.stored.names[:1]  # one at least, to count the rows
        schema = pa.schema(map(self.stored.field, names))
        for chunk in _record_chunks(file):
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
            cells.convert(column, kind, name, file.path)
            if kind and is_text(column.type)
            else column
            for column, kind, name in zip(batch.columns, kinds, names, strict=True)
        ]
        yield pa.record_batch(arrays, names)


def _types_in(file: FilePart) -> Iterator[_Types]:
    """The columns of each chunk."""
    for chunk in _record_chunks(file):
        try:
            yield {column.name: _without_times(column.type) for column in _parse(chunk).schema}
        except pa.ArrowInvalid:
            records = _parse_slowly(chunk, file)
            names = {name for record in records for name in record}
            yield {name: _type_of([record.get(name) for record in records]) for name in names}


def _type_of(values: list[Any]) -> pa.DataType:
    present = [value for value in values if value is not None]
    classes = set(map(type, present))
    if classes == {dict}:
        names = dict.fromkeys(name for record in present for name in record)
        return pa.struct({name: _type_of([each.get(name) for each in present]) for name in names})
    if bool in classes and classes & {int, float}:  # Arrow would take true for 1
        return pa.string()
    try:
        return pa.array(values).type
    except (pa.ArrowException, OverflowError):
        return pa.string()


def _for_spark(dtype: pa.DataType) -> pa.DataType:
    """Text where there is no value yet, as in Spark."""
    if pa.types.is_struct(dtype):
        return pa.struct([(part.name, _for_spark(part.type)) for part in dtype])
    return pa.string() if dtype == pa.null() else dtype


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
        if pa.types.is_struct(left[name]) and pa.types.is_struct(right[name]):
            parts = ({part.name: part.type for part in side[name]} for side in (left, right))
            merged[name] = pa.struct(_merge_types(*parts))
            continue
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
        values = [_conformed(record.get(column.name), column.type) for record in records]
        arrays.append(pa.array(values, column.type))
    return pa.table(arrays, schema=schema)


def _conformed(value: Any, dtype: pa.DataType) -> Any:
    """As text wherever the type is, also inside a struct."""
    if value is None:
        return None
    if pa.types.is_struct(dtype):
        return {part.name: _conformed(value.get(part.name), part.type) for part in dtype}
    return json.dumps(value) if is_text(dtype) and not isinstance(value, str) else value


def is_json_document(file: FilePart) -> bool:
    """Whether the file is one object that holds a whole table, as pandas writes by default."""
    text = first_bytes(file).decode("utf-8-sig", "replace").lstrip()
    first_line, *other_lines = text.splitlines() or [""]
    has_record_a_line = first_line.rstrip().endswith("}") and "{" in "".join(other_lines)
    first_value_is_nested = re.match(r'\{\s*"(?:[^"\\]|\\.)*"\s*:\s*[\[{]', text)
    if has_record_a_line or not first_value_is_nested:
        return False
    try:
        document, end = json.JSONDecoder().raw_decode(text)
    except ValueError:  # it is longer than the head, as no record would be
        return True
    all_nested = all(isinstance(value, dict | list) for value in document.values())
    return all_nested and not text[end:].strip()


def _record_chunks(file: FilePart) -> Iterator[bytes]:
    """JSON Lines are shared between tasks. Any other form is read whole, by the first share."""
    head = first_bytes(file)
    whole_characters = head.decode(errors="replace")[:-1]  # the last may be cut short
    if b"\0" in head or "\ufffd" in whole_characters:
        raise InputError(f"{file.path} is not UTF-8, as JSON must be.", "Save it as that.")
    chunks: Iterable[bytes] = ()
    if re.match(rb"(\xef\xbb\xbf)?\s*\{[^\r\n]*\}[ \t]*[\r\n]", head):
        chunks = read_chunks(file, read_head(file, _UTF8), _UTF8)
    elif file.start <= 0:
        chunks = _reflowed_chunks(file)
    return (chunk for chunk in chunks if not chunk.isspace())


def _reflowed_chunks(file: FilePart) -> Iterator[bytes]:
    """For an array of records, or records that span lines."""
    with open_decompressed(file) as stream:
        pending = stream.read(_CHUNK_BYTES).removeprefix(_BOM).lstrip().removeprefix(b"[")
        while True:
            lines, pending = _whole_records(pending)
            if lines:
                yield lines
            more = stream.read(max(_CHUNK_BYTES, len(pending)))
            if not more:
                break
            pending += more
    rest = pending.strip()
    if rest not in (b"", b"]"):
        raise InputError(
            f"{file.path} is not valid JSON: it ends in {rest[:100].decode(errors='replace')!r}."
        )


def _whole_records(text: bytes) -> tuple[bytes, bytes]:
    """The records that end in this text, a line each, and the text that is left."""
    without_escapes = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    characters = np.frombuffer(without_escapes, np.uint8)
    is_outside_strings = ~np.logical_xor.accumulate(characters == ord('"'))
    depths = np.cumsum(_DEPTH_CHANGES[characters] * is_outside_strings, dtype=np.int32)
    is_top_level = is_outside_strings & (depths == 0)
    ends = np.flatnonzero(is_top_level & (characters == ord("}"))) + 1
    if not len(ends):
        return b"", text

    size = ends[-1]
    is_line_break = (characters == ord("\n")) | (characters == ord("\r"))
    is_separator = is_top_level & (characters == ord(","))
    records = np.frombuffer(text, np.uint8, size).copy()
    records[(is_line_break | is_separator)[:size]] = ord(" ")
    return np.insert(records, ends, ord("\n")).tobytes(), text[size:]
