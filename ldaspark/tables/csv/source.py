"""Delimited files as one table, whose columns and their kinds are detected from a sample."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import pyarrow as pa

from ldaspark.core.arrays import add_by_key
from ldaspark.errors import InputError, counted, warn
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.cells import ARROW_TYPES, KINDS_BY_ROLE, CellKind, CellReader
from ldaspark.tables.csv.dialect import TextDialect
from ldaspark.tables.csv.kinds import CellCounts, count_cells, own_decimals
from ldaspark.tables.csv.options import SPACES, TextOptions
from ldaspark.tables.csv.reader import (
    DelimitedReader,
    dialect_of,
    find_line,
    named_rows,
    naming_the_line,
    repeated_names_error,
)
from ldaspark.tables.csv.records import OpenQuoteError, RecordParser, parse_whole_records
from ldaspark.tables.csv.streams import DOS_END_OF_FILE, Head, read_head
from ldaspark.tables.numerals import with_borrowed_decimals
from ldaspark.tables.source import Conventions, Read, Request, Role, Source, Survey
from ldaspark.tables.types import as_nominal

_SAMPLED_FILES = 8  # the driver reads their heads one by one
_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", SPACES: "space"}


@dataclass(frozen=True, eq=False, kw_only=True)
class DelimitedSource(Source):
    file_reader: DelimitedReader
    counts: Mapping[str, CellCounts]  # of each column, in the sample or in all rows
    description: str
    verbatim: bool = False  # pass even the columns that have a role through as text

    @cached_property
    def schema(self) -> pa.Schema:
        asides = self._asides
        columns = _fields_of(self._kinds)
        return pa.schema(as_nominal(each) if each.name in asides else each for each in columns)

    @property
    def kept(self) -> list[pa.Field]:
        return _fields_of(self._kept_kinds)

    @property
    def conventions(self) -> Conventions:
        cells = self.file_reader.cells
        return Conventions(
            missing_words=cells.options.missing,
            is_delimited=True,
            decimal=cells.options.decimal,
            own_decimals=own_decimals(self.counts),
            decimals=cells.decimals,
        )

    def typed(self, roles: Mapping[str, Role]) -> Self:
        twice = [name for name in self.file_reader.first.repeats if name in roles]
        if twice:
            raise repeated_names_error(self.files[0], twice)
        return super().typed(roles)

    def reader(self, request: Request) -> Read:
        kinds = self._kinds
        columns = [(name, _as_feature(kinds[name])) for name in request.numbers]
        columns += [(name, kinds[name]) for name in request.others]
        if request.kept:
            columns += self._kept_kinds.items()
        every_column = bool(request.kept) and self.kept_names is None
        cells = replace(self.file_reader.cells, notations=request.notations)
        return partial(replace(self.file_reader, cells=cells).read, columns, every_column)

    def line_of(self, cell: str) -> tuple[str, int] | None:
        for file in self.files[:_SAMPLED_FILES]:
            line = find_line(file, self.file_reader.options, cell)
            if line:
                return file.path, line
        return None

    @property
    def _asides(self) -> set[str]:
        """The index and the notes, whose numbers are no features unless they are named."""
        dialect = self.file_reader.first
        return {*dialect.asides, *dialect.column_names[: dialect.has_index]}

    @cached_property
    def _kinds(self) -> dict[str, CellKind]:
        decimals = self.file_reader.cells.decimals
        kinds = {name: own.kind(decimals.get(name)) for name, own in self.counts.items()}
        kinds.update(dict.fromkeys(self._asides, "text"))
        for name, role in self.roles.items():
            if role == "label":
                kinds[name] = self.counts[name].label_kind(decimals.get(name))
            elif role in ("level", "text label") or kinds[name] != "boolean":
                kinds[name] = KINDS_BY_ROLE[role]
        return kinds

    @property
    def _kept_kinds(self) -> dict[str, CellKind]:
        """As written, but for the numbers and booleans that have a role."""
        kinds: dict[str, CellKind] = {}
        for name in self.counts if self.kept_names is None else self.kept_names:
            kind = "amount" if self._kinds[name] == "numerals" else self._kinds[name]
            is_converted = name in self.roles and ARROW_TYPES[kind] != pa.string()
            kinds[name] = kind if is_converted and not self.verbatim else "verbatim"
        return kinds


def open_delimited(
    files: Sequence[FilePart], options: TextOptions, survey: Survey
) -> DelimitedSource:
    """Look at the heads of a few files, spread over the list."""
    sampled = files[:: math.ceil(len(files) / _SAMPLED_FILES)]
    tables = []
    saw_every_row = len(sampled) == len(files)
    first: tuple[Head, TextDialect] | None = None
    for file in sampled:
        head = read_head(file, options)
        dialect = dialect_of(file, head, options)
        if dialect is None:
            continue
        if first is None:
            first = (head, dialect)
            _warn_of_guessed_encoding(file, head, options)
            # The other files have a header if this one has, and then with some of its names.
            names = dialect.column_names if dialect.has_header else ()
            options = replace(options, header=dialect.has_header, expected=names)
        with naming_the_line(file, options):
            tables.append(_rows_of_head(file, head, dialect))
        saw_every_row = saw_every_row and head.complete
    if first is None or (saw_every_row and not any(map(len, tables))):
        raise InputError(f"{files[0].path} has no rows.")

    head, dialect = first
    cells = CellReader(options, {}, point_is_usual=dialect.delimiter != ";")
    reader = DelimitedReader(options, cells, dialect, head.text[: dialect.start])
    counts = count_cells(pa.concat_tables(tables, promote_options="default"), options.missing)
    if options.distrusts_sample:
        of_all_rows = survey(files, reader.count_cells, add_by_key, "columns of numbers")
        counts.update(of_all_rows or {})
    counts = {name: counts[name] for name in tables[0].column_names}
    # A workbook's own numbers have come with a point, whatever its text has.
    as_typed = [name for name, own in counts.items() if head.packing != "xlsx" or not own.bare]
    decimals = with_borrowed_decimals(own_decimals(counts), as_typed)
    if options.decimal:
        decimals = dict.fromkeys(counts, options.decimal)
    texts = {name for name, own in counts.items() if own.bare < own.present or own.booleans}
    return DelimitedSource(
        files=files,
        file_reader=replace(reader, cells=replace(cells, decimals=decimals), texts=texts),
        counts=counts,
        description=_describe(head, dialect, set(decimals.values())),
    )


def _as_feature(kind: CellKind) -> CellKind:
    return "numerals" if kind == "text" else kind


def _fields_of(kinds: Mapping[str, CellKind]) -> list[pa.Field]:
    return [pa.field(name, ARROW_TYPES[kind]) for name, kind in kinds.items()]


def _rows_of_head(file: FilePart, head: Head, dialect: TextDialect) -> pa.Table:
    """As text, under the columns' names."""
    parser = RecordParser(dialect, file.path)
    body = head.text[dialect.start :].rstrip(DOS_END_OF_FILE).encode()
    tables = []
    try:
        for table in parse_whole_records([body], parser.text):
            tables.append(table)
    except OpenQuoteError:
        if head.complete:  # otherwise the head merely ends inside a record
            raise
    return named_rows(pa.concat_tables(tables or [parser.text(b"")]), file, dialect)


def _warn_of_guessed_encoding(file: FilePart, head: Head, options: TextOptions) -> None:
    word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", head.text)
    if word and not head.encoding.startswith("utf") and not options.encoding:
        warn(
            f"{file.path} is not UTF-8, and is read as {head.encoding}, which gives {word[0]!r}. "
            "If that looks wrong, pass --encoding."
        )


def _describe(head: Head, dialect: TextDialect, decimals: set[str]) -> str:
    if head.packing == "xlsx":
        parts = ["Excel workbook"]
    else:
        delimiter = _DELIMITER_NAMES.get(dialect.delimiter, repr(dialect.delimiter))
        parts = [f"{delimiter}-separated", head.encoding]
        if head.packing:
            parts.append(head.packing)
    if "," in decimals:
        parts.append("decimal commas")
    if dialect.skipped_lines:
        parts.append(f"{counted(dialect.skipped_lines, 'line')} above the table skipped")
    parts.append("with a header" if dialect.has_header else "no header (columns are c1, c2, ...)")
    if dialect.has_index:
        parts.append("an index column")
    return ", ".join(parts)
