"""Chunks of delimited text to Arrow tables, with Arrow's CSV parser."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from ldaspark.errors import InputError
from ldaspark.tables.text.dialect import SPACED_FIELD, UNIT, Dialect, split_line
from ldaspark.tables.text.options import SPACES
from ldaspark.tables.text.streams import MAX_LINE_BYTES

T = TypeVar("T")

_BLOCK_BYTES = 2**19


class OpenQuoteError(InputError):
    """A chunk ends inside a quoted field."""


class MisfitError(InputError):
    """A row of another width. Its arguments: place, the row, its fields and the others'."""

    def __str__(self) -> str:
        place, row, found, usual = self.args
        return (
            f"{place}: a row has {found} fields where the others have {usual}: {row[:100]!r}. "
            "Mend it, or pass the right --delimiter."
        )


@dataclass(frozen=True)
class RecordParser:
    """Gives tables whose columns are named by their position, as text: '0', '1' and so on."""

    dialect: Dialect
    path: str

    def text(self, chunk: bytes) -> pa.Table:
        """Every field as text, without the blank rows and comments."""
        types = dict.fromkeys(range(len(self.dialect.names)), pa.string())
        table = self._parse(chunk, types, {})
        first, *rest = (pc.utf8_trim_whitespace(column) for column in table.columns)
        others_empty = pa.repeat(True, len(table))
        for column in rest:
            others_empty = pc.and_(others_empty, pc.equal(column, ""))
        idle = pc.and_(others_empty, pc.match_substring_regex(first, "^(#|$)"))
        comment = pc.match_substring_regex(first, "^# " if self._delimiter != UNIT else "^#$")
        table = table.filter(pc.invert(pc.or_(idle, comment)))
        for place, name in enumerate(self.dialect.names):
            if name is None and len(extra := _filled(table.column(place))):
                raise InputError(
                    f"{self.path}: {extra[0].as_py()!r} stands in column {place + 1}, which has no "
                    "name and is otherwise empty. Does a value hold the delimiter without quotes?"
                )
        return table

    def typed(
        self, chunk: bytes, types: Mapping[int, pa.DataType], missing: Iterable[str], decimal: str
    ) -> pa.Table | None:
        """The fast way: Arrow converts as it parses. None if anything needs a closer look."""
        if self._delimiter == UNIT or re.search(self._idle_line, b"\n" + chunk[:200]):
            return None
        unnamed = {place: pa.null() for place, name in enumerate(self.dialect.names) if not name}
        try:
            options = {"null_values": list(missing), "decimal_point": decimal}
            if b'"' in chunk or len(chunk) < _BLOCK_BYTES:
                table = self._parse(chunk, {**types, **unnamed}, options)
            else:
                table = self._parse_plain(chunk, {**types, **unnamed}, options)
        except pa.ArrowInvalid:
            return None
        # A blank or commented row of the full width shows as a null, unless it fails to parse.
        if b"#" in chunk or any(column.null_count for column in table.columns):
            lines = chunk if b"\n" in chunk else chunk.replace(b"\r", b"\n")
            return None if re.search(self._idle_line, lines) else table
        return table

    def _parse_plain(
        self, chunk: bytes, types: Mapping[int, pa.DataType], options: Mapping[str, object]
    ) -> pa.Table:
        """Without quotes every line is a row, so Arrow can work in blocks that stay in cache."""
        try:
            return self._read(
                chunk, len(self.dialect.names), _BLOCK_BYTES, types, options, {"quote_char": False}
            )
        except pa.ArrowInvalid:
            return self._parse(chunk, types, options)

    def _read(
        self,
        content: bytes,
        width: int,
        block: int,
        types: Mapping[int, pa.DataType],
        converting: Mapping[str, object],
        parsing: Mapping[str, object],
    ) -> pa.Table:
        names = list(map(str, range(width)))
        return pacsv.read_csv(
            pa.BufferReader(content),
            pacsv.ReadOptions(use_threads=False, block_size=block, column_names=names),
            pacsv.ParseOptions(delimiter=self._delimiter, **parsing),
            pacsv.ConvertOptions(
                column_types={str(place): kind for place, kind in types.items()},
                include_columns=[str(place) for place in types],
                **converting,
            ),
        )

    @property
    def _delimiter(self) -> str:
        return UNIT if self.dialect.delimiter == SPACES else self.dialect.delimiter

    @property
    def _idle_line(self) -> bytes:
        return rb'\n(?:#|[ \t"%b]+(?:[\r\n]|$))' % re.escape(self._delimiter.encode())

    def _parse(
        self, chunk: bytes, types: Mapping[int, pa.DataType], options: Mapping[str, object]
    ) -> pa.Table:
        width = len(self.dialect.names)
        if self._delimiter == UNIT:
            chunk = re.sub(SPACED_FIELD.encode(), rb"\1" + UNIT.encode(), chunk)
            width += 1  # every field is followed by one
        # A last row that never fits. If the parser does not report it, a quote swallowed it.
        sentinel = "\x1e" + self._delimiter * width
        odd_rows: list[str] = []

        def note(row: pacsv.InvalidRow) -> str:
            odd_rows.append(row.text)
            return "skip"

        def parse(content: bytes) -> pa.Table:
            content += f"\n{sentinel}\n".encode()
            parsing = {"newlines_in_values": True, "invalid_row_handler": note}
            return self._read(content, width, len(content) + 1, types, options, parsing)

        table = parse(chunk)
        if odd_rows[-1:] != [sentinel]:
            raise OpenQuoteError(
                f"{self.path} has a quote that is never closed. If its quoted fields hold line "
                "breaks, pass --multiline."
            )
        mended = {row.encode(): fixed for row in odd_rows[:-1] if (fixed := self._mend(row, width))}
        if mended:
            rows = b"|".join(map(re.escape, (row for row in mended if re.search(b"[\r\n]", row))))
            lines = re.compile((rows + b"|" if rows else b"") + rb"[^\r\n]+")
            return parse(lines.sub(lambda line: mended.get(line[0], line[0]), chunk))
        return table

    def _mend(self, row: str, width: int) -> bytes | None:
        """A row of another width is a comment, is blank, or only has more or fewer empty ends."""
        cells = split_line(row, self._delimiter)
        filled = max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)
        if not filled or re.match(r'\s*"?#(?!N/A)', row):
            return None
        named = max(place + 1 for place, name in enumerate(self.dialect.names) if name)
        if self._delimiter != UNIT and filled <= named <= len(cells):
            kept = row.rsplit(self._delimiter, max(len(cells) - width, 0))[0]
            return (kept + self._delimiter * max(width - len(cells), 0)).encode()
        found = filled if self._delimiter == UNIT or filled > named else len(cells)
        raise MisfitError(self.path, row.replace(UNIT, " "), found, named)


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
    end, quotes = len(text), text.count(b'"') if b'"' in text else 0
    for _ in range(1000):
        if quotes % 2 == 0:
            return end or len(text)
        before = text.rfind(b"\n", 0, end - 1) + 1
        end, quotes = before, quotes - text.count(b'"', before, end)
    return len(text)


def _filled(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.filter(pc.not_equal(pc.utf8_trim_whitespace(column), ""))
