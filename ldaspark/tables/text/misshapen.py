"""Refusing tables that are laid out for the eye, and would be misread."""

import re
from collections.abc import Sequence
from itertools import takewhile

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
    header: HeadRow | None, rows: Sequence[HeadRow], width: int, path: str, options: TextOptions
) -> None:
    """Such as names above units, or groups of columns above their members."""
    numeric = numeric_columns(rows, width, options.missing)

    def numeric_cells(row: HeadRow) -> list[str]:
        return [row.cells[index] for index in numeric if index < len(row.cells)]

    top = list(takewhile(lambda row: not any(map(is_numeral, numeric_cells(row))), rows))
    naming = [
        row for row in top if len(row.filled) > 1 and names_one_of(row.cells, options.expected)
    ]
    upper = naming[-1] if naming else header
    if not numeric or upper not in top[:-1]:
        return
    lower = top[top.index(upper) + 1]
    words = [cell for cell in numeric_cells(lower) if cell not in options.missing]
    body = [row.cells for row in rows[len(top) :] if len(row.cells) == width]
    if 2 * len(words) >= len(numeric) and lower.cells != upper.cells and not is_like(lower, body):
        raise InputError(
            f"{path}: the header seems to have two rows, {listing(upper.filled, 4)} and then "
            f"{listing(lower.filled, 4)}. Join them into one row with a name for each column."
        )
