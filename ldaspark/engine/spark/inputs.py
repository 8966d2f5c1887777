"""Opening a table: finding its files and format, and choosing the direct scan or Spark's reader."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any
from urllib.parse import unquote

from py4j.protocol import Py4JError
from pyarrow import fs
from pyspark.errors import AnalysisException, IllegalArgumentException, PySparkException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import TRANSIENT, explaining_failures, first_line
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.helper import ticket_sql
from ldaspark.engine.spark.runner import spark_setting
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.engine.spark.scans import with_session_settings
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError, ScanUnavailableError, counted, listing
from ldaspark.files.listing import list_places
from ldaspark.files.locating import locate_by_pyarrow
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.systems import glob_escaped, resolve_uri
from ldaspark.files.table_logs import TableFormatError
from ldaspark.tables.formats.delta import open_delta
from ldaspark.tables.formats.opening import (
    FORMATS,
    ReadOptions,
    detect_format,
    has_sought_column,
    open_source,
    unzipped,
)

log = logging.getLogger("ldaspark")

_TITLES = {"orc": "ORC", "json": "JSON"}
_SPARKS_TOO = ("parquet", "orc")  # Spark reads these formats just as we do
_ASKED = "--reader spark is given"


@dataclass(frozen=True)
class OpenedInput:
    table: Table
    places: Sequence[Place]  # where the files are, which no output may touch


def open_catalog_table(
    runtime: Runtime, name: str, reader: str, version: int | None
) -> OpenedInput:
    frame = _read_catalog_table(runtime.spark(), name, version)
    log.info("Input: the catalog table %s, %s", name, counted(len(frame.columns), "column"))
    table = FrameTable(frame, why_spark=_ASKED if reader == "spark" else None, version=version)
    return OpenedInput(table, _places(runtime, _folders_behind(frame)))


def open_table(
    runtime: Runtime, paths: Sequence[str], format: str | None, reader: str, options: ReadOptions
) -> OpenedInput:
    """`format` and `reader` are the flags' values."""
    table = _FileOpener(runtime, paths, format, reader, options).open()
    return OpenedInput(table, _places(runtime, paths))


@dataclass(frozen=True)
class _FileOpener:
    runtime: Runtime
    paths: Sequence[str]
    format: str | None
    reader: str
    options: ReadOptions

    def open(self) -> Table:
        try:
            places = [self.runtime.locate_for_reading(path) for path in self.paths]
            files = list_places(places)
        except TableFormatError as table:
            return self._open_logged(table)
        except ScanUnavailableError as error:
            raise InputError(f"The input cannot be read: {error.reason}.") from None
        if not files:
            raise InputError(f"The input {listing(place.path for place in places)} is empty.")
        return self._open_plain(files)

    def _open_logged(self, table: TableFormatError) -> Table:
        """A folder whose log says which files count."""
        place = self.runtime.locate_for_reading(self.paths[0])
        if len(self.paths) > 1 or place.path != table.table:
            raise InputError(
                f"{table.reason}, whose log says which files count, but the input is not just "
                "that folder.",
                "Give its path alone.",
            ) from None
        reason = table.reason
        if table.format == "sink":
            return self._open_plain(_committed_files(self.runtime, place, reason))
        if table.format == "delta" and self.reader != "spark" and not self.options.filename_label:
            try:
                if not self._has_delta_connector():
                    return self._open_delta()
            except ScanUnavailableError as refusal:
                reason = refusal.reason
        if not self.runtime.uses_spark:
            raise _needs_connector_error(reason, table.format) from None
        if table.format == "hudi":
            self._check_has_no_version()
        log.info("Input: %s, by its connector", table.reason)
        why_spark = _ASKED if self.reader == "spark" else None
        return self._as_frame(table.format, reason, why_spark)

    def _check_has_no_version(self) -> None:
        if self.options.table_version is not None:
            paths = listing(self.paths)
            raise InputError(
                f"--table-version is for a Delta table or an Iceberg one, which {paths} is not."
            )

    def _has_delta_connector(self) -> bool:
        """Then that says which rows are live, with Spark's own credentials."""
        if not self.runtime.uses_spark:
            return False
        extensions = spark_setting(self.runtime.spark(), "spark.sql.extensions", "")
        return "DeltaSparkSessionExtension" in extensions

    def _open_delta(self) -> Table:
        settings = self.runtime.hadoop_settings
        place = locate_by_pyarrow(self.paths[0], settings)
        source, version = open_delta(place, settings, self.options.table_version)
        table = ScanTable(source, self.runtime.runner, self.paths, version)
        files = counted(len(source.files), "file")
        log.info("Input: %s, a Delta table at version %d", files, version)
        return table

    def _open_plain(self, files: Sequence[FilePart]) -> Table:
        options = self.options
        self._check_has_no_version()
        files = unzipped(files, partial(has_sought_column, options, self._survey))
        format = self.format or detect_format(files[0])
        if format not in FORMATS:
            return self._by_spark(format, f"the input is {format}", files)
        if format in _SPARKS_TOO and self.reader == "spark":
            return self._by_spark(format, _ASKED, files)
        if self.runtime.uses_spark:
            options = with_session_settings(options, self.runtime.spark())
        try:
            if any(file.access == "hadoop" for file in files):
                ticket_sql(self.runtime.spark())
            source, description = open_source(format, files, options, self._survey)
        except ScanUnavailableError as error:
            if format not in (*_SPARKS_TOO, "json"):
                raise InputError(f"The input cannot be read: {error.reason}.") from None
            return self._by_spark(format, error.reason, files)
        table = ScanTable(source, self.runtime.runner, self.paths)
        member = f", its member {files[0].member!r}" if files[0].member else ""
        log.info("Input: %s%s, %s", counted(len(files), "file"), member, description)
        return table

    def _by_spark(self, format: str, reason: str, files: Sequence[FilePart]) -> Table:
        if self.reader == "direct":
            raise ScanUnavailableError(reason)
        self.runtime.spark(reason)
        log.info("Input: %s, by Spark's reader, as %s", _TITLES.get(format, format.title()), reason)
        return self._as_frame(format, reason, reason, files)

    def _as_frame(
        self, format: str, reason: str, why_spark: str | None, files: Sequence[FilePart] = ()
    ) -> Table:
        version = self.options.table_version
        frame = _read_files_by_spark(self.runtime, self.paths, format, reason, version)
        if format == "delta" and version is None:  # so that every pass reads the same rows
            version = _delta_version(frame)
            frame = _read_files_by_spark(self.runtime, self.paths, format, reason, version)
        if self.options.filename_label is not None:
            frame = _with_file_name_label(frame, files, self.options.filename_label)
        return FrameTable(frame, why_spark=why_spark, version=version)

    def _survey(self, *arguments: Any, **named: Any) -> Any:
        """The runner is asked for only now, since that settles where the job runs."""
        return self.runtime.runner.survey(*arguments, **named)


def _places(runtime: Runtime, paths: Sequence[str]) -> list[Place]:
    """Also of a path that cannot be opened, since only its name is compared."""
    places = []
    for path in paths:
        try:
            places.append(runtime.locate(path))
        except InputError:
            uri = resolve_uri(path, runtime.hadoop_settings)
            stand_in = fs.SubTreeFileSystem("/", fs.LocalFileSystem())
            places.append(Place(stand_in, uri.authority + uri.path, uri.scheme))
    return places


def _read_catalog_table(spark: SparkSession, name: str, version: int | None) -> DataFrame:
    try:
        frame = _reader_at(spark, version).table(name)
        _ = frame.columns  # so that a fault in a view shows now
    except (AnalysisException, IllegalArgumentException) as error:
        raise InputError(f"The table {name} cannot be read: {first_line(error)}") from None
    return frame


def _folders_behind(frame: DataFrame) -> list[str]:
    """Where a frame's tables lie. Iceberg's and Hive's name no files, so the plan is asked too."""
    partitions_and_name = r"(/[^/]*=[^/]*)*/[^/]*$"
    folders = {re.sub(partitions_and_name, "", unquote(file)) for file in frame.inputFiles()}
    ways_to_a_location = (
        lambda leaf: leaf.table().properties().get("location"),
        lambda leaf: leaf.catalogTable().get().storage().locationUri().get().toString(),
        lambda leaf: leaf.tableMeta().storage().locationUri().get().toString(),
    )
    leaves = frame._jdf.queryExecution().analyzed().collectLeaves()
    for index in range(leaves.size()):
        for location_of in ways_to_a_location:
            with suppress(Exception):  # each kind of relation has only one of these
                folders.add(unquote(location_of(leaves.apply(index))))
    return sorted(folders)


def _read_files_by_spark(
    runtime: Runtime, paths: Sequence[str], format: str, reason: str, version: int | None
) -> DataFrame:
    """`reason` says why the direct scan does not read them."""
    uris = []
    for place in map(runtime.locate, paths):  # a path that exists as written is no glob
        uris.append(glob_escaped(place.uri) if place.exists() else place.uri)
    try:
        with explaining_failures():
            return _load(runtime.spark(), format, uris, version)
    except InputError:
        raise
    except Exception as error:
        if "DATA_SOURCE_NOT_FOUND" in str(error):
            raise _needs_connector_error(reason, format) from None
        if isinstance(error, PySparkException) and not TRANSIENT.search(str(error)):
            raise InputError(
                f"{listing(paths)} cannot be read as {format}: {first_line(error)}"
            ) from None
        raise


def _delta_version(frame: DataFrame) -> int | None:
    try:
        scan = frame._jdf.queryExecution().sparkPlan().collectLeaves().head()
        return int(scan.relation().location().version())
    except Py4JError:  # another build of Delta
        return None


def _with_file_name_label(frame: DataFrame, files: Sequence[FilePart], label: str) -> DataFrame:
    if not files:
        raise InputError("A table's files are no classes: leave out --label-from-filename.")
    stems = {file.base_name: file.stem for file in files}
    stem_by_name = F.create_map(*map(F.lit, chain(*stems.items())))
    # Spark gives the name URL-encoded, but for a plus, which decoding would take for a space.
    encoded = F.replace(F.col("_metadata.file_name"), F.lit("+"), F.lit("%2B"))
    return frame.withColumn(label, stem_by_name[F.url_decode(encoded)])


def _committed_files(runtime: Runtime, sink: Place, reason: str) -> list[FilePart]:
    """The files of a streaming sink that its log has, as Spark reads it."""
    if glob_escaped(sink.path) != sink.path:  # Spark would take it for a glob, and skip the log
        raise InputError(f"{reason}, whose log Spark does not read under such a name.")
    logged = runtime.spark(reason).read.text(sink.uri).inputFiles()
    names = {unquote(path.rpartition("/")[2]) for path in logged}
    files = [file for file in list_places([sink], refuse_tables=False) if file.base_name in names]
    # An empty text file is not listed, but a Parquet file is never empty.
    lacks_some = len(files) < len(names) and any(file.name.endswith("parquet") for file in files)
    if not files or lacks_some:
        raise InputError(f"{reason}, and the files that its log has are not all there.")
    return files


def _needs_connector_error(reason: str | None, format: str) -> InputError:
    return InputError(
        f"{reason or 'It is a table'}, and reading it needs Spark's {format} connector: add it "
        "with spark-submit --packages or --jars.",
        "Its Parquet files alone may hold deleted rows.",
    )


def _reader_at(spark: SparkSession, version: int | None) -> DataFrameReader:
    return spark.read if version is None else spark.read.option("versionAsOf", version)


def _load(spark: SparkSession, format: str, uris: list[str], version: int | None) -> DataFrame:
    reader = _reader_at(spark, version).format(format)
    if format == "json":
        reader = reader.option("mode", "FAILFAST")
    paths = uris[0] if len(uris) == 1 else uris  # a table format takes no list
    try:
        return reader.load(paths)
    except AnalysisException as error:
        if "COLUMN_ALREADY_EXISTS" not in str(error):
            raise
    spark.conf.set("spark.sql.caseSensitive", "true")  # names differ only in case
    return reader.load(paths)
