"""Telling the header from titles above it, and from a first row of data.

Titles are told by their shape, so only one row can be the header. Whether it is depends on no row's
place below it.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from ldaspark.tables.csv.head_rows import HeadRow, filled_width
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.numerals import is_measure, is_numeral

_PLAIN_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?)%?")
_DEFAULT_NAME = r"c\d+"  # of a column in a file without a header
_MOST_PREAMBLE = 50  # lines
_LEAST_ROWS_BELOW_NUMBERS = 8  # with fewer, a row of data could pass for a header of numbers


def find_header(all_rows: Sequence[HeadRow], width: int, options: TextOptions) -> HeadRow | None:
    """The row that names the columns, if there is one. It may be a comment."""
    if options.header is False:
        return None
    rows = [row for row in all_rows if not row.is_comment]
    if options.header_is_next:
        return rows[0]
    names = [name for name in options.expected if not re.fullmatch(_DEFAULT_NAME, name)]
    rows = _without_titles(rows, width, options.missing)
    top, *below = _after_preamble(rows, names, options.missing)
    body = [row.cells for row in below if len(row.cells) == width]
    has_a_name = names_one_of(top.cells, names)
    is_data = _is_data(top, body, options.missing)

    comments = [row for row in all_rows if row.is_comment and row.start < top.start]
    least_names = max(len(top.filled) - 1, 2)
    for comment in reversed(comments):
        if len(comment.filled) >= least_names and names_one_of(comment.cells, names):
            is_spelled_so = set(names) & set(comment.cells) - set(top.cells)
            if is_data or not has_a_name or is_spelled_so:
                return comment
    if options.header:
        return top
    if is_data:
        return top if _has_numbers_for_names(top, body, names, options.missing) else None

    # Among text alone nothing marks a header, but to ask for the column c2 is to say there is none.
    asks_by_number = len(names) < len(options.expected)
    if asks_by_number and not names_one_of(top.cells, options.expected):
        return top if numeric_columns(body, options.missing) else None
    return top


def names_one_of(cells: Sequence[str], names: Sequence[str]) -> bool:
    words = {name.strip().casefold() for name in names}
    return not words.isdisjoint(cell.removeprefix("# ").casefold() for cell in cells)


def table_width(rows: Sequence[Sequence[str]]) -> int:
    """Up to the last column that at least half of the rows fill. Notes may lie beside that."""
    filled = [sum(map(bool, column)) for column in zip(*rows, strict=True)]
    return filled_width([2 * count >= len(rows) for count in filled]) or filled_width(filled)


def first_data_row(rows: Sequence[HeadRow], width: int, missing: Sequence[str]) -> HeadRow:
    """Of a table without a header."""
    body = [row.cells for row in rows if len(row.cells) == width]
    has_numbers = bool(numeric_columns(body, missing))
    for row in rows:
        if len(row.filled) == 1 and width > 1 and not is_numeral(row.cells[0]):
            continue  # a title
        others = [cells for cells in body if cells is not row.cells]
        if _is_data(row, others, missing) if has_numbers else len(row.cells) == width:
            return row
    return next(row for row in rows if len(row.cells) == width)


def numeric_columns(body: Sequence[Sequence[str]], missing: Sequence[str]) -> list[int]:
    """Those in which at least half of the values are numbers."""
    numeric = []
    for index, column in enumerate(zip(*body, strict=True)):
        present = [cell for cell in column if cell not in missing]
        if present and 2 * sum(map(is_numeral, present)) >= len(present):
            numeric.append(index)
    return numeric


def has_only_words(row: HeadRow, missing: Sequence[str]) -> bool:
    """But for a first cell that is empty, as it is above an index."""
    cells = row.filled if row.cells[0] else row.filled[1:]
    return not any(cell in missing or is_numeral(cell) for cell in cells)


def _without_titles(rows: Sequence[HeadRow], width: int, missing: Sequence[str]) -> list[HeadRow]:
    """A title is too short for the table. One that is not has a gap or a repeat, above names."""
    used_width = table_width([row.cells for row in rows if len(row.cells) == width])
    least_names = max(used_width - 1, min(used_width, 2))  # R leaves its row names unnamed
    wide_rows = [row for row in rows if len(row.filled) >= least_names]
    top = wide_rows[0] if wide_rows else rows[0]
    for following in wide_rows[1:]:
        if _names_each_column(top, used_width) or not has_only_words(following, missing):
            break
        below = [row for row in rows if row.start > following.start and len(row.cells) == width]
        if not numeric_columns([row.cells for row in below], missing):
            break
        top = following
    return [row for row in rows if row.start >= top.start]


def _after_preamble(
    rows: list[HeadRow], names: Sequence[str], missing: Sequence[str]
) -> list[HeadRow]:
    """Lines such as "Gain,2" are as wide as a narrow table, but lack the names that are asked for.

    No row of data can pass for the header here, which has words where the rows have numbers.
    """
    if names_one_of(rows[0].cells, names):
        return rows
    for index, row in enumerate(rows[:_MOST_PREAMBLE]):
        if has_only_words(row, missing) and names_one_of(row.cells, names):
            below = [each.cells for each in rows[index + 1 :] if len(each.cells) == len(row.cells)]
            columns = zip(row.cells, zip(*below, strict=True), strict=False)
            if numeric_columns(below, missing) and not any(cell in own for cell, own in columns):
                return rows[index:]
    return rows


def _names_each_column(row: HeadRow, columns: int) -> bool:
    cells = row.cells[:columns]
    numbers = [str(number) for number in range(columns + 1)]
    counts_columns = cells in (numbers[:-1], numbers[1:])  # as in a spreadsheet, above the names
    return len(set(cells)) == columns and all(cells[1:]) and not counts_columns


def _is_data(row: HeadRow, body: Sequence[Sequence[str]], missing: Sequence[str]) -> bool:
    """Whether it has numbers where the other rows have, but perhaps for a few stray words."""
    if has_only_words(row, missing) and len(row.filled) == len(row.cells):
        return _has_measures(row, body)
    numeric = numeric_columns(body or [row.cells], missing)
    cells = [row.cells[index] for index in numeric if index < len(row.cells)]
    numbers = sum(map(is_numeral, cells))
    if 2 * (numbers + sum(cell in missing for cell in cells)) > len(numeric):
        return True
    columns = enumerate(zip(row.cells, zip(*body, strict=True), strict=False))
    is_numeric = set(numeric)
    recur = [cell in column for index, (cell, column) in columns if index not in is_numeric]
    return numbers > 0 and bool(recur) and all(recur)


def _has_measures(row: HeadRow, body: Sequence[Sequence[str]]) -> bool:
    """Whether it has a number with a unit above more such. "450 nm" above numbers is a name."""
    measures = [index for index, cell in enumerate(row.cells) if is_measure(cell)]
    below = [cells[index] for cells in body for index in measures if index < len(cells)]
    return 2 * sum(map(is_measure, below)) > len(below)


def _has_numbers_for_names(
    top: HeadRow, body: Sequence[Sequence[str]], names: Sequence[str], missing: Sequence[str]
) -> bool:
    """Such as wavelengths: in order and unlike their columns, beside a word that never recurs."""
    body = [cells for cells in body if cells != top.cells]  # a header may be repeated
    columns = list(zip(top.cells, zip(*body, strict=True), strict=False))
    unlike_classes = [cell for cell, column in columns if is_numeral(cell) or cell not in column]
    if names_one_of(unlike_classes, names):
        return True
    pandas_numbers = [str(index) for index in range(len(top.filled) - 1)]
    if len(pandas_numbers) > 2 and top.filled[:-1] == pandas_numbers:
        return True
    if len(body) < _LEAST_ROWS_BELOW_NUMBERS:
        return False

    numbers = []
    unlike_their_columns = 0
    names_a_label = False
    for cell, column in columns:
        if match := _PLAIN_NUMBER.fullmatch(cell):
            numbers.append(float(match[1]))
            unlike_their_columns += _lies_far_outside(numbers[-1], column)
        elif cell not in missing and not is_numeral(cell) and cell not in column:
            values_recur = 2 * len(set(column)) <= len(column)
            names_a_label = names_a_label or values_recur

    steps = {round(after - before, 9) for before, after in pairwise(numbers)}
    is_ordered = bool(steps) and (min(steps) > 0 or max(steps) < 0)
    is_evenly_spaced = len(steps) == 1 and len(numbers) > 3
    is_unlike_data = is_evenly_spaced or 2 * unlike_their_columns > len(numbers)
    return names_a_label and is_ordered and is_unlike_data


def _lies_far_outside(number: float, column: Sequence[str]) -> bool:
    """Whether it is further from the column's numbers than their range."""
    values = [float(match[1]) for match in map(_PLAIN_NUMBER.fullmatch, column) if match]
    if not values:
        return False
    span = max(values) - min(values)
    return not min(values) - span <= number <= max(values) + span
