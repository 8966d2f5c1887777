"""The files behind a scan in Spark's plan, and whether pyarrow reads them as Spark would.

Spark stays the authority: the files, the schema and the partitions' values are all its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from ldaspark.engine.spark.helper import ticket_sql
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.locating import Locate
from ldaspark.files.named import FileSystems
from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.columnar import naming_corrupt
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.types import is_number, is_packed, is_text, metadata_of, portable_type

Java = Any  # an object in the JVM
_READING_KEYS = ("EXISTS_DEFAULT", "parquet.field.id")  # in a column's metadata
_QUESTIONS_AT_ONCE = 16


def texts(items: Java) -> list[str]:
    """Of a Scala collection, in one call. A call for each of a thousand columns would be slow."""
    return [text for text in items.mkString("\0").split("\0") if text]


def class_name(node: Java) -> str:
    return str(node.getClass().getSimpleName())


def scan_needs(holds: bool, reason: str) -> None:
    """`reason` says why the direct scan cannot be used, if this does not hold."""
    if not holds:
        raise ScanUnavailableError(reason)


class NamedFile(NamedTuple):
    uri: str
    size: int | None  # if Spark tells it
    constants: Mapping[str, str | None]  # its values of partition columns


class OpenedFiles(NamedTuple):
    files: list[FilePart]
    systems: FileSystems


class Relation(ABC):
    """A table of Parquet files. Any other raises `ScanUnavailableError`."""

    format = Parquet()
    # Where a row lies, as `FeatureFiles` takes it. None if Spark does not number this table's rows.
    address: Mapping[str, str] | None = {
        "uri": "_metadata.file_path",
        "row": "_metadata.row_index",
        "size": "_metadata.file_size",
        "time": "unix_millis(_metadata.file_modification_time)",
    }
    address_columns: Sequence[str] = ("_metadata",)
    partition_filters: Sequence[str] = ()
    is_partitioned = False

    def __init__(self, runner: SparkRunner) -> None:
        self._runner = runner
        for key in runner.hadoop_settings:
            changes_reading = key.startswith(("parquet.crypto", "parquet.encryption", "fs.file."))
            scan_needs(not changes_reading, f"only Hadoop honours the setting {key}")

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, pa.Field]:
        """Those that pyarrow may read, by their names in lower case."""

    @property
    @abstractmethod
    def size(self) -> float:
        """In bytes, roughly."""

    @property
    @abstractmethod
    def has_whole_files(self) -> bool:
        """Whether the scan gives every row of its files."""

    def opened(self, columns: Sequence[pa.Field], most: int | None = None) -> OpenedFiles:
        """The files that the filters on partitions leave, if pyarrow is right for these columns.

        It has the file systems of all, but only the first `most` of the files.
        """
        named = [file for file in self._named({each.name for each in columns}) if file.size != 0]
        scan_needs(bool(named), "it has no files")
        default = self._runner.hadoop_settings.get("fs.defaultFS", "file:///")
        work = partial(_opened, named, most, default, self.format, columns)
        opened = self._runner.beside_files(work)
        if opened.systems.need_hadoop:
            ticket_sql(self._runner.spark)
        return opened

    @abstractmethod
    def _named(self, columns: Collection[str]) -> Sequence[NamedFile]:
        """With their values of those columns that are partitions."""


def _opened(
    named: Sequence[NamedFile],
    most: int | None,
    default: str,
    format: Parquet,
    columns: Sequence[pa.Field],
    locate: Locate,
) -> OpenedFiles:
    try:
        systems = FileSystems.of((file.uri for file in named), default, locate)
        files = _data_files(systems, named[:most])
        with naming_corrupt(files[0], format.title):
            schema = format.schema(files[0])
    except ScanUnavailableError:
        raise
    except (InputError, OSError):
        raise ScanUnavailableError(f"pyarrow cannot read {named[0].uri}") from None
    _check_types(columns, schema, files[0])
    return OpenedFiles(files, systems)


def _data_files(systems: FileSystems, named: Sequence[NamedFile]) -> list[FilePart]:
    """A store takes a while to tell each size that Spark has not."""
    with ThreadPoolExecutor(_QUESTIONS_AT_ONCE) as pool:
        return list(pool.map(partial(_data_file, systems), named))


def _data_file(systems: FileSystems, file: NamedFile) -> FilePart:
    place = systems.place_of(file.uri)
    assert place is not None
    size = file.size or place.system.get_file_info(place.path).size
    if not size:
        raise ScanUnavailableError(f"{file.uri} is empty or gone")
    return data_file(place.system, place.path, size, file.constants)


def _check_types(columns: Sequence[pa.Field], stored: pa.Schema, file: FilePart) -> None:
    """Only Spark knows how it converts to another type, and how its calendars read."""
    in_file = {column.name.lower(): portable_type(column.type) for column in stored}
    for column in columns:
        if column.name in file.constants:
            continue
        dtype = column.type
        is_plain = is_number(dtype) or is_text(dtype) or is_packed(dtype)
        is_as_stored = in_file.get(column.name.lower(), dtype) == dtype
        is_by_name_alone = metadata_of(column).keys().isdisjoint(_READING_KEYS)
        is_safe = is_plain and is_as_stored and is_by_name_alone
        scan_needs(is_safe, f"Spark converts the column {column.name!r}")
