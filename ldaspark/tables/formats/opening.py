"""The file formats: telling which one a file has, and opening files of it as a source."""

import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from ldaspark.errors import InputError, listing, quietly
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.encodings import unicode_encoding
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.source import open_delimited
from ldaspark.tables.csv.streams import ZIP_MAGIC, first_bytes
from ldaspark.tables.formats.arff import Arff, ArffSource
from ldaspark.tables.formats.arrow_files import Feather, Orc
from ldaspark.tables.formats.columnar import ColumnarSource, Format, columnar_schema
from ldaspark.tables.formats.json_records import JsonSource, is_json_document
from ldaspark.tables.formats.libsvm import LibsvmSource, looks_like_libsvm
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.formats.whole_files import (
    WholeFileFormat,
    WholeFileSource,
    pandas_json,
    sas,
    spss,
    stata,
)
from ldaspark.tables.names import has_column
from ldaspark.tables.source import Source, Survey

_COLUMNAR: dict[str, Format] = {"parquet": Parquet(), "orc": Orc(), "feather": Feather()}
_WHOLE = {
    "spss": WholeFileFormat("SPSS", spss),
    "stata": WholeFileFormat("Stata", stata),
    "sas": WholeFileFormat("SAS", sas),
    "json": WholeFileFormat("pandas' JSON", pandas_json),
}
FORMATS = (*_COLUMNAR, "json", "csv", "libsvm", "spss", "stata", "sas", "arff")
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


@dataclass(frozen=True)
class ReadOptions:
    text: TextOptions = field(default_factory=TextOptions)
    filename_label: str | None = None  # a column to fill with each file's name
    slots: Sequence[str] = ()  # the names of a fitted model's vector elements
    merge_schemas: bool = False
    infer_folders: bool = True
    table_version: int | None = None  # of a Delta table


def open_source(
    format: str, files: Sequence[FilePart], options: ReadOptions, survey: Survey
) -> tuple[Source, str]:
    """The source, and what was found, in words."""
    label = options.filename_label
    if label:
        if format == "libsvm":
            raise InputError("LIBSVM files have their own labels: leave out --label-from-filename.")
        files = [replace(file, constants={**file.constants, label: file.stem}) for file in files]

    if format == "csv":
        delimited = open_delimited(files, options.text, survey)
        return delimited, delimited.description
    if format == "libsvm":
        source = LibsvmSource.open(files, options.text, options.slots, survey)
        return source, f"LIBSVM with indices from {source.indexed.start}"
    if format == "json" and not is_json_document(files[0]):
        records = JsonSource.open(files, options.text, survey)
        return replace(records, fields=_as_text(records.fields, label)), "JSON"
    if format in _COLUMNAR:
        columnar = _COLUMNAR[format]
        fields = _typed_schema(columnar, files, options)
        title = "Parquet, by the direct scan" if format == "parquet" else columnar.title
        return ColumnarSource(files=files, format=columnar, fields=fields), title
    if format == "arff":
        arff = Arff(options.text).weighing(files, survey)
        weights = ", with its weights" if arff.has_weights else ""
        fields = _typed_schema(arff, files, options)
        return ArffSource(files=files, format=arff, fields=fields), f"ARFF{weights}"
    whole = replace(_WHOLE[format], encoding=options.text.encoding)
    fields = _typed_schema(whole, files, options)
    return WholeFileSource(files=files, format=whole, fields=fields), whole.title


def has_sought_column(options: ReadOptions, survey: Survey, file: FilePart) -> bool:
    """Whether it is a table with one of the columns that the job needs."""
    try:
        with quietly():
            source, _ = open_source(detect_format(file), [file], options, survey)
    except InputError:
        return False
    names = source.schema.names
    return len(names) > 1 and any(has_column(names, name) for name in options.text.sought)


def _typed_schema(format: Format, files: Sequence[FilePart], options: ReadOptions) -> pa.Schema:
    schema = columnar_schema(format, files, options.merge_schemas, options.infer_folders)
    return _as_text(schema, options.filename_label)


def _as_text(schema: pa.Schema, name: str | None) -> pa.Schema:
    """A label from a file's name is text, even if it is all digits."""
    return pa.schema(each.with_type(pa.string()) if each.name == name else each for each in schema)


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
