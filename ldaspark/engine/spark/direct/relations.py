"""The files behind a scan in Spark's plan, and whether pyarrow reads them as Spark would.

Spark stays the authority: the files, the schema and the partitions' values are all its own.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql.types import StructType

from ldaspark.engine.spark.schemas import arrow_fields
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.places import locate_by_pyarrow
from ldaspark.files.systems import S3_SCHEMES, FileSystems, resolve_uri
from ldaspark.tables.formats.columnar import naming_corrupt
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.types import is_number, is_packed, is_text, metadata_of, portable_type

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


def texts(items: Java) -> list[str]:
    """Of a Scala collection, in one call. A call for each of a thousand columns would be slow."""
    return [text for text in items.mkString("\0").split("\0") if text]


def class_name(node: Java) -> str:
    return str(node.getClass().getSimpleName())


def scan_needs(holds: bool, reason: str) -> None:
    """`reason` says why the direct scan cannot be used, if this does not hold."""
    if not holds:
        raise ScanUnavailableError(reason)


class Relation:
    """The plain Parquet that a `FileSourceScanExec` reads."""

    def __init__(self, scan: Java, settings: Mapping[str, str]) -> None:
        self._scan = scan
        self._relation = scan.relation()
        self._settings = settings
        self.systems: FileSystems = {}  # of the files that have been listed
        self._check_is_plain()

    @cached_property
    def columns(self) -> dict[str, pa.Field]:
        """By their names in lower case. Unlike a frame's, they keep a table's default values."""
        schema = StructType.fromJson(json.loads(self._relation.schema().json()))
        return {column.name.lower(): column for column in arrow_fields(schema)}

    @cached_property
    def partition_filters(self) -> list[str]:
        return texts(self._scan.partitionFilters())

    @property
    def size(self) -> int:
        """In bytes, as Spark estimates it."""
        return int(self._relation.sizeInBytes())

    @property
    def is_partitioned(self) -> bool:
        return not self._relation.partitionSchema().isEmpty()

    @property
    def has_data_filters(self) -> bool:
        return not self._scan.dataFilters().isEmpty()

    def files(self, columns: Sequence[pa.Field]) -> list[FilePart]:
        """Those that the filters on partitions leave, if pyarrow is right for these columns."""
        has_subquery = "subquery" in " ".join(self.partition_filters).lower()
        scan_needs(not has_subquery, "a subquery chooses its partitions")
        files = []
        for folder, constants in self._partition_folders({column.name for column in columns}):
            files += [self._file(status, constants) for status in texts(folder.files())]
        files = [file for file in files if file.size]
        scan_needs(bool(files), "it has no files")
        _check_types(columns, files[0])
        return files

    def _check_is_plain(self) -> None:
        format = self._relation.fileFormat().getClass().getName()
        scan_needs(format == f"{_DATASOURCES}parquet.ParquetFileFormat", "it is not plain Parquet")
        index = self._relation.location().getClass().getName()
        is_listed = index in (f"{_DATASOURCES}InMemoryFileIndex", f"{_DATASOURCES}CatalogFileIndex")
        scan_needs(is_listed, "a log says which of its files count")
        for option in texts(self._relation.options().keys()):
            is_honoured = bool(_HONOURED_OPTIONS.fullmatch(option.lower()))
            scan_needs(is_honoured, f"it has the option {option}")
        for key in self._settings:
            changes_reading = key.startswith(("parquet.crypto", "parquet.encryption", "fs.file."))
            scan_needs(not changes_reading, f"only Hadoop honours the setting {key}")

    def _file(self, hadoop_status: str, constants: Mapping[str, str | None]) -> FilePart:
        status = _FILE_STATUS.match(hadoop_status)
        if not status:
            raise ScanUnavailableError("its file system does not describe its files")
        scheme, authority, path = resolve_uri(status["uri"], self._settings)
        is_known = scheme in ("file", *S3_SCHEMES)
        scan_needs(is_known, f"only Hadoop is known to read {scheme}:// right")
        if (scheme, authority) not in self.systems:
            self.systems[scheme, authority] = locate_by_pyarrow(
                status["uri"], self._settings
            ).system
        system = self.systems[scheme, authority]
        return data_file(system, authority + path, int(status["size"]), constants)

    def _partition_folders(
        self, names: Collection[str]
    ) -> Iterator[tuple[Java, dict[str, str | None]]]:
        """Each folder, with its values of the partition columns in `names`."""
        wanted = [
            (index, column.name(), column.dataType(), column.dataType().typeName())
            for index, column in enumerate(self._relation.partitionSchema().fields())
            if column.name() in names
        ]
        location = self._relation.location()
        listed = location.listFiles(self._scan.partitionFilters(), self._scan.dataFilters())
        folders = listed.iterator()
        while folders.hasNext():
            folder = folders.next()
            constants = {}
            for index, name, dtype, dtype_name in wanted:
                constants[name] = _partition_text(folder.values().get(index, dtype), dtype_name)
            yield folder, constants


def _partition_text(value: Java, dtype: str) -> str | None:
    """A partition's value, from Spark's inner form."""
    is_known = re.fullmatch(r"string|date|boolean|byte|short|integer|long|double|decimal.*", dtype)
    scan_needs(bool(is_known), f"it is partitioned by a {dtype}")
    if value is None:
        return None
    return str(date(1970, 1, 1) + timedelta(days=value) if dtype == "date" else value)


def _check_types(columns: Sequence[pa.Field], file: FilePart) -> None:
    """Only Spark knows how it converts to another type, and how its calendars read."""
    try:
        with naming_corrupt(file, "Parquet"):
            schema = Parquet().schema(file)
    except (InputError, OSError):
        raise ScanUnavailableError(f"pyarrow cannot read {file.path}") from None
    in_file = {column.name.lower(): portable_type(column.type) for column in schema}
    for column in columns:
        if column.name in file.constants:
            continue
        dtype = column.type
        is_plain = is_number(dtype) or is_text(dtype) or is_packed(dtype)
        is_as_stored = in_file.get(column.name.lower(), dtype) == dtype
        has_default = "EXISTS_DEFAULT" in metadata_of(column)
        is_safe = is_plain and is_as_stored and not has_default
        scan_needs(is_safe, f"Spark converts the column {column.name!r}")
