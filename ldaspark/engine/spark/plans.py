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
from ldaspark.engine.spark.sessions import is_classic, spark_setting
from ldaspark.engine.table import ScanTable
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.systems import S3_SCHEMES, open_file_system, resolve_uri
from ldaspark.tables.columnar import ColumnarSource, naming_corrupt
from ldaspark.tables.parquet import Parquet
from ldaspark.tables.types import is_number, is_packed, is_text, metadata_of, portable_type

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
_FILE_STATUS = re.compile(
    r".*?\{path=(?P<uri>.*); isDirectory=false; length=(?P<size>\d+);", re.DOTALL
)

Java = Any  # an object in the JVM


def scan_of(frame: DataFrame, runner: SparkRunner, wanted: pa.Schema) -> ScanTable:
    """The direct scan of the `wanted` columns, or `ScanUnavailableError` with the reason."""
    _require(is_classic(runner.spark), "Spark Connect does not show its plans")
    _require(not frame.isStreaming, "it is a stream")
    for key, needed in _NEEDED_SETTINGS.items():
        value = spark_setting(runner.spark, key, needed)
        _require(value.lower() == needed, f"{key} is not {needed}")
    try:
        plan = frame._jdf.queryExecution().sparkPlan()
        scan = _file_scan(plan)
        stored_names = _stored_names(plan, scan, frame.columns)
        _check_relation(scan.relation(), runner.hadoop_settings)
        stored = pa.schema(column.with_name(stored_names[column.name]) for column in wanted)
        files = list(_files(scan, set(stored.names), runner.hadoop_settings))
    except Py4JError as error:  # another build of Spark, with other internals
        raise ScanUnavailableError(f"its plan cannot be read ({type(error).__name__})") from None
    _require(bool(files), "it has no files")
    _check_types(stored, files[0])
    paths = {name: [stored_names[name]] for name in wanted.names}
    source = ColumnarSource(
        files=files, format=Parquet(), fields=wanted, paths=paths, stored=stored
    )
    return ScanTable(source, runner)


def _file_scan(plan: Java) -> Java:
    """The plan's one scan. Spark has moved filters on partitions into it."""
    scan = plan.child() if _class_name(plan) == "ProjectExec" else plan
    _require(_class_name(scan) == "FileSourceScanExec", f"its plan has a {_class_name(scan)}")
    has_subquery = "subquery" in scan.partitionFilters().mkString(" ").lower()
    _require(scan.dataFilters().isEmpty() and not has_subquery, "it has another filter")
    return scan


def _stored_names(plan: Java, scan: Java, columns: Sequence[str]) -> dict[str, str]:
    """The name in the files of each of the frame's columns, which may only have been renamed."""
    # Attributes are read as text, name#id, since a call into the JVM for each would be slow.
    names_by_id = {_id_of(text): text.rpartition("#")[0] for text in _texts(scan.output())}
    outputs = plan.projectList() if _class_name(plan) == "ProjectExec" else scan.output()
    stored = {}
    for index, text in enumerate(_texts(outputs)):
        column = columns[index]
        if _id_of(text) not in names_by_id:
            alias = outputs.apply(index)
            is_alias = _class_name(alias) == "Alias"
            is_rename = is_alias and _class_name(alias.child()) == "AttributeReference"
            _require(is_rename, f"{column!r} is computed")
            text = alias.child().toString()
        stored[column] = names_by_id[_id_of(text)]
    in_files = {column["name"] for column in json.loads(scan.relation().schema().json())["fields"]}
    _require(set(stored.values()) <= in_files, "it has a column of metadata")
    return stored


def _check_relation(relation: Java, settings: Mapping[str, str]) -> None:
    format = relation.fileFormat().getClass().getName()
    _require(format == f"{_DATASOURCES}parquet.ParquetFileFormat", "it is not plain Parquet")
    index = relation.location().getClass().getName()
    is_listed = index in (f"{_DATASOURCES}InMemoryFileIndex", f"{_DATASOURCES}CatalogFileIndex")
    _require(is_listed, "a log says which of its files count")
    for option in _texts(relation.options().keys()):
        _require(bool(_HONOURED_OPTIONS.fullmatch(option.lower())), f"it has the option {option}")
    for key in settings:
        changes_reading = key.startswith(("parquet.crypto", "parquet.encryption", "fs.file."))
        _require(not changes_reading, f"only Hadoop honours the setting {key}")


def _files(scan: Java, names: set[str], settings: Mapping[str, str]) -> Iterator[FilePart]:
    systems = {}
    for folder, constants in _partition_folders(scan, names):
        for text in _texts(folder.files()):
            status = _FILE_STATUS.match(text)
            if not status:
                raise ScanUnavailableError("its file system does not describe its files")
            scheme, authority, path = resolve_uri(status["uri"], settings)
            is_known = scheme in ("file", *S3_SCHEMES)
            _require(is_known, f"only Hadoop is known to read {scheme}:// right")
            if (scheme, authority) not in systems:
                systems[scheme, authority], _ = open_file_system(status["uri"], settings)
            size = int(status["size"])
            if size:
                yield data_file(systems[scheme, authority], authority + path, size, constants)


def _partition_folders(scan: Java, names: set[str]) -> Iterator[tuple[Java, dict[str, str | None]]]:
    """Each folder that the filters leave, with its values of the partition columns in `names`."""
    relation = scan.relation()
    wanted = [
        (index, column.name(), column.dataType(), column.dataType().typeName())
        for index, column in enumerate(relation.partitionSchema().fields())
        if column.name() in names
    ]
    folders = relation.location().listFiles(scan.partitionFilters(), scan.dataFilters()).iterator()
    while folders.hasNext():
        folder = folders.next()
        constants = {}
        for index, name, dtype, dtype_name in wanted:
            constants[name] = _partition_text(folder.values().get(index, dtype), dtype_name)
        yield folder, constants


def _partition_text(value: Java, dtype: str) -> str | None:
    """A partition's value, from Spark's inner form."""
    is_known = re.fullmatch(r"string|date|boolean|byte|short|integer|long|double|decimal.*", dtype)
    _require(bool(is_known), f"it is partitioned by a {dtype}")
    if value is None:
        return None
    return str(date(1970, 1, 1) + timedelta(days=value) if dtype == "date" else value)


def _check_types(fields: pa.Schema, file: FilePart) -> None:
    """Only Spark knows how it converts to another type, and how its calendars read."""
    try:
        with naming_corrupt(file, "Parquet"):
            schema = Parquet().schema(file)
    except (InputError, OSError):
        raise ScanUnavailableError(f"pyarrow cannot read {file.path}") from None
    in_file = {column.name.lower(): portable_type(column.type) for column in schema}
    for column in fields:
        if column.name in file.constants:
            continue
        dtype = column.type
        is_plain = is_number(dtype) or is_text(dtype) or is_packed(dtype)
        is_as_stored = in_file.get(column.name.lower(), dtype) == dtype
        has_default = "EXISTS_DEFAULT" in metadata_of(column)
        is_safe = is_plain and is_as_stored and not has_default
        _require(is_safe, f"Spark converts the column {column.name!r}")


def _texts(items: Java) -> list[str]:
    return [text for text in items.mkString("\0").split("\0") if text]


def _id_of(attribute: str) -> str:
    return attribute.rpartition("#")[2]


def _class_name(node: Java) -> str:
    return str(node.getClass().getSimpleName())


def _require(holds: bool, reason: str) -> None:
    if not holds:
        raise ScanUnavailableError(reason)
