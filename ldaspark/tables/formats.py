"""Telling a file's format, and opening files of any format as a source."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.files.parts import FilePart
from ldaspark.tables.arrow_files import Feather, Orc
from ldaspark.tables.columnar import ColumnarSource, Format, columnar_schema
from ldaspark.tables.json_records import JsonSource, is_document
from ldaspark.tables.packages import PACKAGES, PackageSource
from ldaspark.tables.parquet import Parquet
from ldaspark.tables.source import Source, Survey
from ldaspark.tables.text.delimited import DelimitedSource, detect
from ldaspark.tables.text.libsvm import LibsvmSource, looks_like_libsvm
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.streams import unpacked

_COLUMNAR: dict[str, Format] = {"parquet": Parquet(), "orc": Orc(), "feather": Feather()}
FORMATS = (*_COLUMNAR, "json", "csv", "libsvm", "spss", "stata", "sas", "arff")

# By a file's first bytes, or else by its extension.
_SIGNS: dict[str, tuple[bytes, *tuple[str, ...]]] = {
    "parquet": (rb"PAR1", ".parquet"),
    "orc": (rb"ORC(?![\w ,;\t])|ORC\n", ".orc"),
    "feather": (rb"ARROW1", ".feather", ".arrow"),
    "spss": (rb"\$FL[23]", ".sav", ".zsav"),
    "stata": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0", ".dta"),
    "sas": (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", ".sas7bdat", ".xpt"),
    "arff": (rb"(?i)(\xef\xbb\xbf)?(\s*%[^\n]*\n)*\s*@relation\s", ".arff"),
    "json": (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', ".json", ".jsonl", ".ndjson"),
}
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


@dataclass(frozen=True)
class ReadOptions:
    text: TextOptions = field(default_factory=TextOptions)
    filename_label: str | None = None  # a column to fill with each file's name
    slots: Sequence[str] = ()  # the names of a fitted model's vector elements
    merge_schemas: bool = False
    infer_folders: bool = True
    table_version: int | None = None  # of a Delta table


def unzipped(files: Sequence[FilePart]) -> list[FilePart]:
    """If the first file is a zip archive and no workbook, each one's only table."""
    if files[0].read(4) != b"PK\x03\x04":
        return list(files)
    return [_only_member(file) for file in files]


def detect_format(file: FilePart) -> str:
    with unpacked(file) as stream:
        head = stream.read(2**16)
    for sign, what in _FOREIGN.items():
        if re.match(sign, head):
            raise InputError(f"{file.path} is {what}.")
    found = [kind for kind, (sign, *_) in _SIGNS.items() if re.match(sign, head)]
    found += [
        kind for kind, (_, *ends) in _SIGNS.items() if file.name.lower().endswith(tuple(ends))
    ]
    text = head.decode(
        "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    return (
        found[0]
        if found
        else "libsvm"
        if looks_like_libsvm(text.rpartition("\n")[0] or text)
        else "csv"
    )


def open_source(
    kind: str, files: Sequence[FilePart], options: ReadOptions, survey: Survey
) -> tuple[Source, str]:
    """Also gives what was found, in words."""
    if label := options.filename_label:
        if kind == "libsvm":
            raise InputError("LIBSVM files have their own labels: leave out --label-from-filename.")
        files = [replace(file, constants={**file.constants, label: file.stem}) for file in files]
    if kind == "csv":
        detected = detect(files, options.text)
        return DelimitedSource(files=files, detected=detected), detected.description
    if kind == "libsvm":
        source = LibsvmSource.open(files, options.text, options.slots, survey)
        return source, f"LIBSVM with indices from {source.indexed.start}"
    if kind == "json":
        with unpacked(files[0]) as stream:
            if not is_document(stream.read(2**16).decode("utf-8-sig", "replace")):
                records = JsonSource.open(files, options.text, survey)
                return replace(records, stored=_with_text(records.stored, label)), "JSON"
    format = _COLUMNAR.get(kind) or PACKAGES["pandas-json" if kind == "json" else kind]
    fields = _with_text(
        columnar_schema(format, files, options.merge_schemas, options.infer_folders), label
    )
    make = ColumnarSource if kind in _COLUMNAR else PackageSource
    how = ", by the direct scan" * (kind == "parquet")
    return make(files=files, format=format, fields=fields), format.title + how  # type: ignore[arg-type]


def _with_text(schema: pa.Schema, name: str | None) -> pa.Schema:
    """A file's name is text, even if it is all digits."""
    return pa.schema(f.with_type(pa.string()) if f.name == name else f for f in schema)


def _only_member(file: FilePart) -> FilePart:
    try:
        with file.archive() as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"{file.path} is a damaged workbook or zip archive: {error}.") from None
    if {"[Content_Types].xml", "mimetype"} & {member.filename for member in members}:
        return file
    tables = [
        m
        for m in members
        if not (
            m.is_dir()
            or m.filename.startswith("__MACOSX/")
            or m.filename.rpartition("/")[2].startswith(".")
        )
    ]
    if len(tables) != 1 or tables[0].flag_bits & 1:
        holds = (
            "an encrypted file"
            if len(tables) == 1
            else listing(m.filename for m in tables) or "no file"
        )
        raise InputError(f"{file.path} is a zip archive that holds {holds}. Unpack it first.")
    return replace(file, member=tables[0].filename)
