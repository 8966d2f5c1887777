"""Finding the delimiter, the header and the first row in the head of a file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from ldaspark.errors import InputError
from ldaspark.tables.text.cells import is_numeral
from ldaspark.tables.text.options import SPACES, TextOptions
from ldaspark.tables.text.streams import MAX_LINE_BYTES, SAMPLE_LINES

MAX_COLUMNS = 100_000
UNIT = "\x1f"  # stands in for a run of spaces, since parsers want a single character
SPACED_FIELD = r'[ \t]*("(?:[^"]|"")*"|[^ \t\r\n]+)[ \t]*'

_DELIMITERS = (";", "\t", "|", ",", SPACES)  # the first wins a tie
_SAMPLE_CELLS = 20_000
_INDEX_NAMES = ("", "Unnamed: 0")
_PLAIN = r"-?\d+(\.\d+)?"


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: tuple[str | None, ...]  # one for each field of a row; None for an empty, unnamed one
    has_header: bool
    has_index: bool  # the first column only numbers the rows
    start: int  # characters before the first row
    skipped_lines: int  # above the header
    multiline: bool  # some quoted field has a line break
    repeats: tuple[str, ...] = ()  # names that the header has again, there marked by `repeated`


@dataclass(frozen=True)
class _Record:
    cells: list[str]
    start: int
    stop: int

    @property
    def filled(self) -> list[str]:
        """The cells up to the last one that has something in it."""
        return self.cells[: max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith("# ") or (first[:1] == "#" and len(self.filled) == 1)


def detect_dialect(text: str, path: str, options: TextOptions) -> Dialect:
    lines = io.StringIO(text, newline="").readlines()
    offset, lines = sum(map(len, lines[: options.skip_lines])), lines[options.skip_lines :]
    delimiter = options.delimiter
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        delimiter, offset, lines = delimiter or declared[1], offset + len(lines[0]), lines[1:]
    lines = lines[:SAMPLE_LINES]
    if any(max(map(line.count, ";\t|,")) > MAX_COLUMNS for line in lines):
        raise _too_wide(path)

    readings = {d: _records(lines, d, offset) for d in ([delimiter] if delimiter else _DELIMITERS)}
    delimiter = max(readings, key=lambda candidate: _plausibility(readings[candidate]))
    records = readings[delimiter]
    rows = [record for record in records if not record.is_comment]
    if not rows:
        raise InputError(f"{path} has no rows.")
    width = _usual_width(rows)
    if width > MAX_COLUMNS:
        raise _too_wide(path)

    header = _find_header(records, rows, width, options)
    start = header.stop if header else _first_row(rows, width, options).start
    body = [row.cells for row in rows if row.start >= start and len(row.cells) == width]
    names, has_index = _column_names(header, body, width, path)
    names, repeats = _told_apart(names)
    above = text[: header.start if header else start]
    return Dialect(
        delimiter,
        names,
        has_header=header is not None,
        has_index=has_index,
        start=start,
        skipped_lines=sum(bool(line.strip()) for line in above.splitlines()),
        multiline=any("\n" in cell or "\r" in cell for cells in body for cell in cells),
        repeats=repeats,
    )


def repeated(name: str, time: int) -> str:
    return f"{name} ({time})"


def _told_apart(names: Sequence[str | None]) -> tuple[tuple[str | None, ...], tuple[str, ...]]:
    seen: Counter[str | None] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(repeated(name, seen[name]) if name and seen[name] > 1 else name)
    return tuple(distinct), tuple(name for name, times in seen.items() if name and times > 1)


def split_line(line: str, delimiter: str) -> list[str]:
    csv.field_size_limit(2 * MAX_LINE_BYTES)
    return next(csv.reader([line], delimiter=delimiter), [])


def _records(lines: Sequence[str], delimiter: str, offset: int) -> list[_Record]:
    """The records that are not blank, up to a bounded number of cells."""
    edges = list(accumulate(map(len, lines), initial=offset))
    source = (
        re.sub(SPACED_FIELD, rf"\1{UNIT}", line) if delimiter == SPACES else line for line in lines
    )
    csv.field_size_limit(2 * MAX_LINE_BYTES)
    reader = csv.reader(source, delimiter=UNIT if delimiter == SPACES else delimiter)
    records, cells_seen, first_line = [], 0, 0
    for cells in reader:
        words = [re.sub(r'^ +"([^"]*)" *$', r"\1", cell).strip() for cell in cells]
        if delimiter == SPACES:
            words = words[1:-1] if words[:1] == ["#"] else words[:-1]
            words[:1] = [f"# {word}" if cells[0] == "#" else word for word in words[:1]]
        if any(words):
            records.append(_Record(words, edges[first_line], edges[reader.line_num]))
        cells_seen, first_line = cells_seen + len(cells), reader.line_num
        if cells_seen > _SAMPLE_CELLS and len(records) > 10:
            break
    return records


def _usual_width(rows: Sequence[_Record]) -> int:
    """The commonest number of fields; of equally common ones, that of the later rows."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _plausibility(records: Sequence[_Record]) -> float:
    """The right delimiter gives rows of one width, and leaves the numbers whole."""
    rows = [record for record in records if not record.is_comment]
    if not rows or (width := _usual_width(rows)) < 2:
        return 0.0
    regular = sum(len(row.cells) == width for row in rows) / len(rows)
    cells = [cell for row in rows for cell in row.cells]
    numeric = sum(len(cell) for cell in cells if is_numeral(cell)) / sum(map(len, cells))
    return regular**2 * (round(numeric, 1) + 0.05)


def _numeric_columns(rows: Sequence[_Record], width: int, missing: Sequence[str]) -> list[int]:
    body = [row.cells for row in rows if len(row.cells) == width]
    columns = (
        [cell for cell in column if cell not in missing] for column in zip(*body, strict=True)
    )
    return [
        i
        for i, cells in enumerate(columns)
        if cells and 2 * sum(map(is_numeral, cells)) >= len(cells)
    ]


def _first_row(rows: Sequence[_Record], width: int, options: TextOptions) -> _Record:
    """The first record with numbers, or missing values, in most columns that hold numbers."""
    missing = options.missing
    numeric = _numeric_columns(rows, width, missing)
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        is_header = not any(is_numeral(c) or c in missing for c in following.filled)
        if numeric and is_header and _counts_columns(row.filled):
            continue  # a spreadsheet's column numbers, above the names
        cells = [row.cells[i] for i in numeric if i < len(row.cells)]
        fitting = sum(is_numeral(cell) or cell in missing for cell in cells)
        is_title = len(row.filled) == 1 and width > 1 and not is_numeral(row.cells[0])
        if 2 * fitting > len(numeric) and not is_title:
            return row
    return next(row for row in rows if len(row.cells) == width)


def _counts_columns(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(n + start) for n in range(len(cells))] for start in (0, 1))


def _has_numbers_for_names(first: _Record, rows: Sequence[_Record], missing: Sequence[str]) -> bool:
    """Such as wavelengths: in order and unlike their columns, beside a word that never recurs."""
    body = [
        row.cells for row in rows if row.start > first.start and len(row.cells) == len(first.cells)
    ]
    if len(body) < 8:
        return False
    names, outside, lone_word = [], 0, False
    for cell, column in zip(first.cells, zip(*body, strict=True), strict=True):
        if re.fullmatch(_PLAIN, cell):
            names.append(float(cell))
            values = [float(value) for value in column if re.fullmatch(_PLAIN, value)] or [
                names[-1]
            ]
            reach = max(values) - min(values)
            outside += not min(values) - reach <= names[-1] <= max(values) + reach
        elif cell not in missing and not is_numeral(cell) and cell not in column:
            lone_word |= 2 * len(set(column)) <= len(column)
    steps = {round(after - before, 9) for before, after in pairwise(names)}
    is_ordered = bool(steps) and (min(steps) > 0 or max(steps) < 0)
    is_regular = len(steps) == 1 and len(names) > 3
    return lone_word and is_ordered and (is_regular or 2 * outside > len(names))


def _find_header(
    records: Sequence[_Record], rows: Sequence[_Record], width: int, options: TextOptions
) -> _Record | None:
    if options.header is False:
        return None
    first = _first_row(rows, width, options)
    used = max(len(row.filled) for row in rows if len(row.cells) == width)
    wide = [
        record
        for record in records
        if record.start <= first.start and max(used - 1, min(used, 2)) <= len(record.filled)
    ]
    wanted = {name.strip().casefold() for name in options.expected if not is_numeral(name)}
    for record in reversed(wide):
        if wanted & {cell.removeprefix("# ").casefold() for cell in record.cells}:
            return record
    above = [record for record in wide if record is not first and not record.is_comment]
    if above:
        body = [row.cells for row in rows if row.start >= first.start and len(row.cells) == width]
        return next((each for each in reversed(above) if not _is_like(each, body)), above[-1])
    counts_columns = used > 3 and first.cells[: used - 1] == [str(i) for i in range(used - 1)]
    all_text = not _numeric_columns(rows, width, options.missing)
    if options.header or counts_columns or all_text:
        return first
    return first if _has_numbers_for_names(first, rows, options.missing) else None


def _is_like(record: _Record, body: Sequence[Sequence[str]]) -> bool:
    """A row with a word for a number still has values that recur below it, such as its class."""
    others = [cells for cells in body if cells != record.cells]  # a header may be repeated
    columns = zip(record.cells, zip(*others, strict=True), strict=False)
    return any(cell and cell in column for cell, column in columns)


def _column_names(
    header: _Record | None, body: Sequence[Sequence[str]], width: int, path: str
) -> tuple[tuple[str | None, ...], bool]:
    used = [any(cells[i] for cells in body) for i in range(width)]
    if header is None:
        last = max(i for i in range(width) if used[i] or not i)
        return tuple(f"c{i + 1}" if i <= last else None for i in range(width)), False

    given = [header.cells[0].removeprefix("# "), *header.filled[1:]]
    if len(header.cells) < width and any(used[len(header.cells) :]):
        if len(header.cells) == width - 1 and _are_row_names([cells[0] for cells in body]):
            given.insert(0, "")  # as R's write.table has it
        else:
            raise _misfit_header(path, len(given), width, "short")
    if len(given) > width:
        raise _misfit_header(path, len(given), width, "long")
    given += [""] * (width - len(given))
    has_index = given[0] in _INDEX_NAMES and used[0]
    names = tuple(name or (f"c{i + 1}" if used[i] else None) for i, name in enumerate(given))
    return names, has_index


def _are_row_names(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(c.isdigit() or not is_numeral(c) for c in cells)


def _misfit_header(path: str, names: int, width: int, how: str) -> InputError:
    return InputError(
        f"{path}: the header is too {how}, with {names} names for {width} columns. Mend it, or "
        "pass --header no and give --label as a position."
    )


def _too_wide(path: str) -> InputError:
    return InputError(f"{path} has more columns than the limit, {MAX_COLUMNS:,}.")
