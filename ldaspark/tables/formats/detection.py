"""Telling a file's format from its first bytes and its name."""

import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace

from ldaspark.errors import InputError, listing
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.encodings import unicode_encoding
from ldaspark.tables.csv.streams import ZIP_MAGIC, first_bytes
from ldaspark.tables.formats.libsvm import looks_like_libsvm

# For each format: how such a file begins, and its extensions.
_SIGNS = {
    "parquet": (rb"PAR1", (".parquet",)),
    "orc": (rb"ORC(?![\w ,;\t])|ORC\n", (".orc",)),
    "feather": (rb"ARROW1|FEA1", (".feather", ".arrow")),
    "spss": (rb"\$FL[23]|(?s:.{40})ASCII SPSS PORT FILE", (".sav", ".zsav", ".por")),
    "stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", (".dta",)),
    "sas": (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", (".sas7bdat", ".xpt")),
    "arff": (rb"(?i)(\xef\xbb\xbf)?(\s*%[^\n]*\n)*\s*@relation\s", (".arff",)),
    "json": (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', (".json", ".jsonl", ".ndjson")),
}
# Files that are not read, with what to do instead.
_FOREIGN = {
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "R's own data file. In R, load it and call write.csv",
    rb"MATLAB \d": "a MATLAB file. In MATLAB, load it and call writetable",
    rb"(?i)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head|body|table)\b": (
        "a web page. Download the raw file, or open the page in a spreadsheet and save it as CSV"
    ),
    rb"%PDF-": "a PDF. Get the table itself, as CSV",
    rb"SQLite format 3": "an SQLite database. Export a table with sqlite3 -header -csv",
    rb"\x89HDF": "an HDF5 file. Read it with pandas or h5py, and save it as Parquet",
    rb"\x93NUMPY|\x80[\x04\x05]\x95": "a NumPy array or a pickle. Load it, and save it as Parquet",
}
_MOST_MEMBERS = 20  # of an archive, since each is opened to see its columns
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}


def detect_format(file: FilePart) -> str:
    """One of `FORMATS`. The first bytes count before the extension; "csv" is any other text."""
    head = first_bytes(file)
    for sign, what in _FOREIGN.items():
        if re.match(sign, head):
            raise InputError(f"{file.path} is {what}.")
    for format, (sign, _) in _SIGNS.items():
        if re.match(sign, head):
            return format
    for format, (_, extensions) in _SIGNS.items():
        if file.name.lower().endswith(extensions):
            return format
    text = head.decode(unicode_encoding(head), "replace")
    whole_lines = text.rpartition("\n")[0] or text
    return "libsvm" if looks_like_libsvm(whole_lines) else "csv"


def unzipped(files: Sequence[FilePart], is_wanted: Callable[[FilePart], bool]) -> list[FilePart]:
    """If the first file is a zip archive and no workbook, each one's only member that is wanted."""
    if files[0].read(4) != ZIP_MAGIC:
        return list(files)
    return [_only_member(file, is_wanted) for file in files]


def _only_member(file: FilePart, is_wanted: Callable[[FilePart], bool]) -> FilePart:
    try:
        with file.archive() as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{file.path} is a damaged workbook or zip archive: {error}.") from None
    if any(member.filename in _WORKBOOK_MEMBERS for member in members):
        return file
    members = [member for member in members if not _is_clutter(member)]
    holds = listing(member.filename for member in members) or "no file"
    if any(member.flag_bits & 1 for member in members):
        holds = "an encrypted file"
    elif len(members) <= _MOST_MEMBERS:
        tables = [replace(file, member=member.filename) for member in members]
        if len(tables) > 1:
            tables = list(filter(is_wanted, tables))
        if len(tables) == 1:
            return tables[0]
    raise InputError(f"{file.path} is a zip archive that holds {holds}.", "Unpack it first.")


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    name = member.filename.rpartition("/")[2]
    return member.is_dir() or member.filename.startswith("__MACOSX/") or name.startswith(".")
