"""Seeing that a DataFrame is only a Parquet scan, so that the direct scan can read it.

Spark stays the authority: the files, the schema and the partitions' values are all its own.
Whatever is not known to be safe is left to its reader.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.sql import DataFrame

from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.spark.sessions import is_classic, setting
from ldaspark.engine.table import Scan
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.systems import S3_SCHEMES, open_file_system, resolve
from ldaspark.tables.columnar import ColumnarSource, unreadable
from ldaspark.tables.parquet import Parquet
from ldaspark.tables.types import is_number, is_packed, is_text, metadata_of, portable

_NEEDED_SETTINGS = {
    "spark.ldaspark.directScan": "true",
    "spark.sql.caseSensitive": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.parquet.fieldId.read.enabled": "false",
}
# Spark has applied these by the time that it names its files and its schema.
_HONOURED_OPTIONS = re.compile(
    r"paths?|basepath|mergeschema|pathglobfilter|recursivefilelookup|modified(before|after)|"
    r"compression|serialization\.format"
)
_DATASOURCES = "org.apache.spark.sql.execution.datasources."
_FILE_STATUS = re.compile(r".*?\{path=(.*); isDirectory=false; length=(\d+);", re.DOTALL)

Java = Any  # an object in the JVM


def scan_of(frame: DataFrame, runner: SparkRunner, wanted: pa.Schema) -> Scan:
    """The direct scan of the `wanted` columns, or `ScanUnavailableError` with the reason."""
    _require(is_classic(runner.spark), "Spark Connect does not show its plans")
    _require(not frame.isStreaming, "it is a stream")
    for key, needed in _NEEDED_SETTINGS.items():
        _require(setting(runner.spark, key, needed).lower() == needed, f"{key} is not {needed}")
    try:
        scan, stored = _file_scan(frame._jdf.queryExecution().sparkPlan(), frame.columns)
        relation = scan.relation()
        _check_relation(relation, runner.hadoop_settings)
        names = {name: stored[name] for name in wanted.names}
        files = list(_files(scan, set(names.values()), runner.hadoop_settings))
    except Py4JError as error:  # another build of Spark, with other internals
        raise ScanUnavailableError(f"its plan cannot be read ({type(error).__name__})") from None
    _require(bool(files), "it has no files")
    fields = pa.schema(field.with_name(names[field.name]) for field in wanted)
    _check_types(fields, files[0])
    paths = {name: [own] for name, own in names.items()}
    return Scan(
        ColumnarSource(files=files, format=Parquet(), fields=wanted, paths=paths, stored=fields),
        runner,
    )


def _file_scan(plan: Java, columns: Sequence[str]) -> tuple[Java, dict[str, str]]:
    """The scan, and each column's name in it. Spark has moved filters on partitions into it."""
    project = plan if _kind(plan) == "ProjectExec" else None
    scan = plan.child() if project else plan
    _require(_kind(scan) == "FileSourceScanExec", f"its plan has a {_kind(scan)}")
    filters = scan.partitionFilters().mkString(" ").lower()
    _require(scan.dataFilters().isEmpty() and "subquery" not in filters, "it has another filter")
    # As text, since a call into the JVM for each column would take longer than a small fit.
    own = {_identity(text): text.rpartition("#")[0] for text in _texts(scan.output())}
    stored = []
    for place, text in enumerate(_texts(project.projectList() if project else scan.output())):
        if _identity(text) not in own:
            alias = plan.projectList().apply(place)
            _require(
                _kind(alias) == "Alias" and _kind(alias.child()) == "AttributeReference",
                f"{columns[place]!r} is computed",
            )
            text = alias.child().toString()
        stored.append(own[_identity(text)])
    known = scan.relation().schema().json()
    _require(
        set(stored) <= {field["name"] for field in json.loads(known)["fields"]},
        "it has a column of metadata",
    )
    return scan, dict(zip(columns, stored, strict=True))


def _check_relation(relation: Java, settings: Mapping[str, str]) -> None:
    format, index = (
        part.getClass().getName() for part in (relation.fileFormat(), relation.location())
    )
    _require(format == f"{_DATASOURCES}parquet.ParquetFileFormat", "it is not plain Parquet")
    is_listed = index in (f"{_DATASOURCES}InMemoryFileIndex", f"{_DATASOURCES}CatalogFileIndex")
    _require(is_listed, "a log says which of its files count")
    for option in _texts(relation.options().keys()):
        _require(bool(_HONOURED_OPTIONS.fullmatch(option.lower())), f"it has the option {option}")
    for key in settings:
        changes_reading = key.startswith(("parquet.crypto", "parquet.encryption", "fs.file."))
        _require(not changes_reading, f"only Hadoop honours the setting {key}")


def _files(scan: Java, names: set[str], settings: Mapping[str, str]) -> Iterator[FilePart]:
    relation, systems = scan.relation(), {}
    folder_fields = enumerate(relation.partitionSchema().fields())
    used = [
        (place, f.name(), f.dataType(), f.dataType().typeName())
        for place, f in folder_fields
        if f.name() in names
    ]
    folders = relation.location().listFiles(scan.partitionFilters(), scan.dataFilters()).iterator()
    while folders.hasNext():
        folder = folders.next()
        constants = {
            name: _text(folder.values().get(place, kind), called)
            for place, name, kind, called in used
        }
        for status in _texts(folder.files()):
            if not (found := _FILE_STATUS.match(status)):
                raise ScanUnavailableError("its file system does not describe its files")
            scheme, authority, path = resolve(found[1], settings)
            _require(
                scheme in ("file", *S3_SCHEMES), f"only Hadoop is known to read {scheme}:// right"
            )
            if (scheme, authority) not in systems:
                systems[scheme, authority] = open_file_system(found[1], settings)[0]
            if size := int(found[2]):
                yield data_file(systems[scheme, authority], authority + path, size, constants)


def _text(value: Java, kind: str) -> str | None:
    """A partition's value, from Spark's inner form."""
    is_known = re.fullmatch(r"string|date|boolean|byte|short|integer|long|double|decimal.*", kind)
    _require(bool(is_known), f"it is partitioned by a {kind}")
    if value is None:
        return None
    return str(date(1970, 1, 1) + timedelta(value) if kind == "date" else value)


def _check_types(fields: pa.Schema, file: FilePart) -> None:
    """Only Spark knows how it converts to another type, and how its calendars read."""
    try:
        with unreadable(file, "Parquet"):
            stored = {field.name.lower(): portable(field.type) for field in Parquet().schema(file)}
    except (InputError, OSError):
        raise ScanUnavailableError(f"pyarrow cannot read {file.path}") from None
    for field in (field for field in fields if field.name not in file.constants):
        kind = field.type
        is_plain = (
            is_number(kind) or is_text(kind) or is_packed(kind)
        ) and "EXISTS_DEFAULT" not in metadata_of(field)
        _require(
            is_plain and stored.get(field.name.lower(), kind) == kind,
            f"Spark converts the column {field.name!r}",
        )


def _texts(items: Java) -> list[str]:
    return [text for text in items.mkString("\0").split("\0") if text]


def _identity(attribute: str) -> str:
    return attribute.rpartition("#")[2]


def _kind(node: Java) -> str:
    return str(node.getClass().getSimpleName())


def _require(holds: bool, reason: str) -> None:
    if not holds:
        raise ScanUnavailableError(reason)
