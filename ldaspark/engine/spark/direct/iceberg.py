"""Iceberg tables, which Spark reads by a `BatchScanExec`.

A file's columns go by field id. One that a file lacks is null, unless it is a partition, has a
default or has a mapped name; Spark reads all those.
"""

import json
from collections.abc import Collection, Iterator
from functools import cached_property

import pyarrow as pa

from ldaspark.engine.spark.direct.relations import Java, NamedFile, Relation, scan_needs, texts
from ldaspark.engine.spark.runner import SparkRunner
from ldaspark.engine.spark.schemas import columns_of_json
from ldaspark.files.systems import split_scheme
from ldaspark.tables.formats.parquet import RenamedParquet

_ICEBERG = "org.apache.iceberg."
_OWN_CLIENTS = ("s3", "s3a", "s3n", "gs", "abfs", "abfss", "wasb", "wasbs")  # of a ResolvingFileIO
_FIRST_METADATA_ID = 2**31 - 201  # of columns such as _pos, which no file has


class Iceberg(Relation):
    address = {"path": "_file", "row": "_pos"}
    address_columns = ("_file", "_pos")

    def __init__(self, scan: Java, runner: SparkRunner) -> None:
        super().__init__(runner)
        kind = scan.scan().getClass().getName()
        scan_needs(kind == f"{_ICEBERG}spark.source.SparkBatchQueryScan", f"it is read by a {kind}")
        self._scan = scan
        self._table = scan.table().table()
        scan_needs(self._table.getClass().getName() == f"{_ICEBERG}BaseTable", "it is metadata")
        has_mapping = self._table.properties().containsKey("schema.name-mapping.default")
        scan_needs(not has_mapping, "some of its files were added without field ids")
        scan_needs(scan.runtimeFilters().isEmpty(), "a subquery chooses its partitions")
        self._tasks = list(self._read_tasks())
        scan_needs(bool(self._tasks), "it has no files")
        self._names = self._stored_names()
        self.format = RenamedParquet(self._names, by_id=True)

    @cached_property
    def columns(self) -> dict[str, pa.Field]:
        stored = set(self._names.values())
        columns = columns_of_json(self._scan.scan().readSchema().json())
        return {name: column for name, column in columns.items() if column.name in stored}

    @property
    def size(self) -> float:
        return sum(file.size or 0 for file in self._files)

    @property
    def has_whole_files(self) -> bool:
        """Any filter that its partitions do not settle is a step of the plan too."""
        splits = {(task.file().path(), task.start()) for task in self._tasks}
        has_repeats = len(splits) < len(self._tasks)  # a file may have been appended twice
        return not has_repeats and all(task.deletes().isEmpty() for task in self._tasks)

    def _named(self, columns: Collection[str]) -> list[NamedFile]:
        return self._files

    @cached_property
    def _files(self) -> list[NamedFile]:
        """Each once, though Iceberg has split it among tasks."""
        by_path = {task.file().path(): task.file() for task in self._tasks}
        self._check_is_read_by_hadoop(by_path)
        files = []
        for path, file in by_path.items():
            scan_needs(file.format().name() == "PARQUET", "not all of its files are Parquet")
            scan_needs(file.keyMetadata() is None, "it is encrypted")
            files.append(NamedFile(path, file.fileSizeInBytes(), {}))
        return files

    def _read_tasks(self) -> Iterator[Java]:
        partitions = self._scan.inputPartitions().iterator()
        while partitions.hasNext():
            yield from partitions.next().taskGroup().tasks().toArray()

    def _stored_names(self) -> dict[str, str]:
        """By field id, as of the snapshot that is read."""
        partition = self._scan.inputPartitions().head()
        has_projection = "projection" in dir(partition)
        schema = partition.projection() if has_projection else partition.expectedSchema()
        parser = self._runner.spark.sparkContext._jvm.org.apache.iceberg.SchemaParser  # type: ignore[union-attr]
        # As arrays, since py4j ends a loop over a collection with an exception, which is slow.
        specs = [entry.getValue() for entry in self._table.specs().entrySet().toArray()]
        partitions = {source for spec in specs for source in spec.identitySourceIds().toArray()}
        return {
            str(column["id"]): column["name"]
            for column in json.loads(parser.toJson(schema))["fields"]
            if column["id"] < _FIRST_METADATA_ID
            and column["id"] not in partitions
            and "initial-default" not in column
        }

    def _check_is_read_by_hadoop(self, paths: Collection[str]) -> None:
        """Iceberg's own clients, and a catalog's own settings, may have other credentials."""
        io = self._table.io().getClass().getName().removeprefix(_ICEBERG)
        has_own_client = any(split_scheme(path)[0] in _OWN_CLIENTS for path in paths)
        is_hadoop = io == "hadoop.HadoopFileIO" or (
            io == "io.ResolvingFileIO" and not has_own_client
        )
        scan_needs(is_hadoop, f"Iceberg opens its files by its own {io}")
        for key in texts(self._runner.spark._jsparkSession.conf().getAll().keys()):
            is_catalogs_own = key.startswith("spark.sql.catalog.") and ".hadoop." in key
            scan_needs(not is_catalogs_own, f"only Iceberg honours the setting {key}")
