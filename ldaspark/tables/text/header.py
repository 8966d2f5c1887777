"""Telling the header and the first row of data from titles and comments above them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ldaspark.tables.text.cells import is_numeral
from ldaspark.tables.text.head_rows import HeadRow, filled_width
from ldaspark.tables.text.options import TextOptions

_PLAIN_NUMBER = r"-?\d+(\.\d+)?"
_LEAST_ROWS_BELOW_NUMBERS = 8  # with fewer, a row of data could pass for a header of numbers


def find_header(all_rows: Sequence[HeadRow], width: int, options: TextOptions) -> HeadRow | None:
    """The row that names the columns, if there is one. It may be a comment."""
    if options.header is False:
        return None
    rows = [row for row in all_rows if not row.is_comment]
    if options.header_is_next:
        return rows[0]
    first = first_data_row(rows, width, options.missing)
    used_width = table_width([row.cells for row in rows if len(row.cells) == width])
    least_names = max(used_width - 1, min(used_width, 2))  # R leaves its row names unnamed
    candidates = [
        row for row in all_rows if row.start <= first.start and len(row.filled) >= least_names
    ]

    # A row with a name that the user or the model gave is the header.
    for row in reversed(candidates):
        if names_one_of(row.cells, options.expected):
            return row

    # Or else the nearest row above the data that is not a faulty row of data itself.
    above = [row for row in candidates if row is not first and not row.is_comment]
    if above:
        body = [row.cells for row in rows if row.start >= first.start and len(row.cells) == width]
        return next((row for row in reversed(above) if not is_like(row, body)), above[-1])

    # Or else the first row, if it is no data after all.
    pandas_numbers = [str(index) for index in range(used_width - 1)]
    has_pandas_numbers = used_width > 3 and first.cells[: used_width - 1] == pandas_numbers
    is_all_text = not numeric_columns(rows, width, options.missing)
    if options.header or has_pandas_numbers or is_all_text:
        return first
    return first if _has_numbers_for_names(first, rows, options.missing) else None


def names_one_of(cells: Sequence[str], names: Sequence[str]) -> bool:
    words = {name.strip().casefold() for name in names if not is_numeral(name)}
    return not words.isdisjoint(cell.removeprefix("# ").casefold() for cell in cells)


def table_width(rows: Sequence[Sequence[str]]) -> int:
    """Up to the last column that at least half of the rows fill. Notes may lie beside that."""
    filled = [sum(map(bool, column)) for column in zip(*rows, strict=True)]
    return filled_width([2 * count >= len(rows) for count in filled]) or filled_width(filled)


def first_data_row(rows: Sequence[HeadRow], width: int, missing: Sequence[str]) -> HeadRow:
    """The first row with numbers, or missing values, in most columns that hold numbers."""

    def is_value(cell: str) -> bool:
        return is_numeral(cell) or cell in missing

    numeric = numeric_columns(rows, width, missing)
    for row, following in zip(rows, [*rows[1:], rows[-1]], strict=True):
        names_follow = not any(map(is_value, following.filled))
        if numeric and names_follow and _counts_columns(row.filled):
            continue  # a spreadsheet's column numbers, above the names
        values = sum(is_value(row.cells[index]) for index in numeric if index < len(row.cells))
        is_title = len(row.filled) == 1 and width > 1 and not is_numeral(row.cells[0])
        if 2 * values > len(numeric) and not is_title:
            return row
    return next(row for row in rows if len(row.cells) == width)


def numeric_columns(rows: Sequence[HeadRow], width: int, missing: Sequence[str]) -> list[int]:
    """Those in which at least half of the values are numbers."""
    body = [row.cells for row in rows if len(row.cells) == width]
    numeric = []
    for index, column in enumerate(zip(*body, strict=True)):
        present = [cell for cell in column if cell not in missing]
        if present and 2 * sum(map(is_numeral, present)) >= len(present):
            numeric.append(index)
    return numeric


def _counts_columns(cells: list[str]) -> bool:
    numbers = [str(number) for number in range(len(cells) + 1)]
    return cells in (numbers[:-1], numbers[1:])


def is_like(row: HeadRow, body: Sequence[Sequence[str]]) -> bool:
    """A row with a word for a number still has values that recur below it, such as its class."""
    others = [cells for cells in body if cells != row.cells]  # a header may be repeated
    columns = zip(*others, strict=True)
    return any(cell and cell in column for cell, column in zip(row.cells, columns, strict=False))


def _has_numbers_for_names(first: HeadRow, rows: Sequence[HeadRow], missing: Sequence[str]) -> bool:
    """Such as wavelengths: in order and unlike their columns, beside a word that never recurs."""
    width = len(first.cells)
    body = [row.cells for row in rows if row.start > first.start and len(row.cells) == width]
    if len(body) < _LEAST_ROWS_BELOW_NUMBERS:
        return False
    numbers = []
    unlike_their_columns = 0
    names_a_label = False
    for cell, column in zip(first.cells, zip(*body, strict=True), strict=True):
        if re.fullmatch(_PLAIN_NUMBER, cell):
            numbers.append(float(cell))
            unlike_their_columns += _lies_far_outside(float(cell), column)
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
    values = [float(cell) for cell in column if re.fullmatch(_PLAIN_NUMBER, cell)]
    if not values:
        return False
    span = max(values) - min(values)
    return not min(values) - span <= number <= max(values) + span
