"""A sheet of a workbook (.xlsx, .xls, .xlsb or .ods) as CSV, so that one reader serves both."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from functools import partial
from itertools import islice, pairwise
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from ldaspark.errors import InputError, listing
from ldaspark.files.parts import READ_BYTES, FilePart
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.names import has_column

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_HEADER_ROWS = 100  # a header lies among so many first rows

# A sheet is parsed whole, at some tens of bytes a cell. These keep that to about a gigabyte.
_MAX_BYTES = 50 * 2**20
_MAX_UNPACKED_BYTES = 500 * 2**20
_MAX_CELLS = 10_000_000
_TRUSTED_BYTES = 2**24  # a sheet's stated size is often wrong, but in one this large it is believed


def sheet_as_csv(file: FilePart, options: TextOptions, rows: int | None = None) -> bytes:
    """The named sheet or the only one that suits; its first `rows`, if that is given."""
    path = file.path
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(
            f"Reading {path} needs python-calamine.", "Install ldaspark's extra 'excel'."
        ) from None
    may_be_large = file.size > READ_BYTES or file.member
    content = file.read(_MAX_BYTES + 1) if may_be_large else file.read()
    if len(content) > _MAX_BYTES:
        raise _too_large(path, f"{_MAX_BYTES >> 20} MiB")
    try:
        if content.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(content)), path, options.sheet)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = workbook.get_sheet_by_name(_choose_sheet(workbook, path, options))
    except (CalamineError, zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise InputError(f"{path} is a damaged or encrypted workbook: {error}") from None
    if sheet.height * sheet.width > _MAX_CELLS:
        raise _too_large(path, f"{_MAX_CELLS:,} cells")
    text = io.StringIO()
    if sheet.height:
        as_text = partial(_text, options.decimal or ".")
        csv.writer(text).writerows(map(as_text, row) for row in islice(sheet.iter_rows(), rows))
    return text.getvalue().encode()


def _choose_sheet(workbook: "CalamineWorkbook", path: str, options: TextOptions) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    name = options.sheet

    if name is not None:
        if name not in workbook.sheet_names:
            raise InputError(f"{path} has no sheet {name!r}, only {listing(workbook.sheet_names)}.")
        return name
    names = [
        sheet.name
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        names = [each for each in names if workbook.get_sheet_by_name(each).height]
    if len(names) <= 1:
        return (names or workbook.sheet_names)[0]
    tables = [each for each in names if _has_header(workbook.get_sheet_by_name(each), options)]
    if len(tables) != 1:
        raise InputError(f"{path} has the sheets {listing(names)}.", "Choose one with --sheet.")
    return tables[0]


def _has_header(sheet: "CalamineSheet", options: TextOptions) -> bool:
    """With a sought name. A list of variables has those too, but lower down and over no numbers."""
    rows = (row for row in islice(sheet.iter_rows(), _HEADER_ROWS) if len(row) - row.count("") > 1)
    for number, (row, following) in enumerate(pairwise(rows)):
        names = [cell for cell in row if isinstance(cell, str)]
        has_numbers = any(isinstance(cell, int | float) for cell in following)
        is_header = number == 0 or (len(names) == len(row) and has_numbers)
        if is_header and any(has_column(names, name) for name in options.sought):
            return True
    return False


def _check_size(archive: zipfile.ZipFile, path: str, name: str | None) -> None:
    """Before the parser, which makes room for every cell up to the furthest."""
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise _too_large(path, f"{_MAX_UNPACKED_BYTES >> 20} MiB unpacked")
    for member in _sheet_members(archive, name):
        if _has_too_many_cells(archive, member):
            raise _too_large(path, f"{_MAX_CELLS:,} cells")


def _sheet_members(archive: zipfile.ZipFile, name: str | None) -> Iterator[zipfile.ZipInfo]:
    """The XML of the named sheet, or of all. Only an .xlsx has any."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if name in (None, sheet.get("name")):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            yield archive.getinfo("xl/" + targets[link].lstrip("/").removeprefix("xl/"))


def _has_too_many_cells(archive: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> bool:
    if sheet.file_size > _TRUSTED_BYTES:
        with archive.open(sheet) as stream:
            stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
        if _area(stated) > _MAX_CELLS:
            return True
    filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(sheet))
    return _area(filled) > _MAX_CELLS


def _area(cells: list[tuple[bytes, bytes]]) -> int:
    """Of the rectangle from A1 that holds these cells, such as (AB, 12), which come row by row."""
    if not cells:
        return 0
    columns = {letters for letters, _ in cells}
    _, last_row = cells[-1]
    return max(map(_column_number, columns)) * int(last_row)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _text(decimal: str, cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    if isinstance(cell, float):
        return str(cell).removesuffix(".0").replace(".", decimal)
    return str(cell)


def _too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} is over the limit for a workbook, {limit}.", "Save it as CSV.")
