"""Plain Parquet and Delta tables, which Spark reads by a `FileSourceScanExec`."""

import json
import re
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import cached_property

import pyarrow as pa

from ldaspark.engine.spark.direct.relations import (
    Java,
    NamedFile,
    Relation,
    class_name,
    scan_needs,
    texts,
)
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.spark.schemas import columns_of_json
from ldaspark.tables.formats.delta import delta_format

# Spark has applied these by the time that it names its files and its schema.
HONOURED_OPTIONS = re.compile(
    r"paths?|basepath|mergeschema|pathglobfilter|recursivefilelookup|modified(before|after)|"
    r"compression|serialization\.format|(version|timestamp)asof"
)
_DATASOURCES = "org.apache.spark.sql.execution.datasources."
_DELTA_FORMAT = "org.apache.spark.sql.delta.DeltaParquetFileFormat"
_FILE_STATUS = re.compile(
    r".*?\{path=(?P<uri>.*); isDirectory=false; length=(?P<size>\d+);", re.DOTALL
)


def file_source(scan: Java, runner: SparkRunner) -> Relation:
    format = scan.relation().fileFormat().getClass().getName()
    if format == _DELTA_FORMAT:
        return _Delta(scan, runner)
    scan_needs(format == f"{_DATASOURCES}parquet.ParquetFileFormat", "it is not plain Parquet")
    index = scan.relation().location().getClass().getName()
    is_listed = index in (f"{_DATASOURCES}InMemoryFileIndex", f"{_DATASOURCES}CatalogFileIndex")
    scan_needs(is_listed, "a log says which of its files count")
    return _FileSource(scan, runner)


class _FileSource(Relation):
    def __init__(self, scan: Java, runner: SparkRunner) -> None:
        super().__init__(runner)
        self._scan = scan
        self._relation = scan.relation()
        self.partition_filters = texts(scan.partitionFilters())
        self.is_partitioned = not self._relation.partitionSchema().isEmpty()
        for option in texts(self._relation.options().keys()):
            is_honoured = bool(HONOURED_OPTIONS.fullmatch(option.lower()))
            scan_needs(is_honoured, f"it has the option {option}")

    @cached_property
    def columns(self) -> dict[str, pa.Field]:
        """Unlike a frame's, they keep a table's default values."""
        return columns_of_json(self._relation.schema().json())

    @property
    def size(self) -> float:
        return int(self._relation.sizeInBytes())

    @property
    def has_whole_files(self) -> bool:
        """Spark has moved filters on partitions into the scan. Deleted rows are another filter."""
        return bool(self._scan.dataFilters().isEmpty())

    def _named(self, columns: Collection[str]) -> list[NamedFile]:
        has_subquery = "subquery" in " ".join(self.partition_filters).lower()
        scan_needs(not has_subquery, "a subquery chooses its partitions")
        files = []
        for folder, constants in self._partition_folders(columns):
            files += [NamedFile(*each, constants) for each in _uris_and_sizes(folder.files())]
        return files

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


class _Delta(_FileSource):
    def __init__(self, scan: Java, runner: SparkRunner) -> None:
        super().__init__(scan, runner)
        index = class_name(self._relation.location())
        scan_needs(index == "PreparedDeltaFileIndex", f"Delta lists its files by a {index}")
        format = self._relation.fileFormat()
        scan_needs(not format.isCDCRead(), "it is a change feed")
        schema = json.loads(format.referenceSchema().json())
        self.format = delta_format(format.columnMappingMode().name(), schema)
        self._own_names = {column["name"].lower() for column in schema["fields"]}
        has_numbers = "row_index" in format.metadataSchemaFields().toString()
        address = {"uri": "_metadata.file_path", "row": "_metadata.row_index"}
        self.address = address if has_numbers else None

    @cached_property
    def columns(self) -> dict[str, pa.Field]:
        """Without those that Delta's reader makes up."""
        return {name: each for name, each in super().columns.items() if name in self._own_names}


def _uris_and_sizes(statuses: Java) -> list[tuple[str, int]]:
    """Their texts come in one call, but those of some file systems are wrong, as viewfs's are."""

    def asked(index: int) -> tuple[str, int]:
        status = statuses.apply(index)
        return status.getPath().toString(), status.getLen()

    matches = [_FILE_STATUS.match(text) for text in texts(statuses)]
    read = [(match["uri"], int(match["size"])) for match in matches if match]
    if len(read) == len(matches) and (not read or read[0] == asked(0)):
        return read
    return [asked(index) for index in range(len(matches))]


def _partition_text(value: Java, dtype: str) -> str | None:
    """A partition's value, from Spark's inner form."""
    is_known = re.fullmatch(r"string|date|boolean|byte|short|integer|long|double|decimal.*", dtype)
    scan_needs(bool(is_known), f"it is partitioned by a {dtype}")
    if value is None:
        return None
    return str(date(1970, 1, 1) + timedelta(days=value) if dtype == "date" else value)
