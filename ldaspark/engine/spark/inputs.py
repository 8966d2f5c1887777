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

from pyarrow import fs
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import TRANSIENT, explaining_failures
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.runner import MOST_BROUGHT_BYTES
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.engine.spark.scans import with_session_settings
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError, ScanUnavailableError, counted, listing
from ldaspark.files.listing import list_places
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place, locate_by_pyarrow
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


@dataclass(frozen=True)
class OpenedInput:
    table: Table
    places: Sequence[Place]  # where the files are, which no output may touch


def open_catalog_table(runtime: Runtime, name: str) -> OpenedInput:
    frame = _read_catalog_table(runtime.spark(), name)
    log.info("Input: the catalog table %s, %s", name, counted(len(frame.columns), "column"))
    return OpenedInput(FrameTable(frame), _places(runtime, _folders_behind(frame)))


def open_table(
    runtime: Runtime, paths: Sequence[str], format: str | None, reader: str, options: ReadOptions
) -> OpenedInput:
    """`format` and `reader` are the flags' values."""
    table = _FileOpener(runtime, paths, format, reader, options).open()
    return OpenedInput(table, _places(runtime, paths))


@dataclass(frozen=True)
class _FileOpener:
    """Throughout, an `obstacle` is why pyarrow cannot open the files, if it cannot."""

    runtime: Runtime
    paths: Sequence[str]
    format: str | None
    reader: str
    options: ReadOptions

    def open(self) -> Table:
        try:
            files, obstacle = self._list()
        except TableFormatError as table:
            return self._open_logged(table)
        except ScanUnavailableError as error:
            raise InputError(f"The input cannot be read: {error.reason}.") from None
        return self._open_plain(files, obstacle)

    def _list(self) -> tuple[list[FilePart], str | None]:
        obstacle = None
        try:
            places = [locate_by_pyarrow(path, self.runtime.hadoop_settings) for path in self.paths]
            files = list_places(places)
        except ScanUnavailableError as error:
            if isinstance(error, TableFormatError) or not self.runtime.uses_spark:
                raise
            obstacle = error.reason
            places = [self.runtime.locate(path) for path in self.paths]
            files = list_places(places)
        if not files:
            raise InputError(f"The input {listing(place.path for place in places)} is empty.")
        return files, obstacle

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
            files = _committed_files(self.runtime, place, reason)
            return self._open_plain(files, reason if files[0].access == "hadoop" else None)
        if table.format == "delta" and self.reader != "spark" and not self.options.filename_label:
            try:
                return self._open_delta(place)
            except ScanUnavailableError as refusal:
                reason = refusal.reason
        if not self.runtime.uses_spark or self.options.table_version is not None:
            raise _needs_connector_error(reason, table.format) from None
        return self._by_spark(table.format, reason)

    def _open_delta(self, place: Place) -> Table:
        source, version = open_delta(
            place, self.runtime.hadoop_settings, self.options.table_version
        )
        table = ScanTable(source, self.runtime.runner, self.paths, version)
        files = counted(len(source.files), "file")
        log.info("Input: %s, a Delta table at version %d", files, version)
        return table

    def _open_plain(self, files: Sequence[FilePart], obstacle: str | None) -> Table:
        options = self.options
        if options.table_version is not None:
            paths = listing(self.paths)
            raise InputError(f"--table-version is for a Delta table, which {paths} is not.")
        files = unzipped(files, partial(has_sought_column, options, self._survey))
        format = self.format or detect_format(files[0])
        if format not in FORMATS:
            return self._by_spark(format, f"the input is {format}", files)
        if self._needs_sparks_reader(format, files, obstacle):
            return self._by_spark(format, obstacle, files)
        if self.runtime.uses_spark:
            options = with_session_settings(options, self.runtime.spark())
        try:
            source, description = open_source(format, files, options, self._survey)
        except ScanUnavailableError as error:
            return self._by_spark(format, error.reason, files)
        table = ScanTable(source, self.runtime.runner, self.paths)
        member = f", its member {files[0].member!r}" if files[0].member else ""
        log.info("Input: %s%s, %s", counted(len(files), "file"), member, description)
        return table

    def _needs_sparks_reader(
        self, format: str, files: Sequence[FilePart], obstacle: str | None
    ) -> bool:
        """Despite an obstacle we parse other formats, from whole files that Spark brings."""
        if format in ("parquet", "orc"):
            return bool(obstacle) or self.reader == "spark"
        is_too_large = format == "json" and max(file.size for file in files) >= MOST_BROUGHT_BYTES
        return bool(obstacle) and (is_too_large or self.reader == "direct")

    def _by_spark(self, format: str, reason: str | None, files: Sequence[FilePart] = ()) -> Table:
        if self.reader == "direct":
            raise ScanUnavailableError(reason)
        self.runtime.spark(reason or "")
        why = f", as {reason}" if reason else ""
        log.info("Input: %s, by Spark's reader%s", _TITLES.get(format, format.title()), why)
        frame = _read_files_by_spark(self.runtime, self.paths, format, reason)
        if self.options.filename_label is not None:
            frame = _with_file_name_label(frame, files, self.options.filename_label)
        return FrameTable(frame)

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


def _read_catalog_table(spark: SparkSession, name: str) -> DataFrame:
    try:
        frame = spark.table(name)
        _ = frame.columns  # so that a fault in a view shows now
    except AnalysisException as error:
        raise InputError(f"The table {name} cannot be read: {_first_line(error)}") from None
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
    runtime: Runtime, paths: Sequence[str], format: str, reason: str | None
) -> DataFrame:
    """`reason` says why the direct scan does not read them."""
    uris = []
    for place in map(runtime.locate, paths):  # a path that exists as written is no glob
        uris.append(glob_escaped(place.uri) if place.exists() else place.uri)
    try:
        with explaining_failures():
            return _load(runtime.spark(), format, uris)
    except InputError:
        raise
    except Exception as error:
        if "DATA_SOURCE_NOT_FOUND" in str(error):
            raise _needs_connector_error(reason, format) from None
        if isinstance(error, PySparkException) and not TRANSIENT.search(str(error)):
            raise InputError(
                f"{listing(paths)} cannot be read as {format}: {_first_line(error)}"
            ) from None
        raise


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


def _load(spark: SparkSession, format: str, uris: list[str]) -> DataFrame:
    # The direct scan does not honour this option, so it also leaves such a frame to Spark.
    reader = spark.read.format(format).option("mode", "FAILFAST")
    paths = uris[0] if len(uris) == 1 else uris  # a table format takes no list
    try:
        return reader.load(paths)
    except AnalysisException as error:
        if "COLUMN_ALREADY_EXISTS" not in str(error):
            raise
    spark.conf.set("spark.sql.caseSensitive", "true")  # names differ only in case
    return reader.load(paths)


def _first_line(error: Exception) -> str:
    for line in str(error).splitlines():
        if "An error occurred while calling" not in line:
            return re.sub(r"\s*SQLSTATE.*", "", line)[:300]
    return type(error).__name__
