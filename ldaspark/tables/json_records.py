"""JSON records, a line each or in an array, read a chunk at a time with Arrow's parser."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.json as pajson

from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.columnar import folder_fields, read_columns
from ldaspark.tables.source import Read, Request, Role, Source, Survey
from ldaspark.tables.text.cells import CellReader, Kind, kind_of, tidy
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import SAMPLE_LINES, Head, read_chunks, read_head, unpacked
from ldaspark.tables.types import is_list, is_text, portable

_UTF8 = TextOptions(encoding="utf-8")
_CHUNK_BYTES = 2**22
_DEPTH = np.zeros(256, np.int8)
_DEPTH[list(b"{[")], _DEPTH[list(b"}]")] = 1, -1


@dataclass(frozen=True, eq=False, kw_only=True)
class JsonSource(Source):
    """A column of mixed types is text. As a feature, it is read as delimited text would be."""

    stored: pa.Schema
    cells: CellReader
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # how text columns are read
    roles: Mapping[str, Role] = field(default_factory=dict)

    @classmethod
    def open(cls, files: Sequence[FilePart], options: TextOptions, survey: Survey) -> Self:
        """Any record may bring a new key, so finding the columns takes a pass."""
        found = survey(files, _types_in, _merged_types, "columns of the JSON") or {}
        kinds = {
            name: portable(kind) if kind != pa.null() else pa.string()
            for name, kind in sorted(found.items())
        }
        if not kinds:
            raise InputError(f"{files[0].path} has no rows.")
        stored = pa.schema(kinds | {f.name: f.type for f in folder_fields(files)})
        source = cls(files=files, stored=stored, cells=CellReader(options.missing, {}, True))
        if not (texts := [f.name for f in stored if is_text(f.type) and f.name in found]):
            return source
        sample = source.sample(texts, SAMPLE_LINES)[0]
        guesses = {n: kind_of(tidy(sample[n].combine_chunks(), options.missing)) for n in texts}
        mixed = (name for name in texts if guesses[name] == "number")
        return replace(source, kinds=dict.fromkeys(mixed, "number"))

    @property
    def schema(self) -> pa.Schema:
        numbers = {name for name, kind in self.kinds.items() if kind == "number"}
        return pa.schema(f.with_type(pa.float64()) if f.name in numbers else f for f in self.stored)

    @property
    def kept(self) -> list[pa.Field]:
        """As written, but for the features."""
        return [
            f if self.roles.get(f.name) == "number" else self.stored.field(f.name)
            for f in super().kept
        ]

    def typed(self, roles: Mapping[str, Role]) -> Self:
        texts = (name for name in roles if is_text(self.stored.field(name).type))
        kinds: dict[str, Kind] = {
            name: "number" if roles[name] == "number" else "name" for name in texts
        }
        return replace(self, kinds={**self.kinds, **kinds}, roles=roles)

    def reader(self, request: Request) -> Read:
        used = [*request.numbers, *request.others]
        kinds = [self.kinds.get(name) for name in used]
        kinds += [
            None if f.type == self.stored.field(f.name).type else "number" for f in request.kept
        ]
        schema = pa.schema(map(self.stored.field, [*used, *(f.name for f in request.kept)]))
        read = partial(read_columns, _Records(self.stored), schema, len(request.numbers))
        return partial(_converted, read, self.cells, kinds)


def is_document(text: str) -> bool:
    """Whether the head is one object that holds a whole table, as pandas writes by default."""
    lines = text.lstrip().splitlines()
    one_a_line = len(lines) > 1 and lines[0].rstrip().endswith("}") and "{" in "".join(lines[1:])
    if one_a_line or not re.match(r'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:\s*[\[{]', text):
        return False
    with suppress(ValueError):
        found, end = json.JSONDecoder().raw_decode(text.lstrip())
        nested = all(isinstance(value, dict | list) for value in found.values())
        return nested and not text.lstrip()[end:].strip()
    return True


@dataclass(frozen=True)
class _Records:
    stored: pa.Schema
    title = "JSON"

    def schema(self, file: FilePart) -> pa.Schema:
        return self.stored

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        schema = pa.schema(map(self.stored.field, pick(self.stored.names) or self.stored.names[:1]))
        for chunk in _lines(file):
            try:
                table = _parsed(chunk, explicit_schema=schema, unexpected_field_behavior="ignore")
            except pa.ArrowInvalid:
                table = _of_mixed_types(_loaded(chunk, file), schema)
            yield from table.to_batches()


def _converted(
    read: Read, cells: CellReader, kinds: Sequence[Kind | None], file: FilePart
) -> Iterator[pa.RecordBatch]:
    for batch in read(file):
        columns = zip(batch.columns, kinds, batch.schema.names, strict=True)
        arrays = [
            cells.convert(c, kind, name, file.path) if kind else c for c, kind, name in columns
        ]
        yield pa.record_batch(arrays, batch.schema.names)


def _types_in(file: FilePart) -> Iterator[dict[str, pa.DataType]]:
    for chunk in _lines(file):
        try:
            yield {field.name: _without_times(field.type) for field in _parsed(chunk).schema}
        except pa.ArrowInvalid:
            records = _loaded(chunk, file)
            names = {name for record in records for name in record}
            yield {name: _type_of([record.get(name) for record in records]) for name in names}


def _type_of(values: list[Any]) -> pa.DataType:
    kinds = set(map(type, values))
    with suppress(pa.ArrowException, OverflowError):
        if not (bool in kinds and kinds & {int, float}):
            return pa.array(values).type
    return pa.string()


def _without_times(kind: pa.DataType) -> pa.DataType:
    """Arrow takes text that looks like a date for one."""
    if pa.types.is_struct(kind):
        return pa.struct([(part.name, _without_times(part.type)) for part in kind])
    if is_list(kind):
        return pa.list_(_without_times(kind.value_type))
    return pa.string() if pa.types.is_timestamp(kind) else kind


def _merged_types(
    left: dict[str, pa.DataType], right: dict[str, pa.DataType]
) -> dict[str, pa.DataType]:
    merged = left | right
    for name in left.keys() & right.keys():
        both = [pa.schema({name: side[name]}) for side in (left, right)]
        try:
            merged[name] = pa.unify_schemas(both, promote_options="permissive").types[0]
        except pa.ArrowException:
            merged[name] = pa.string()
    return merged


def _parsed(chunk: bytes, **options: Any) -> pa.Table:
    reading = pajson.ReadOptions(use_threads=False, block_size=len(chunk) + 1)
    return pajson.read_json(pa.BufferReader(chunk), reading, pajson.ParseOptions(**options))


def _loaded(chunk: bytes, file: FilePart) -> list[dict[str, Any]]:
    """The slow way, for a chunk in which some column mixes types or something is wrong."""
    records = []
    for line in filter(bytes.strip, chunk.splitlines()):
        try:
            records.append(record := json.loads(line))
            fault = None if isinstance(record, dict) else "a record is no object"
        except ValueError as error:
            fault = getattr(error, "msg", str(error))
        if fault:
            raise InputError(
                f"{file.path} is not valid JSON: {fault}, in "
                f"{line[:100].decode(errors='replace')!r}."
            )
    return records


def _of_mixed_types(records: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    def text(value: Any) -> str | None:
        return value if value is None or isinstance(value, str) else json.dumps(value)

    columns = ([record.get(name) for record in records] for name in schema.names)
    arrays = [
        pa.array(map(text, c) if is_text(kind) else c, kind)
        for c, kind in zip(columns, schema.types, strict=True)
    ]
    return pa.table(arrays, schema=schema)


def _lines(file: FilePart) -> Iterator[bytes]:
    """Chunks that hold a record a line."""
    with unpacked(file) as stream:
        start = stream.read(2**16)
    if b"\0" in start or start.decode(errors="replace")[:-1].count("\ufffd"):
        raise InputError(f"{file.path} is not UTF-8, as JSON must be. Save it as that.")
    chunks: Iterable[bytes] = ()
    if re.match(rb"(\xef\xbb\xbf)?\s*\{[^\r\n]*\}[ \t]*[\r\n]", start):
        head: Head = read_head(file, _UTF8)
        chunks = read_chunks(file, head, _UTF8)
    elif file.start <= 0:
        chunks = _unwrapped(file)
    return (chunk for chunk in chunks if not chunk.isspace())


def _unwrapped(file: FilePart) -> Iterator[bytes]:
    """An array's records, or ones that span lines, a line each. Brackets in text do not count."""
    with unpacked(file) as stream:
        pending = (
            stream.read(_CHUNK_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip().removeprefix(b"[")
        )
        while True:
            codes = np.frombuffer(pending.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
            outside = ~np.logical_xor.accumulate(codes == ord('"'))
            depths = np.cumsum(_DEPTH[codes] * outside, dtype=np.int32)
            if len(ends := np.flatnonzero(outside & (depths == 0) & (codes == ord("}"))) + 1):
                text = np.frombuffer(pending, np.uint8, ends[-1]).copy()
                text[(text == ord("\n")) | (text == ord("\r"))] = ord(" ")
                text[(outside & (depths == 0) & (codes == ord(",")))[: len(text)]] = ord(" ")
                yield np.insert(text, ends, ord("\n")).tobytes()
                pending = pending[ends[-1] :]
            if not (more := stream.read(max(_CHUNK_BYTES, len(pending)))):
                break
            pending += more
    if pending.strip() not in (b"", b"]"):
        raise InputError(
            f"{file.path} is not valid JSON: it ends in "
            f"{pending.strip()[:100].decode(errors='replace')!r}."
        )
