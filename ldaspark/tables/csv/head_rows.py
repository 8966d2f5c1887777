"""The first lines of a file as rows of cells, and the delimiter that splits them best."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, dropwhile
from typing import Any

from ldaspark.tables.csv.options import SPACES
from ldaspark.tables.csv.streams import MAX_LINE_BYTES
from ldaspark.tables.numerals import SPACE_BEFORE_QUOTES, is_numeral

SPACE_STAND_IN = "\x1f"  # for a run of spaces, since parsers want a single character
SPACED_FIELD = r'[ \t]*("(?:[^"]|"")*"|[^ \t\r\n]+)[ \t]*'

DELIMITERS = ("\t", ";", "|", ",", SPACES)  # the first wins a tie
# Python reads these cells once for each delimiter, so they are few; but a wide file needs rows too.
_SAMPLE_CELLS = 20_000
_LEAST_SAMPLE_ROWS = 10


@dataclass(frozen=True)
class HeadRow:
    """A record that is not blank. It may also be a title, a comment or the header."""

    cells: list[str]
    start: int  # in characters of the file
    stop: int

    @cached_property
    def filled(self) -> list[str]:
        """The cells up to the last one that has something in it."""
        return self.cells[: filled_width(self.cells)]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first.startswith("# ") or (first.startswith("#") and len(self.filled) == 1)


def best_split(
    lines: Sequence[str], delimiters: Sequence[str], offset: int
) -> tuple[str, list[HeadRow]]:
    """The delimiter, and the rows that it gives. The lines start at `offset`."""
    text = "".join(lines)
    marks = [mark for mark in delimiters if mark != SPACES and mark in text] or delimiters[:1]
    splits = {mark: _split(lines, mark, offset) for mark in marks}
    plain = {mark: rows for mark, rows in splits.items() if _is_plain_table(rows)}
    if plain:
        splits = plain
        if "," in plain and "\t" not in plain and ", " not in lines[0]:  # as it would be in prose
            splits = {",": plain[","], **plain}
    elif SPACES in delimiters:
        by_spaces = _split(lines, SPACES, offset)
        if not _are_tabs_enough(splits.get("\t", []), by_spaces):
            splits[SPACES] = by_spaces
    best = next(iter(splits))
    if len(splits) > 1:
        best = max(splits, key=lambda delimiter: _plausibility(splits[delimiter]))
    return best, splits[best]


def csv_reader(lines: Iterable[str], delimiter: str) -> Any:
    csv.field_size_limit(2 * MAX_LINE_BYTES)
    return csv.reader(lines, delimiter=delimiter)


def filled_width(cells: Sequence[object]) -> int:
    """The number of cells up to the last one that has something in it."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def usual_width(rows: Sequence[HeadRow]) -> int:
    """The commonest number of fields; of equally common ones, that of the later rows."""
    widths = Counter(len(row.cells) for row in reversed(rows))
    return max(widths, key=lambda width: widths[width])


def _split(lines: Sequence[str], delimiter: str, offset: int) -> list[HeadRow]:
    line_starts = list(accumulate(map(len, lines), initial=offset))
    if delimiter == SPACES:
        marked = (re.sub(SPACED_FIELD, rf"\1{SPACE_STAND_IN}", line) for line in lines)
        reader = csv_reader(marked, SPACE_STAND_IN)
    else:
        reader = csv_reader(lines, delimiter)

    rows = []
    cells_seen = 0
    first_line = 0
    for cells in reader:
        words = [_tidy(cell) for cell in cells]
        if delimiter == SPACES:
            words = _with_comment_mark_joined(words[:-1])  # the last field is followed by a mark
        if any(words):
            rows.append(HeadRow(words, line_starts[first_line], line_starts[reader.line_num]))
        first_line = reader.line_num
        cells_seen += len(cells)
        if cells_seen > _SAMPLE_CELLS and len(rows) > _LEAST_SAMPLE_ROWS:
            break
    return rows


def _tidy(cell: str) -> str:
    return (re.sub(SPACE_BEFORE_QUOTES, r"\1", cell) if '"' in cell else cell).strip()


def _with_comment_mark_joined(words: list[str]) -> list[str]:
    """Between spaces, the # of a comment is a field of its own; elsewhere it starts the first."""
    if words[:1] != ["#"]:
        return words
    return [f"# {words[1]}", *words[2:]] if len(words) > 1 else []


def _is_plain_table(all_rows: Sequence[HeadRow]) -> bool:
    """Names, and then rows of their width. The last may be cut short with the sample."""
    rows = [row.cells for row in all_rows if not row.is_comment]
    if len(rows) < 2 or len(rows[0]) < 2:
        return False
    if any(name and all(map(is_numeral, name.split())) for name in rows[0]):
        return False
    return all(len(cells) == len(rows[0]) for cells in (rows[1], *rows[2:-1]))


def _are_tabs_enough(by_tabs: Sequence[HeadRow], by_spaces: Sequence[HeadRow]) -> bool:
    """Whether tabs split every row below the titles, and spaces would free no cell of its words."""
    widths = list(dropwhile(lambda width: width < 2, (len(row.cells) for row in by_tabs)))
    is_regular = len(set(widths)) == 1 and 2 * len(widths) > len(by_tabs)
    return is_regular and _words_in(by_tabs) <= _words_in(by_spaces)


def _words_in(rows: Sequence[HeadRow]) -> int:
    return sum(bool(cell) and not is_numeral(cell) for row in rows for cell in row.cells)


def _plausibility(all_rows: Sequence[HeadRow]) -> float:
    """The right delimiter gives rows of one width, and leaves the numbers whole."""
    rows = [row for row in all_rows if not row.is_comment]
    width = usual_width(rows) if rows else 0
    if width < 2:
        return 0.0
    regular_share = sum(len(row.cells) == width for row in rows) / len(rows)
    cells = [cell for row in rows for cell in row.cells]
    numeric_share = sum(len(cell) for cell in cells if is_numeral(cell)) / sum(map(len, cells))
    # Rounded, so that a few digits break no tie; and above zero, for a table of text alone.
    return regular_share**2 * (round(numeric_share, 1) + 0.05)
