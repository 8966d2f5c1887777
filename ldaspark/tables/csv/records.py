"""Chunks of delimited text to Arrow tables, with Arrow's CSV parser."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from ldaspark.errors import InputError
from ldaspark.tables.csv.dialect import TextDialect
from ldaspark.tables.csv.head_rows import SPACE_STAND_IN, SPACED_FIELD, csv_reader, filled_width
from ldaspark.tables.csv.options import SPACES
from ldaspark.tables.csv.streams import MAX_LINE_BYTES

T = TypeVar("T")
_Types: TypeAlias = Mapping[int, pa.DataType]  # of the columns to read, by position

_BLOCK_BYTES = 2**19  # which stay in the CPU's cache between parsing and converting
_MOST_LINES_BACK = 1000  # in a search for a record's end; a lone quote would make it endless


class OpenQuoteError(InputError):
    """A chunk ends inside a quoted field."""


class LineError(InputError):
    """A fault whose line can be looked up: by these whole `cells` or, for None, by a NUL."""

    def __init__(
        self, path: str, fault: str, remedy: str, cells: str | None, is_whole_line: bool = False
    ) -> None:
        super().__init__(f"{path}{fault}", remedy)
        self._fault = fault
        self.cells = cells
        self.is_whole_line = is_whole_line

    def name_line(self, line: int, path: str) -> None:
        self.cause = f"Line {line} of {path}{self._fault}"
        self.args = (f"{self.cause} {self.remedy}",)


def _row_width_error(path: str, row: str, fields: int, usual: int) -> LineError:
    fault = f": a row has {fields} fields where the others have {usual}: {row[:100]!r}."
    return LineError(path, fault, "Mend it, or pass the right --delimiter.", row, True)


@dataclass(frozen=True)
class RecordParser:
    """Gives tables whose columns are named by their position, as text: '0', '1' and so on."""

    dialect: TextDialect
    path: str

    def text(self, chunk: bytes) -> pa.Table:
        """Every field as text, without the blank rows and comments."""
        if b"\0" in chunk:
            raise LineError(
                self.path, " has a NUL character, which no text holds.", "Remove it.", None
            )
        dtypes = dict.fromkeys(range(len(self.dialect.names)), pa.string())
        table = self._parse_carefully(chunk, dtypes, {})
        is_no_row = self._is_blank_or_comment(table)
        if pc.any(is_no_row).as_py():
            table = table.filter(pc.invert(is_no_row))
        self._check_unnamed_are_empty(table)
        return table

    def typed(
        self, chunk: bytes, dtypes: _Types, missing: Iterable[str], decimal: str
    ) -> pa.Table | None:
        """The fast way: Arrow converts as it parses. None if anything needs a closer look."""
        if self._is_spaced or b"\0" in chunk or self._has_idle_line(b"\n" + chunk[:200]):
            return None
        # Reading an unnamed column as null fails if it holds anything.
        unnamed = {index: pa.null() for index, name in enumerate(self.dialect.names) if not name}
        dtypes = {**dtypes, **unnamed}
        converting = {"null_values": list(missing), "decimal_point": decimal}
        try:
            if b'"' in chunk or len(chunk) < _BLOCK_BYTES:
                table = self._parse_carefully(chunk, dtypes, converting)
            else:
                table = self._parse_unquoted(chunk, dtypes, converting)
        except pa.ArrowInvalid:
            return None
        # A blank or commented row of the full width shows as a null, unless it fails to parse.
        if b"#" in chunk or any(column.null_count for column in table.columns):
            lines = chunk if b"\n" in chunk else chunk.replace(b"\r", b"\n")
            if self._has_idle_line(lines):
                return None
        return table

    @property
    def _is_spaced(self) -> bool:
        return self.dialect.delimiter == SPACES

    @property
    def _delimiter(self) -> str:
        return SPACE_STAND_IN if self._is_spaced else self.dialect.delimiter

    def _has_idle_line(self, text: bytes) -> bool:
        """Whether a line after the first is a comment, or holds only delimiters and spaces."""
        pattern = rb'\n(?:#|[ \t"%b]+(?:[\r\n]|$))' % re.escape(self._delimiter.encode())
        return re.search(pattern, text) is not None

    def _is_blank_or_comment(self, table: pa.Table) -> pa.ChunkedArray:
        first = pc.utf8_trim_whitespace(table.column(0))
        is_comment = pc.match_substring_regex(first, "^#$" if self._is_spaced else "^# ")
        is_idle = pc.match_substring_regex(first, "^(#|$)")
        for index in range(1, table.num_columns):
            if not pc.any(is_idle).as_py():
                break
            is_idle = pc.and_(is_idle, pc.equal(pc.utf8_trim_whitespace(table.column(index)), ""))
        return pc.or_(is_idle, is_comment)

    def _check_unnamed_are_empty(self, table: pa.Table) -> None:
        for index, name in enumerate(self.dialect.names):
            if name is not None:
                continue
            column = table.column(index)
            values = column.filter(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
            if len(values):
                raise InputError(
                    f"{self.path}: {values[0].as_py()!r} stands in column {index + 1}, which has "
                    "no name and is otherwise empty.",
                    "Does a value hold the delimiter without quotes?",
                )

    def _parse_unquoted(
        self, chunk: bytes, dtypes: _Types, converting: Mapping[str, object]
    ) -> pa.Table:
        """Without quotes every line is a row, so Arrow can work in blocks that stay in cache."""
        width = len(self.dialect.names)
        try:
            return self._read(chunk, width, _BLOCK_BYTES, dtypes, converting, {"quote_char": False})
        except pa.ArrowInvalid:
            return self._parse_carefully(chunk, dtypes, converting)

    def _parse_carefully(
        self, chunk: bytes, dtypes: _Types, converting: Mapping[str, object]
    ) -> pa.Table:
        """Notice a quote that is left open, and mend or refuse rows of another width."""
        width = len(self.dialect.names)
        if self._is_spaced:
            chunk = re.sub(SPACED_FIELD.encode(), rb"\1" + SPACE_STAND_IN.encode(), chunk)
            width += 1  # every field is followed by one
        # A last row that never fits. If the parser does not report it, a quote swallowed it.
        sentinel = "\x1e" + self._delimiter * width
        odd_rows: list[str] = []

        def note_and_skip(row: pacsv.InvalidRow) -> str:
            odd_rows.append(row.text)
            return "skip"

        def parse(content: bytes) -> pa.Table:
            content += f"\n{sentinel}\n".encode()
            parsing = {"newlines_in_values": True, "invalid_row_handler": note_and_skip}
            return self._read(content, width, len(content) + 1, dtypes, converting, parsing)

        table = parse(chunk)
        if not odd_rows or odd_rows.pop() != sentinel:
            raise OpenQuoteError(
                f"{self.path} has a quote that is never closed.",
                "If its quoted fields hold line breaks, pass --multiline.",
            )
        mended = {
            row.encode(): self._mend(row, width).encode()
            for row in odd_rows
            if not self._is_idle_row(row)
        }
        return parse(_replace_rows(chunk, mended)) if mended else table

    def _is_idle_row(self, row: str) -> bool:
        return not any(self._cells(row)) or re.match(r'\s*"?#(?!N/A)', row) is not None

    def _mend(self, row: str, width: int) -> str:
        """A row of another width may only have more or fewer empty cells at its end."""
        cells = self._cells(row)
        filled = filled_width(cells)
        named = filled_width(self.dialect.names)
        if self._is_spaced or filled > named:
            raise _row_width_error(self.path, row.replace(SPACE_STAND_IN, " "), filled, named)
        if len(cells) < named:
            raise _row_width_error(self.path, row, len(cells), named)
        if len(cells) > width:
            return row.rsplit(self._delimiter, len(cells) - width)[0]
        return row + self._delimiter * (width - len(cells))

    def _cells(self, row: str) -> list[str]:
        return [cell.strip() for cell in next(csv_reader([row], self._delimiter), [])]

    def _read(
        self,
        content: bytes,
        width: int,
        block_size: int,
        dtypes: _Types,
        converting: Mapping[str, object],
        parsing: Mapping[str, object],
    ) -> pa.Table:
        names = [str(index) for index in range(width)]
        return pacsv.read_csv(
            pa.BufferReader(content),
            pacsv.ReadOptions(use_threads=False, block_size=block_size, column_names=names),
            pacsv.ParseOptions(delimiter=self._delimiter, **parsing),
            pacsv.ConvertOptions(
                column_types={str(index): dtype for index, dtype in dtypes.items()},
                include_columns=[str(index) for index in dtypes],
                **converting,
            ),
        )


def parse_whole_records(chunks: Iterable[bytes], parse: Callable[[bytes], T]) -> Iterator[T]:
    """Parse chunks of whole lines, moving a record that spans two of them into the second."""
    pending = b""
    for chunk in chunks:
        pending += chunk
        end = _last_balanced_line(pending)
        try:
            parsed = parse(pending[:end])
        except OpenQuoteError:
            if len(pending) > 3 * MAX_LINE_BYTES:
                raise
            continue
        pending = pending[end:]
        yield parsed
    if pending:
        yield parse(pending)


def _last_balanced_line(text: bytes) -> int:
    """Where the last line ends that leaves an even number of quotes: a guess at a record's end."""
    if b'"' not in text:  # much quicker to find out than their number
        return len(text)
    end = len(text)
    quotes = text.count(b'"')
    for _ in range(_MOST_LINES_BACK):
        if quotes % 2 == 0:
            return end or len(text)
        line_start = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', line_start, end)
        end = line_start
    return len(text)


def _replace_rows(chunk: bytes, replacements: Mapping[bytes, bytes]) -> bytes:
    """A row is one line, unless it is among those to replace and has line breaks."""
    multiline = [re.escape(row) for row in replacements if re.search(b"[\r\n]", row)]
    any_row = re.compile(b"|".join([*multiline, rb"[^\r\n]+"]))
    return any_row.sub(lambda row: replacements.get(row[0], row[0]), chunk)
