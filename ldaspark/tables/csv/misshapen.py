"""Refusing tables that are laid out for the eye, and would be misread."""

import re
from collections.abc import Sequence

from ldaspark.errors import InputError, listing
from ldaspark.tables.csv.head_rows import HeadRow
from ldaspark.tables.csv.header import names_one_of, numeric_columns
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.numerals import is_numeral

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
    if len(numeric_columns(body, options.missing)) < width - 1:
        return
    for name, *cells in body:
        classes = {re.sub(r"(?<=\D)\.\d+$", "", cell) for cell in cells}  # as pandas repeats a name
        are_words = not any(is_numeral(cell) or cell in options.missing for cell in cells)
        if 2 <= len(classes) <= len(cells) / 2 and (
            are_words or names_one_of([name], options.expected)
        ):
            raise InputError(
                f"{path}: the samples seem to be columns, since the row {name!r} holds the "
                f"classes {listing(sorted(classes), 4)}.",
                "Samples must be rows, with a column for each feature and one for the label. "
                "Transpose the table.",
            )


def check_one_header_row(
    header: HeadRow, rows: Sequence[HeadRow], width: int, path: str, options: TextOptions
) -> None:
    """Such as groups of columns above their members, or names above units."""
    above = [row for row in rows if row.start < header.start]
    below = [row.cells for row in rows if row.start > header.start and len(row.cells) == width]
    upper = above[-1].filled if above else []
    lacks_names = not names_one_of(header.cells, options.expected)
    if len(upper) > 1 and lacks_names and names_one_of(upper, options.expected):
        raise _two_rows(path, upper, header.filled, "is a title, leave it out with --skip-lines")
    if len(below) > 1 and _has_units(below[0], below[1:], options.missing):
        raise _two_rows(path, header.filled, below[0], "is data, declare its words with --missing")


def _has_units(cells: Sequence[str], body: Sequence[Sequence[str]], missing: Sequence[str]) -> bool:
    """Whether it has words above most numbers, and no value of a row, such as a class."""
    if any(map(is_numeral, cells)):
        return False
    columns = zip(cells, zip(*body, strict=True), strict=True)
    if any(cell and cell in column for cell, column in columns):
        return False
    numeric = numeric_columns(body, missing)
    units = [cells[index] for index in numeric if cells[index] not in missing]
    has_only_units = len(units) == sum(map(bool, cells))
    return 2 * len(units) >= len(numeric) > 0 and (len(units) > 1 or has_only_units)


def _two_rows(path: str, upper: Sequence[str], lower: Sequence[str], unless: str) -> InputError:
    return InputError(
        f"{path}: the header seems to have two rows, {listing(upper, 4)} and then "
        f"{listing(lower, 4)}.",
        f"Join them into one row with a name for each column or, if one {unless}.",
    )
