"""How a delimited file is laid out: its delimiter, its columns' names and its first row."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ldaspark.errors import InputError
from ldaspark.tables.csv.head_rows import (
    DELIMITERS,
    HeadRow,
    best_split,
    filled_width,
    usual_width,
)
from ldaspark.tables.csv.header import find_header, first_data_row, table_width
from ldaspark.tables.csv.misshapen import check_not_transposed, check_one_header_row
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.streams import SAMPLE_LINES
from ldaspark.tables.numerals import is_numeral

MAX_COLUMNS = 100_000  # each is an Arrow array in every chunk; wider data suit LIBSVM or vectors
_INDEX_NAMES = ("", "Unnamed: 0")


@dataclass(frozen=True)
class TextDialect:
    delimiter: str
    names: tuple[str | None, ...]  # one for each field of a row; None for an empty, unnamed one
    has_header: bool
    has_index: bool  # the first column only numbers the rows
    start: int  # characters before the first row
    skipped_lines: int  # above the header
    multiline: bool  # some quoted field has a line break
    repeats: tuple[str, ...] = ()  # names that the header has again, there by `repeat_name`
    asides: tuple[str, ...] = ()  # unnamed and mostly empty columns beside the table

    @property
    def column_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name)


def detect_dialect(text: str, path: str, options: TextOptions) -> TextDialect:
    """From the head of a file."""
    delimiter, all_rows = _split_head(text, path, options)
    rows = [row for row in all_rows if not row.is_comment]
    if not rows:
        raise InputError(f"{path} has no rows.")
    width = usual_width(rows)
    if width > MAX_COLUMNS:
        raise _too_wide(path)

    check_not_transposed(rows, width, path, options)
    header = find_header(all_rows, width, options)
    if header:
        check_one_header_row(header, rows, width, path, options)
    start = header.stop if header else first_data_row(rows, width, options.missing).start
    body = [row.cells for row in rows if row.start >= start and len(row.cells) == width]
    is_used = [any(cells[index] for cells in body) for index in range(width)]
    if header is None:
        columns = max(filled_width(is_used), 1)
        names = [f"c{index + 1}" if index < columns else None for index in range(width)]
        has_index = False
        asides = []
    else:
        given = _names_in(header, body, is_used, path)
        default_names = [f"c{index + 1}" if is_used[index] else None for index in range(width)]
        names = [name or default for name, default in zip(given, default_names, strict=True)]
        has_index = given[0] in _INDEX_NAMES and is_used[0]
        asides = names[max(filled_width(given), table_width(body)) :]

    above = text[: header.start if header else start]
    return TextDialect(
        delimiter=delimiter,
        names=_made_distinct(names),
        has_header=header is not None,
        has_index=has_index,
        start=start,
        skipped_lines=sum(bool(line.strip()) for line in above.splitlines()),
        multiline=any("\n" in cell or "\r" in cell for cells in body for cell in cells),
        repeats=tuple(name for name, times in Counter(names).items() if name and times > 1),
        asides=tuple(name for name in asides if name),
    )


def repeat_name(name: str, time: int) -> str:
    """For the second or a later column of one name."""
    return f"{name} ({time})"


def _split_head(text: str, path: str, options: TextOptions) -> tuple[str, list[HeadRow]]:
    """The delimiter and the rows, after the lines to skip and Excel's line "sep=;"."""
    lines = io.StringIO(text, newline="").readlines()
    skipped = options.skip_lines
    delimiter = options.delimiter
    declared = re.match(r'(?i)"?sep=(.)', lines[skipped]) if skipped < len(lines) else None
    if declared:
        delimiter = delimiter or declared[1]
        skipped += 1
    sample = lines[skipped : skipped + SAMPLE_LINES]
    if any(line.count(mark) > MAX_COLUMNS for line in sample for mark in ";\t|,"):
        raise _too_wide(path)  # before the time is spent to split it
    offset = sum(map(len, lines[:skipped]))
    return best_split(sample, [delimiter] if delimiter else DELIMITERS, offset)


def _names_in(
    header: HeadRow, body: Sequence[Sequence[str]], is_used: Sequence[bool], path: str
) -> list[str]:
    """A name, which may be empty, for every field of a row."""
    width = len(is_used)
    names = [header.cells[0].removeprefix("# "), *header.filled[1:]]
    if any(is_used[len(header.cells) :]):
        if len(header.cells) == width - 1 and _are_row_names([cells[0] for cells in body]):
            names.insert(0, "")  # as R's write.table has it
        else:
            raise _misfit_header(path, len(names), width, "short")
    if len(names) > width:
        raise _misfit_header(path, len(names), width, "long")
    return names + [""] * (width - len(names))


def _made_distinct(names: Sequence[str | None]) -> tuple[str | None, ...]:
    seen: Counter[str | None] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(repeat_name(name, seen[name]) if name and seen[name] > 1 else name)
    return tuple(distinct)


def _are_row_names(cells: Sequence[str]) -> bool:
    are_distinct = len(set(cells)) == len(cells)
    return are_distinct and all(cell.isdigit() or not is_numeral(cell) for cell in cells)


def _misfit_header(path: str, names: int, width: int, how: str) -> InputError:
    return InputError(
        f"{path}: the header is too {how}, with {names} names for {width} columns.",
        "Mend it, or pass --header no and give --label as a position.",
    )


def _too_wide(path: str) -> InputError:
    return InputError(f"{path} has more columns than the limit, {MAX_COLUMNS:,}.")
