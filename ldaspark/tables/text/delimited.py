"""Delimited files as one table, whose columns and their kinds are detected from a sample."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Self

import pyarrow as pa

from ldaspark.errors import InputError, as_flag, counted, warn
from ldaspark.files.parts import FilePart
from ldaspark.tables.folder_columns import constant_column
from ldaspark.tables.source import Read, Request, Role, Source
from ldaspark.tables.text.cells import (
    ARROW_TYPES,
    CellKind,
    CellReader,
    code_word,
    decimal_marks,
    first_stray,
    kind_of,
    label_kind_of,
    tidy,
)
from ldaspark.tables.text.delimited_reader import (
    DelimitedReader,
    dialect_of,
    find_line,
    naming_the_line,
    repeated_names_error,
)
from ldaspark.tables.text.dialect import TextDialect
from ldaspark.tables.text.options import SPACES, TextOptions
from ldaspark.tables.text.records import OpenQuoteError, RecordParser, parse_whole_records
from ldaspark.tables.text.streams import DOS_END_OF_FILE, Head, read_head

_SAMPLED_FILES = 8  # the driver reads their heads one by one
_MOST_STRAYS_NAMED = 20  # finding each one's line takes a search
_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", SPACES: "space"}


@dataclass(frozen=True)
class Detected:
    reader: DelimitedReader
    sample: dict[str, pa.Array]  # trimmed text, null where missing
    kinds: dict[str, CellKind]
    codes: Mapping[str, str | None]  # the columns that mix numbers with words, each with a word
    description: str


@dataclass(frozen=True, eq=False, kw_only=True)
class DelimitedSource(Source):
    detected: Detected
    used: Mapping[str, CellKind] = field(default_factory=dict)  # the columns that have a role
    verbatim: bool = False  # pass even those through as text

    @cached_property
    def schema(self) -> pa.Schema:
        return _schema_of(self._kinds)

    @property
    def kept(self) -> list[pa.Field]:
        return list(_schema_of(self._kept_kinds))

    @property
    def mixed_columns(self) -> Mapping[str, str | None]:
        return self.detected.codes

    def typed(self, roles: Mapping[str, Role]) -> Self:
        """One refusal names every column whose sample does not suit its role."""
        used = {name: self._kind_for(name, role) for name, role in roles.items()}
        twice = [name for name in self.detected.reader.first.repeats if name in used]
        if twice:
            raise repeated_names_error(self.files[0], twice)
        self._check_strays([name for name, kind in used.items() if kind == "number"])
        return replace(self, used=used)

    def reader(self, request: Request) -> Read:
        kinds = self._kinds
        columns = [(name, kinds[name]) for name in (*request.numbers, *request.others)]
        if request.kept:
            columns += self._kept_kinds.items()
        every_column = bool(request.kept) and self.kept_names is None
        return partial(self.detected.reader.read, columns, every_column)

    @property
    def _kinds(self) -> dict[str, CellKind]:
        return {**self.detected.kinds, **self.used}

    @property
    def _kept_kinds(self) -> dict[str, CellKind]:
        """As written, but for the numbers and booleans that have a role."""
        kinds: dict[str, CellKind] = {}
        for name in self.detected.kinds if self.kept_names is None else self.kept_names:
            kind = self.used.get(name, "name")
            kinds[name] = "verbatim" if self.verbatim or kind == "name" else kind
        return kinds

    def _kind_for(self, name: str, role: Role) -> CellKind:
        if role == "number":
            return "boolean" if self.detected.kinds[name] == "boolean" else "number"
        return label_kind_of(self.detected.sample[name]) if role == "label" else "name"

    def _check_strays(self, numbers: Sequence[str]) -> None:
        words = {name: first_stray(self.detected.sample[name]) for name in numbers}
        strays = {name: word for name, word in words.items() if word}
        if len(strays) < 2:
            return  # the pass names a single one, with its file and line
        file = self.files[0]
        examples = []
        for name, word in islice(strays.items(), _MOST_STRAYS_NAMED):
            line = find_line(file, self.detected.reader.options, word)
            where = f" in line {line}" if line else ""
            examples.append(f"{name!r} has {word[:60]!r}{where}")
        flag = as_flag(strays)
        raise InputError(
            f"{file.path}: {len(strays)} columns hold numbers, but also words: "
            f"{'; '.join(examples)}. Mend them, or pass --exclude {flag} or --categorical {flag}, "
            "or --missing for a word that means no value."
        )


def detect_delimited(files: Sequence[FilePart], options: TextOptions) -> Detected:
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
    return _detect_columns(*first, tables, options)


def _detect_columns(
    head: Head, dialect: TextDialect, tables: Sequence[pa.Table], options: TextOptions
) -> Detected:
    """`head` and `dialect` are the first file's, and `tables` the first rows of each."""
    rows = pa.concat_tables(tables, promote_options="default")
    names = tables[0].column_names
    sample = {name: tidy(rows[name].combine_chunks(), options.missing) for name in names}
    kinds = {name: kind_of(words) for name, words in sample.items()}
    if dialect.has_index:
        kinds[dialect.column_names[0]] = "name"
    kinds.update(dict.fromkeys(dialect.asides, "name"))
    codes = {name: code_word(sample[name]) for name in names if kinds[name] == "number"}
    codes = {name: word for name, word in codes.items() if word}
    if options.decimal:
        decimals = dict.fromkeys(names, options.decimal)
    else:
        decimals = decimal_marks({name: sample[name] for name in names if kinds[name] == "number"})
    cells = CellReader(options.missing, decimals, point_is_usual=dialect.delimiter != ";")
    reader = DelimitedReader(options, cells, dialect, head.text[: dialect.start])
    kinds.update(dict.fromkeys(codes, "name"))
    return Detected(reader, sample, kinds, codes, _describe(head, dialect, set(decimals.values())))


def _schema_of(kinds: Mapping[str, CellKind]) -> pa.Schema:
    return pa.schema((name, ARROW_TYPES[kind]) for name, kind in kinds.items())


def _rows_of_head(file: FilePart, head: Head, dialect: TextDialect) -> pa.Table:
    """As text, under the columns' names."""
    parser = RecordParser(dialect, file.path)
    body = head.text[dialect.start :].rstrip(DOS_END_OF_FILE).encode()
    tables = [parser.text(b"")]
    try:
        for table in parse_whole_records([body], parser.text):
            tables.append(table)
    except OpenQuoteError:
        if head.complete:  # otherwise the head merely ends inside a record
            raise
    rows = pa.concat_tables(tables)
    columns = {name: rows.column(index) for index, name in enumerate(dialect.names) if name}
    for name, value in file.constants.items():
        columns[name] = constant_column(value, pa.string(), len(rows))
    return pa.table(columns)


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
