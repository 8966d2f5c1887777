"""Reading one delimited file, or a share of it, on an executor."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.files.parts import FilePart
from ldaspark.tables.folder_columns import constant_column
from ldaspark.tables.text.cells import ARROW_TYPES, CellKind, CellReader, StrayWordError
from ldaspark.tables.text.dialect import TextDialect, detect_dialect
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.records import NulError, RecordParser, RowWidthError, parse_whole_records
from ldaspark.tables.text.streams import Head, read_chunks, read_head
from ldaspark.tables.types import is_text

Columns: TypeAlias = Sequence[tuple[str, CellKind]]


@dataclass(frozen=True)
class DelimitedReader:
    """What executors need to read any of the files. Each one's header says where columns are."""

    options: TextOptions
    cells: CellReader
    first: TextDialect  # of the first file
    top: str  # its text above its rows

    def read(
        self, columns: Columns, every_column: bool, file: FilePart
    ) -> Iterator[pa.RecordBatch]:
        """With `every_column`, the file must have no column that the first one lacks."""
        head = read_head(file, self.options)
        if self._starts_as_the_first(head):  # detecting again would cost more than reading
            dialect: TextDialect | None = self.first
        else:
            dialect = dialect_of(file, head, self.options)
        if dialect is None:
            return
        self._check_columns(file, dialect, columns, every_column)
        divisible = not (dialect.multiline or self.options.multiline)
        chunks = read_chunks(file, head, self.options, dialect.start, divisible)
        convert = partial(self._convert, file, RecordParser(dialect, file.path), columns)
        with naming_the_line(file, self.options):
            yield from parse_whole_records(chunks, convert)

    def _starts_as_the_first(self, head: Head) -> bool:
        if not head.text.startswith(self.top):
            return False
        may_be_multiline = '"' in head.text[len(self.top) :]
        return head.complete or not may_be_multiline

    def _convert(
        self, file: FilePart, parser: RecordParser, columns: Columns, chunk: bytes
    ) -> pa.RecordBatch:
        indices = {name: index for index, name in enumerate(parser.dialect.names) if name}
        stored = [(name, kind) for name, kind in columns if name not in file.constants]
        table = self._parse_typed(parser, stored, indices, chunk)
        if table is None:
            table = parser.text(chunk)

        arrays = []
        for name, kind in columns:
            if name in file.constants:
                values = constant_column(file.constants[name], pa.string(), len(table))
            else:
                values = table.column(str(indices[name])).combine_chunks()
            if is_text(values.type):
                values = self.cells.convert(values, kind, name, file.path)
            arrays.append(values)
        schema = pa.schema((name, ARROW_TYPES[kind]) for name, kind in columns)
        return pa.record_batch(arrays, schema=schema)

    def _parse_typed(
        self, parser: RecordParser, columns: Columns, indices: Mapping[str, int], chunk: bytes
    ) -> pa.Table | None:
        """Let Arrow convert the numbers, which it can if they all have one known decimal mark."""
        dtypes = {indices[name]: pa.string() for name, kind in columns if kind != "number"}
        numbers = {name for name, _ in columns if indices[name] not in dtypes}
        usual_mark = "." if self.cells.point_is_usual else None
        marks = {self.cells.decimals.get(name, usual_mark) for name in numbers}
        mark = marks.pop() if len(marks) == 1 else None
        if mark is None:
            return None
        dtypes.update({indices[name]: pa.float64() for name in numbers})
        return parser.typed(chunk, dtypes, self.cells.missing, mark)

    def _check_columns(
        self, file: FilePart, dialect: TextDialect, columns: Columns, every_column: bool
    ) -> None:
        own = set(dialect.column_names)
        first = set(self.first.column_names)
        absent = [name for name, _ in columns if name not in own and name not in file.constants]
        if absent:
            raise InputError(f"{file.path} has no column {listing(dict.fromkeys(absent))}.")
        twice = [name for name, kind in columns if name in dialect.repeats and kind != "verbatim"]
        if twice:
            raise repeated_names_error(file, twice)
        if not dialect.has_header and own != first:
            raise InputError(
                f"{file.path} has {len(own)} columns, but the first file has {len(first)}."
            )
        if every_column and own - first:
            raise InputError(
                f"{file.path} has the column {listing(sorted(own - first))}, which the first file "
                "lacks. Name the columns to pass through with --keep."
            )


def dialect_of(file: FilePart, head: Head, options: TextOptions) -> TextDialect | None:
    """None for an empty file."""
    if not head.text.strip():
        if not head.complete:
            raise InputError(f"{file.path} starts with nothing but blank lines.")
        return None
    if head.packing == "xlsx":
        options = replace(options, delimiter=",")
    return detect_dialect(head.text, file.path, options)


def repeated_names_error(file: FilePart, names: Sequence[str]) -> InputError:
    return InputError(
        f"{file.path}: the header names {listing(names)} more than once. Rename one, or leave "
        "them out with --exclude."
    )


@contextmanager
def naming_the_line(file: FilePart, options: TextOptions) -> Iterator[None]:
    """Arrow's parser does not know lines, so after a fault the file is searched for it."""
    try:
        yield
    except (NulError, StrayWordError, RowWidthError) as error:
        line = find_line(file, options, None if isinstance(error, NulError) else error.text)
        if line is None:
            raise
        raise type(error)(f"Line {line} of {file.path}", *error.args[1:]) from None


def find_line(file: FilePart, options: TextOptions, cells: str | None) -> int | None:
    """The number of the first line below the header with these whole cells or, for None, a NUL."""
    head = read_head(file, options)
    dialect = dialect_of(file, head, options)
    if dialect is None:
        return None
    edge = b"[%b\\r\\n]" % re.escape(dialect.delimiter.encode())
    pattern = b"\0"
    if cells is not None:
        pattern = b'(?:^|(?<=%b))[ "]*%b[ "]*%b' % (edge, re.escape(cells.encode()), edge)
    whole_file = replace(file, start=0.0, stop=1.0)
    lines_before = len(head.text[: dialect.start].encode().splitlines())
    for chunk in read_chunks(whole_file, head, options, dialect.start):
        match = re.search(pattern, chunk)
        if match:
            return lines_before + len(chunk[: match.start() + 1].splitlines())
        lines_before += len(chunk.splitlines())
    return None
