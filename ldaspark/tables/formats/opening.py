"""Opening files of any format as a source."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from ldaspark.errors import InputError, quietly
from ldaspark.files.parts import FilePart
from ldaspark.tables.csv.options import TextOptions
from ldaspark.tables.csv.source import open_delimited
from ldaspark.tables.formats.arff import Arff, ArffSource
from ldaspark.tables.formats.arrow_files import Feather, Orc
from ldaspark.tables.formats.columnar import ColumnarSource, columnar_schema
from ldaspark.tables.formats.detection import detect_format
from ldaspark.tables.formats.format import Format
from ldaspark.tables.formats.json_lines import is_json_document
from ldaspark.tables.formats.json_records import JsonSource
from ldaspark.tables.formats.libsvm import LibsvmSource
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.formats.statistical_files import sas, spss, stata
from ldaspark.tables.formats.whole_files import WholeFileFormat, WholeFileSource, pandas_json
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
