"""The file formats: telling which one a file has, and opening files of it as a source."""

import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias

import pyarrow as pa

from ldaspark.errors import InputError, listing, quietly
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.encodings import unicode_encoding
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.source import open_delimited
from ldaspark.tables.csv.streams import ZIP_MAGIC, first_bytes
from ldaspark.tables.formats.arff import Arff
from ldaspark.tables.formats.arrow_files import Feather, Orc
from ldaspark.tables.formats.columnar import ColumnarSource, Format, columnar_schema
from ldaspark.tables.formats.json_records import JsonSource, is_json_document
from ldaspark.tables.formats.libsvm import LibsvmSource, looks_like_libsvm
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.formats.whole_files import (
    WholeFileFormat,
    pandas_json,
    sas,
    spss,
    stata,
)
from ldaspark.tables.names import has_column
from ldaspark.tables.source import Source, Survey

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

Opened: TypeAlias = tuple[Source, str]  # and what was found, in words


@dataclass(frozen=True)
class ReadOptions:
    text: TextOptions = field(default_factory=TextOptions)
    filename_label: str | None = None  # a column to fill with each file's name
    slots: Sequence[str] = ()  # the names of a fitted model's vector elements
    merge_schemas: bool = False
    infer_folders: bool = True
    table_version: int | None = None  # of a Delta table


@dataclass(frozen=True)
class FileType:
    """A row of `FORMATS`, at the end of this file."""

    open: Callable[[Sequence[FilePart], ReadOptions, Survey], Opened]
    sign: bytes | None = None  # a pattern for how such a file begins
    extensions: tuple[str, ...] = ()


def open_source(
    format: str, files: Sequence[FilePart], options: ReadOptions, survey: Survey
) -> Opened:
    label = options.filename_label
    if label:
        files = [replace(file, constants={**file.constants, label: file.stem}) for file in files]
    return FORMATS[format].open(files, options, survey)


def detect_format(file: FilePart) -> str:
    """One of `FORMATS`. The first bytes count before the extension; "csv" is any other text."""
    head = first_bytes(file)
    for sign, what in _FOREIGN.items():
        if re.match(sign, head):
            raise InputError(f"{file.path} is {what}.")
    for format, known in FORMATS.items():
        if known.sign and re.match(known.sign, head):
            return format
    for format, known in FORMATS.items():
        if file.name.lower().endswith(known.extensions):
            return format
    text = head.decode(unicode_encoding(head), "replace")
    whole_lines = text.rpartition("\n")[0] or text
    return "libsvm" if looks_like_libsvm(whole_lines) else "csv"


def unzipped(files: Sequence[FilePart], is_wanted: Callable[[FilePart], bool]) -> list[FilePart]:
    """If the first file is a zip archive and no workbook, each one's only member that is wanted."""
    if files[0].read(4) != ZIP_MAGIC:
        return list(files)
    return [_only_member(file, is_wanted) for file in files]


def has_sought_column(options: ReadOptions, survey: Survey, file: FilePart) -> bool:
    """Whether it is a table with one of the columns that the job needs."""
    try:
        with quietly():
            source, _ = open_source(detect_format(file), [file], options, survey)
    except InputError:
        return False
    names = source.schema.names
    return len(names) > 1 and any(has_column(names, name) for name in options.text.sought)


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


def _open_csv(files: Sequence[FilePart], options: ReadOptions, survey: Survey) -> Opened:
    source = open_delimited(files, options.text, survey)
    return source, source.description


def _open_libsvm(files: Sequence[FilePart], options: ReadOptions, survey: Survey) -> Opened:
    if options.filename_label:
        raise InputError("LIBSVM files have their own labels: leave out --label-from-filename.")
    source = LibsvmSource.open(files, options.text, options.slots, survey)
    return source, f"LIBSVM with indices from {source.indexed.start}"


def _open_json(files: Sequence[FilePart], options: ReadOptions, survey: Survey) -> Opened:
    if is_json_document(files[0]):
        return _open_whole(WholeFileFormat("pandas' JSON", pandas_json), files, options, survey)
    records = JsonSource.open(files, options.text, survey)
    return replace(records, fields=_as_text(records.fields, options.filename_label)), "JSON"


def _open_parquet(files: Sequence[FilePart], options: ReadOptions, survey: Survey) -> Opened:
    source, title = _open_columnar(Parquet(), files, options, survey)
    return source, f"{title}, by the direct scan"


def _open_arff(files: Sequence[FilePart], options: ReadOptions, survey: Survey) -> Opened:
    arff = Arff(options.text).weighing(files, survey)
    source, title = _open_columnar(arff, files, options, survey)
    return source, f"{title}, with its weights" if arff.has_weights else title


def _open_whole(
    format: WholeFileFormat, files: Sequence[FilePart], options: ReadOptions, survey: Survey
) -> Opened:
    return _open_columnar(replace(format, encoding=options.text.encoding), files, options, survey)


def _open_columnar(
    format: Format, files: Sequence[FilePart], options: ReadOptions, survey: Survey
) -> Opened:
    schema = columnar_schema(format, files, options.merge_schemas, options.infer_folders)
    fields = _as_text(schema, options.filename_label)
    return ColumnarSource(files=files, format=format, fields=fields), format.title


def _as_text(schema: pa.Schema, name: str | None) -> pa.Schema:
    """A label from a file's name is text, even if it is all digits."""
    return pa.schema(each.with_type(pa.string()) if each.name == name else each for each in schema)


FORMATS = {
    "parquet": FileType(_open_parquet, rb"PAR1", (".parquet",)),
    "orc": FileType(partial(_open_columnar, Orc()), rb"ORC(?![\w ,;\t])|ORC\n", (".orc",)),
    "feather": FileType(
        partial(_open_columnar, Feather()), rb"ARROW1|FEA1", (".feather", ".arrow")
    ),
    "json": FileType(
        _open_json, rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', (".json", ".jsonl", ".ndjson")
    ),
    "csv": FileType(_open_csv),
    "libsvm": FileType(_open_libsvm),
    "spss": FileType(
        partial(_open_whole, WholeFileFormat("SPSS", spss)),
        rb"\$FL[23]|(?s:.{40})ASCII SPSS PORT FILE",
        (".sav", ".zsav", ".por"),
    ),
    "stata": FileType(
        partial(_open_whole, WholeFileFormat("Stata", stata)),
        rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
        (".dta",),
    ),
    "sas": FileType(
        partial(_open_whole, WholeFileFormat("SAS", sas)),
        rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
        (".sas7bdat", ".xpt"),
    ),
    "arff": FileType(_open_arff, rb"(?i)(\xef\xbb\xbf)?(\s*%[^\n]*\n)*\s*@relation\s", (".arff",)),
}
