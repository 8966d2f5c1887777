"""Reading one delimited file, or a share of it, on an executor."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypeVar

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.cells import CellKind, CellReader
from ldaspark.tables.csv.dialect import TextDialect, detect_dialect
from ldaspark.tables.csv.kinds import CellCounts, count_cells
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.records import LineError, RecordParser, parse_whole_records
from ldaspark.tables.csv.streams import Head, read_chunks, read_head
from ldaspark.tables.folder_columns import constant_column
from ldaspark.tables.types import is_text

T = TypeVar("T")
Columns: TypeAlias = Sequence[tuple[str, CellKind]]

_NUMERIC = ("number", "numerals", "amount")


@dataclass(frozen=True)
class DelimitedReader:
    """What executors need to read any of the files. Each one's header says where columns are."""

    options: TextOptions
    cells: CellReader
    first: TextDialect  # of the first file
    top: str  # its text above its rows
    texts: Container[str] = ()  # columns that Arrow would fail to read as numbers

    def read(
        self, columns: Columns, every_column: bool, file: FilePart
    ) -> Iterator[pa.RecordBatch]:
        """With `every_column`, the file must have no column that the first one lacks."""
        head = read_head(file, self.options)
        dialect = self._dialect_of(file, head)
        if dialect is not None:
            self._check_columns(file, dialect, columns, every_column)
            convert = partial(self._convert, file, RecordParser(dialect, file.path), columns)
            yield from self._parse(file, head, dialect, convert)

    def count_cells(self, file: FilePart) -> Iterator[dict[str, CellCounts]]:
        head = read_head(file, self.options)
        dialect = self._dialect_of(file, head)
        if dialect is not None:
            for rows in self._parse(file, head, dialect, RecordParser(dialect, file.path).text):
                yield count_cells(named_rows(rows, file, dialect), self.options.missing)

    def _parse(
        self, file: FilePart, head: Head, dialect: TextDialect, parse: Callable[[bytes], T]
    ) -> Iterator[T]:
        divisible = not (dialect.multiline or self.options.multiline)
        chunks = read_chunks(file, head, self.options, dialect.start, divisible)
        with naming_the_line(file, self.options):
            yield from parse_whole_records(chunks, parse)

    def _dialect_of(self, file: FilePart, head: Head) -> TextDialect | None:
        if self._starts_as_the_first(head):  # detecting again would cost more than reading
            return self.first
        return dialect_of(file, head, self.options)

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
        by_index = dict(zip(table.column_names, table.columns, strict=True))

        arrays = []
        for name, kind in columns:
            if name in file.constants:
                values = constant_column(file.constants[name], pa.string(), len(table))
            else:
                values = by_index[str(indices[name])].combine_chunks()
            if is_text(values.type):
                values = self.cells.convert(values, kind, name, file.path)
            arrays.append(values)
        return pa.record_batch(arrays, [name for name, _ in columns])

    def _parse_typed(
        self, parser: RecordParser, columns: Columns, indices: Mapping[str, int], chunk: bytes
    ) -> pa.Table | None:
        """Let Arrow convert the numbers, which it can if they all have one known decimal mark."""
        texts = {name for name, kind in columns if kind not in _NUMERIC or name in self.texts}
        numbers = {name for name, _ in columns} - texts
        marks = {self.cells.likely_decimal(name) for name in numbers} or {"."}
        mark = marks.pop() if len(marks) == 1 else None
        if mark is None:
            return None
        dtypes = {
            indices[name]: pa.string() if name in texts else pa.float64() for name, _ in columns
        }
        return parser.typed(chunk, dtypes, self.options.missing, mark)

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
                "lacks.",
                "Name the columns to pass through with --keep.",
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


def named_rows(rows: pa.Table, file: FilePart, dialect: TextDialect) -> pa.Table:
    """A parser's table of text under the columns' names, with the folders' columns."""
    columns = {
        name: column for name, column in zip(dialect.names, rows.columns, strict=True) if name
    }
    for name, value in file.constants.items():
        columns[name] = constant_column(value, pa.string(), len(rows))
    return pa.table(columns)


def repeated_names_error(file: FilePart, names: Sequence[str]) -> InputError:
    return InputError(
        f"{file.path}: the header names {listing(names)} more than once.",
        "Rename one, or leave them out with --exclude.",
    )


@contextmanager
def naming_the_line(file: FilePart, options: TextOptions) -> Iterator[None]:
    """Arrow's parser does not know lines, so after a fault the file is searched for it."""
    try:
        yield
    except LineError as error:
        line = find_line(file, options, error.cells, error.is_whole_line)
        if line:
            error.name_line(line, file.path)
        raise


def find_line(
    file: FilePart, options: TextOptions, cells: str | None, is_whole_line: bool = False
) -> int | None:
    """The number of the first line below the header with these whole cells or, for None, a NUL."""
    head = read_head(file, options)
    dialect = dialect_of(file, head, options)
    if dialect is None:
        return None
    delimiter = "" if is_whole_line else dialect.delimiter
    edge = b"[%b\\r\\n]" % re.escape(delimiter.encode())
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
