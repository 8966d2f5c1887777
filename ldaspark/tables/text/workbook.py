"""A sheet of an .xlsx workbook as CSV, so that one reader serves both."""

import csv
import io
import warnings
import zipfile
from datetime import datetime, time
from itertools import islice
from typing import Any

from ldaspark.errors import InputError, listing

MAX_WORKBOOK_BYTES = 50 * 2**20
_MAX_UNPACKED_BYTES, _MAX_CELLS = 500 * 2**20, 10_000_000


def sheet_as_csv(content: bytes, path: str, sheet: str | None, rows: int | None = None) -> bytes:
    """The named sheet or the only one that has cells; its first `rows`, if that is given."""
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        try:
            found = _read_rows(_choose_sheet(_open(content, path), path, sheet), path, rows)
        except (zipfile.BadZipFile, KeyError, SyntaxError, EOFError, OSError) as error:
            raise InputError(
                f"{path} is a damaged workbook, or another zip file: {error}"
            ) from None
    width, text = max(map(len, found), default=0), io.StringIO()
    if width * len(found) > _MAX_CELLS:
        raise _too_large(path, f"{_MAX_CELLS:,} cells")
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in found)
    return text.getvalue().encode()


def _open(content: bytes, path: str) -> Any:
    if len(content) > MAX_WORKBOOK_BYTES:
        raise _too_large(path, f"{MAX_WORKBOOK_BYTES >> 20} MiB")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path} is a zip archive, but not an .xlsx workbook. Unpack it first."
            )
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise _too_large(path, f"{_MAX_UNPACKED_BYTES >> 20} MiB unpacked")
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"Reading {path} needs openpyxl: install ldaspark's extra 'excel'."
        ) from None
    return load_workbook(io.BytesIO(content), read_only=True, data_only=True)


def _choose_sheet(workbook: Any, path: str, name: str | None) -> Any:
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
    if name is not None:
        if name not in workbook.sheetnames:
            raise InputError(f"{path} has no sheet {name!r}, only {listing(workbook.sheetnames)}.")
        return workbook[name]
    visible = (sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible")
    filled = [sheet for sheet in visible if any(map(any, islice(sheet.values, 100)))]
    if len(filled) > 1:
        titles = listing(sheet.title for sheet in filled)
        raise InputError(f"{path} has the sheets {titles}. Choose one with --sheet.")
    return (filled or workbook.worksheets)[0]


def _read_rows(sheet: Any, path: str, most: int | None) -> list[list[str]]:
    rows, cells = [], 0
    for row in islice(sheet.values, most):
        cells += len(row) or 1
        if cells > _MAX_CELLS:
            raise _too_large(path, f"{_MAX_CELLS:,} cells")
        rows.append([_text(cell) for cell in row])
    return rows


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def _too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} is over the limit for a workbook, {limit}. Save it as CSV.")
