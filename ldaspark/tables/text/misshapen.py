"""Refusing tables that are laid out for the eye, and would be misread."""

import re
from collections.abc import Sequence

from ldaspark.errors import InputError, listing
from ldaspark.tables.text.cells import is_numeral
from ldaspark.tables.text.head_rows import HeadRow
from ldaspark.tables.text.header import is_like, names_one_of, numeric_columns
from ldaspark.tables.text.options import TextOptions

_LEAST_SAMPLES = 4  # two of each of two classes


def check_not_transposed(
    rows: Sequence[HeadRow], width: int, path: str, options: TextOptions
) -> None:
    """Such a table has a row of classes, and numbers in all columns but the one of names."""
    body = [row.cells for row in rows if len(row.cells) == width]
    names = [cells[0] for cells in body]
    has_row_names = not any(map(is_numeral, names)) and 2 * len(set(names)) > len(names)
    if width <= _LEAST_SAMPLES or not has_row_names:
        return
    if any(names_one_of(cells[1:], options.expected) for cells in body):
        return
    if len(numeric_columns(rows, width, options.missing)) < width - 1:
        return
    for name, *cells in body:
        classes = {re.sub(r"(?<=\D)\.\d+$", "", cell) for cell in cells}  # as pandas repeats a name
        are_words = not any(is_numeral(cell) or cell in options.missing for cell in cells)
        if 2 <= len(classes) <= len(cells) / 2 and (
            are_words or names_one_of([name], options.expected)
        ):
            raise InputError(
                f"{path}: the samples seem to be columns, since the row {name!r} holds the classes "
                f"{listing(sorted(classes), 4)}. Samples must be rows, with a column for each "
                "feature and one for the label. Transpose the table."
            )


def check_one_header_row(
    header: HeadRow, rows: Sequence[HeadRow], width: int, path: str, options: TextOptions
) -> None:
    """Such as names above units, or groups of columns above their members."""
    above = [row for row in rows if row.start < header.start][-1:]
    below = [row for row in rows if row.start > header.start]
    lacks_names = not names_one_of(header.cells, options.expected)
    for row in above:
        if lacks_names and len(row.filled) > 1 and names_one_of(row.cells, options.expected):
            raise _two_rows_error(path, row, header)

    numeric = numeric_columns(below, width, options.missing)
    if len(below) < 3 or not numeric or len(below[0].cells) != width:
        return
    cells = [below[0].cells[index] for index in numeric]
    words = [cell for cell in cells if not (is_numeral(cell) or cell in options.missing)]
    is_wordy = 2 * len(words) >= len(cells) and not any(map(is_numeral, cells))
    body = [row.cells for row in below if len(row.cells) == width]
    if is_wordy and below[0].cells != header.cells and not is_like(below[0], body):
        raise _two_rows_error(path, header, below[0])


def _two_rows_error(path: str, upper: HeadRow, lower: HeadRow) -> InputError:
    return InputError(
        f"{path}: the header seems to have two rows, {listing(upper.filled, 4)} and then "
        f"{listing(lower.filled, 4)}. Join them into one row with a name for each column."
    )
