"""Delimited files as one table: detected from a sample, then read file by file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Self

import pyarrow as pa

from ldaspark.errors import InputError, as_flag, counted, listing, warn
from ldaspark.files.parts import FilePart
from ldaspark.tables.source import Read, Request, Role, Source
from ldaspark.tables.text.cells import (
    ARROW_TYPES,
    CellReader,
    Kind,
    StrayError,
    decimal_marks,
    first_stray,
    kind_of,
    label_kind_of,
    tidy,
)
from ldaspark.tables.text.dialect import Dialect, detect_dialect
from ldaspark.tables.text.encodings import is_guess
from ldaspark.tables.text.options import SPACES, TextOptions
from ldaspark.tables.text.records import (
    MisfitError,
    OpenQuoteError,
    RecordParser,
    parse_whole_records,
)
from ldaspark.tables.text.streams import Head, read_chunks, read_head

Columns = Sequence[tuple[str, Kind]]

_SAMPLED_FILES = 8
_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", SPACES: "space"}


@dataclass(frozen=True)
class DelimitedReader:
    """What executors need to read any of the files. Each one's header says where columns are."""

    options: TextOptions
    cells: CellReader
    first: Dialect
    top: str  # the first file's text above its rows

    def read(
        self, request: Columns, every_column: bool, file: FilePart
    ) -> Iterator[pa.RecordBatch]:
        head = read_head(file, self.options)
        # Most files start as the first does, and detecting again would cost more than reading.
        alike = head.text.startswith(self.top) and (
            '"' not in head.text[len(self.top) :] or head.complete
        )
        dialect = self.first if alike else _dialect_of(file, head, self.options)
        if dialect is None:
            return
        self._check_columns(file, dialect, request, every_column)
        divisible = not (dialect.multiline or self.options.multiline)
        chunks = read_chunks(file, head, self.options, dialect.start, divisible)
        convert = partial(self._convert, file, RecordParser(dialect, file.path), request)
        with _with_line(file, self.options):
            yield from parse_whole_records(chunks, convert)

    def _convert(
        self, file: FilePart, parser: RecordParser, request: Columns, chunk: bytes
    ) -> pa.RecordBatch:
        places = {name: place for place, name in enumerate(parser.dialect.names) if name}
        stored = [(name, kind) for name, kind in request if name not in file.constants]
        texts = {places[name]: pa.string() for name, kind in stored if kind != "number"}
        numbers = {name for name, _ in stored if places[name] not in texts}
        marks = {
            self.cells.decimals.get(name, "." if self.cells.point_is_usual else "")
            for name in numbers
        }
        table = None
        if marks in ({"."}, {","}):
            types = texts | {places[name]: pa.float64() for name in numbers}
            table = parser.typed(chunk, types, self.cells.missing, marks.pop())
        table = parser.text(chunk) if table is None else table

        arrays = []
        for name, kind in request:
            if name in file.constants:
                cells = pa.repeat(pa.scalar(file.constants[name], pa.string()), len(table))
            else:
                cells = table.column(str(places[name])).combine_chunks()
            is_text = pa.types.is_string(cells.type)
            arrays.append(self.cells.convert(cells, kind, name, file.path) if is_text else cells)
        return pa.record_batch(arrays, schema=pa.schema((n, ARROW_TYPES[k]) for n, k in request))

    def _check_columns(
        self, file: FilePart, dialect: Dialect, request: Columns, every_column: bool
    ) -> None:
        own, first = (set(filter(None, each.names)) for each in (dialect, self.first))
        if absent := [
            name for name, _ in request if name not in own and name not in file.constants
        ]:
            raise InputError(f"{file.path} has no column {listing(dict.fromkeys(absent))}.")
        if twice := [
            name for name, kind in request if name in dialect.repeats and kind != "verbatim"
        ]:
            raise InputError(_repeats(file, twice))
        if not dialect.has_header and own != first:
            raise InputError(
                f"{file.path} has {len(own)} columns, but the first file has {len(first)}."
            )
        if every_column and own - first:
            raise InputError(
                f"{file.path} has the column {listing(sorted(own - first))}, which the first file "
                "lacks. Name the columns to pass through with --keep."
            )


@dataclass(frozen=True)
class Detected:
    reader: DelimitedReader
    sample: dict[str, pa.Array]  # trimmed text, null where missing
    kinds: dict[str, Kind]
    complete: bool  # the sample has every row
    description: str


@dataclass(frozen=True, eq=False, kw_only=True)
class DelimitedSource(Source):
    detected: Detected
    used: Mapping[str, Kind] = field(default_factory=dict)  # the columns that have a role
    verbatim: bool = False  # pass even those through as text

    @cached_property
    def schema(self) -> pa.Schema:
        return _schema({**self.detected.kinds, **self.used})

    @property
    def kept(self) -> list[pa.Field]:
        return list(_schema(self._kept_kinds))

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """One refusal names every column whose sample does not suit its role."""
        found, used = self.detected, dict[str, Kind]()
        for name, role in roles.items():
            if role == "number":
                used[name] = "boolean" if found.kinds[name] == "boolean" else "number"
            else:
                used[name] = label_kind_of(found.sample[name]) if role == "label" else "name"
        if twice := [name for name in found.reader.first.repeats if name in used]:
            raise InputError(_repeats(self.files[0], twice))
        self._check_strays([name for name in used if used[name] == "number"])
        return replace(self, used=used)

    def reader(self, request: Request) -> Read:
        kinds = {**self.detected.kinds, **self.used}
        columns = [(name, kinds[name]) for name in (*request.numbers, *request.others)]
        columns += self._kept_kinds.items() if request.kept else ()
        every_column = bool(request.kept) and self.kept_names is None
        return partial(self.detected.reader.read, columns, every_column)

    @property
    def _kept_kinds(self) -> dict[str, Kind]:
        typed = {} if self.verbatim else {n: k for n, k in self.used.items() if k != "name"}
        names = self.detected.kinds if self.kept_names is None else self.kept_names
        return {name: typed.get(name, "verbatim") for name in names}

    def _check_strays(self, numbers: Sequence[str]) -> None:
        strays = {n: word for n in numbers if (word := first_stray(self.detected.sample[n]))}
        if len(strays) < 2:
            return  # the pass names a single one, with its file and line
        file, options = self.files[0], self.detected.reader.options
        lines = {name: _line_of(file, options, word) for name, word in islice(strays.items(), 20)}
        found = (
            f"{n!r} has {strays[n][:60]!r}" + f" in line {line}" * bool(line)
            for n, line in lines.items()
        )
        flag = as_flag(strays)
        raise InputError(
            f"{file.path}: {len(strays)} columns hold numbers, but also words: {'; '.join(found)}. "
            f"Mend them, or pass --exclude {flag} or --categorical {flag}, or --missing for a word "
            "that means no value."
        )


def detect(files: Sequence[FilePart], options: TextOptions) -> Detected:
    """Look at the heads of a few files, spread over the list."""
    sampled = files[:: -(-len(files) // _SAMPLED_FILES)]
    tables, complete, first = [], len(sampled) == len(files), None
    for file in sampled:
        head = read_head(file, options)
        if (dialect := _dialect_of(file, head, options)) is None:
            continue
        if first is None:
            first = head, dialect
            _warn_of_guess(file, head, options)
            names = tuple(filter(None, dialect.names)) if dialect.has_header else ()
            options = replace(options, header=dialect.has_header, expected=names)
        with _with_line(file, options):
            tables.append(_sample(file, head, dialect))
        complete &= head.complete
    if first is None or (complete and not any(map(len, tables))):
        raise InputError(f"{files[0].path} has no rows.")

    head, dialect = first
    table = pa.concat_tables(tables, promote_options="default")
    sample = {
        name: tidy(table[name].combine_chunks(), options.missing) for name in tables[0].column_names
    }
    kinds = {name: kind_of(words) for name, words in sample.items()}
    if dialect.has_index:
        kinds[str(dialect.names[0])] = "name"
    decimals = decimal_marks({name: sample[name] for name in sample if kinds[name] == "number"})
    if options.decimal:
        decimals = dict.fromkeys(sample, options.decimal)
    cells = CellReader(options.missing, decimals, point_is_usual=dialect.delimiter != ";")
    reader = DelimitedReader(options, cells, dialect, head.text[: dialect.start])
    return Detected(
        reader, sample, kinds, complete, _describe(head, dialect, set(decimals.values()))
    )


def _schema(kinds: Mapping[str, Kind]) -> pa.Schema:
    return pa.schema((name, ARROW_TYPES[kind]) for name, kind in kinds.items())


def _repeats(file: FilePart, names: Sequence[str]) -> str:
    return (
        f"{file.path}: the header names {listing(names)} more than once. Rename one, or leave "
        "them out with --exclude."
    )


@contextmanager
def _with_line(file: FilePart, options: TextOptions) -> Iterator[None]:
    """Arrow's parser does not know lines, so after a fault the file is searched for it."""
    try:
        yield
    except (StrayError, MisfitError) as error:
        text = error.args[2 if isinstance(error, StrayError) else 1]
        if not (line := _line_of(file, options, text)):
            raise
        raise type(error)(f"Line {line} of {file.path}", *error.args[1:]) from None


def _line_of(file: FilePart, options: TextOptions, cells: str) -> int | None:
    """The first line below the header that has these whole cells."""
    whole, head = replace(file, start=0.0, stop=1.0), read_head(file, options)
    if (dialect := _dialect_of(file, head, options)) is None:
        return None
    edge = b"[%b\\r\\n]" % re.escape(dialect.delimiter.encode())
    pattern = re.compile(b'(?:^|(?<=%b))[ "]*%b[ "]*%b' % (edge, re.escape(cells.encode()), edge))
    lines = len(head.text[: dialect.start].encode().splitlines())
    for chunk in read_chunks(whole, head, options, dialect.start):
        if found := pattern.search(chunk):
            return lines + len(chunk[: found.start() + 1].splitlines())
        lines += len(chunk.splitlines())
    return None


def _dialect_of(file: FilePart, head: Head, options: TextOptions) -> Dialect | None:
    """None for an empty file."""
    if not head.text.strip():
        if not head.complete:
            raise InputError(f"{file.path} starts with nothing but blank lines.")
        return None
    options = replace(options, delimiter=",") if head.packing == "xlsx" else options
    return detect_dialect(head.text, file.path, options)


def _sample(file: FilePart, head: Head, dialect: Dialect) -> pa.Table:
    parser = RecordParser(dialect, file.path)
    tables = [parser.text(b"")]
    with suppress(*(() if head.complete else (OpenQuoteError,))):  # the head may end in mid-record
        for table in parse_whole_records(
            [head.text[dialect.start :].rstrip("\x1a").encode()], parser.text
        ):
            tables.append(table)
    rows = pa.concat_tables(tables)
    columns = {name: rows.column(place) for place, name in enumerate(dialect.names) if name}
    for name, value in file.constants.items():
        columns[name] = pa.repeat(pa.scalar(value, pa.string()), len(rows))
    return pa.table(columns)


def _warn_of_guess(file: FilePart, head: Head, options: TextOptions) -> None:
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", head.text)
    if word and is_guess(head.encoding) and not options.encoding:
        warn(
            f"{file.path} is not UTF-8, and is read as {head.encoding}, which gives {word[0]!r}. "
            "If that looks wrong, pass --encoding."
        )


def _describe(head: Head, dialect: Dialect, decimals: set[str]) -> str:
    separated = f"{_DELIMITER_NAMES.get(dialect.delimiter, repr(dialect.delimiter))}-separated"
    parts = (
        ["Excel workbook"] if head.packing == "xlsx" else [separated, head.encoding, head.packing]
    )
    parts += [
        "decimal commas" * ("," in decimals),
        f"{counted(dialect.skipped_lines, 'line')} above the table skipped"
        * bool(dialect.skipped_lines),
        "with a header" if dialect.has_header else "no header (columns are c1, c2, ...)",
        "an index column" * dialect.has_index,
    ]
    return ", ".join(filter(None, parts))
