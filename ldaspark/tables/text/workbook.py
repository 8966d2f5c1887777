"""A sheet of a workbook (.xlsx, .xls, .xlsb or .ods) as CSV, so that one reader serves both."""

import csv
import io
import re
import zipfile
from datetime import datetime, time
from itertools import islice
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from ldaspark.errors import InputError, listing

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

MAX_WORKBOOK_BYTES = 50 * 2**20
_MAX_UNPACKED_BYTES, _MAX_CELLS = 500 * 2**20, 10_000_000
_TRUSTED_BYTES = 2**24  # a sheet's stated size is often wrong, but in one this large it is believed


def sheet_as_csv(content: bytes, path: str, name: str | None, rows: int | None = None) -> bytes:
    """The named sheet or the only one that has cells; its first `rows`, if that is given."""
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError(
            f"Reading {path} needs python-calamine: install ldaspark's extra 'excel'."
        ) from None
    if len(content) > MAX_WORKBOOK_BYTES:
        raise _too_large(path, f"{MAX_WORKBOOK_BYTES >> 20} MiB")
    try:
        if content.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(content)), path, name)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = workbook.get_sheet_by_name(_choose_sheet(workbook, path, name))
    except (CalamineError, zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise InputError(f"{path} is a damaged or encrypted workbook: {error}") from None
    if sheet.height * sheet.width > _MAX_CELLS:
        raise _too_large(path, f"{_MAX_CELLS:,} cells")
    text = io.StringIO()
    found = islice(sheet.iter_rows(), rows) if sheet.height else ()
    csv.writer(text).writerows(map(_text, row) for row in found)
    return text.getvalue().encode()


def _choose_sheet(workbook: "CalamineWorkbook", path: str, name: str | None) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    if name is not None:
        if name not in workbook.sheet_names:
            raise InputError(f"{path} has no sheet {name!r}, only {listing(workbook.sheet_names)}.")
        return name
    shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
    names = [s.name for s in workbook.sheets_metadata if (s.typ, s.visible) == shown]
    filled = [n for n in names if len(names) == 1 or workbook.get_sheet_by_name(n).height]
    if len(filled) > 1:
        raise InputError(f"{path} has the sheets {listing(filled)}. Choose one with --sheet.")
    return (filled or workbook.sheet_names)[0]


def _check_size(archive: zipfile.ZipFile, path: str, name: str | None) -> None:
    """Before the parser, which makes room for every cell up to the furthest."""
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise _too_large(path, f"{_MAX_UNPACKED_BYTES >> 20} MiB unpacked")
    if "xl/workbook.xml" not in archive.namelist():
        return
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if name in (None, sheet.get("name")):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = archive.getinfo("xl/" + targets[link].lstrip("/").removeprefix("xl/"))
            with archive.open(member) as stream:
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            if (member.file_size > _TRUSTED_BYTES and _cells(stated) > _MAX_CELLS) or _cells(
                re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(member))
            ) > _MAX_CELLS:
                raise _too_large(path, f"{_MAX_CELLS:,} cells")


def _cells(places: list[tuple[bytes, bytes]]) -> int:
    """In the rectangle from A1 that holds these cells, which come row by row."""
    letters = max({column for column, _ in places}, key=lambda c: (len(c), c), default=b"")
    width = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    return width * int(places[-1][1]) if places else 0


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} is over the limit for a workbook, {limit}. Save it as CSV.")
