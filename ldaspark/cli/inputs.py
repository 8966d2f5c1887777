"""Opening a job's input: finding its files and format, and choosing the reader."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyarrow import fs

from ldaspark.cli.spark_inputs import (
    committed_files,
    folders_behind,
    needs_connector_error,
    read_catalog_table,
    read_files_by_spark,
    with_file_name_label,
)
from ldaspark.engine.spark.frames import FrameTable
from ldaspark.engine.spark.runner import MOST_BROUGHT_BYTES
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.engine.spark.scans import with_session_settings
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError, ScanUnavailableError, counted, listing
from ldaspark.files.listing import list_places
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place, locate_by_pyarrow
from ldaspark.files.systems import resolve_uri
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
    places: Sequence[Place] = ()  # where the files are, which no output may touch


def open_catalog_table(runtime: Runtime, name: str) -> OpenedInput:
    frame = read_catalog_table(runtime.spark(), name)
    log.info("Input: the catalog table %s, %s", name, counted(len(frame.columns), "column"))
    return OpenedInput(FrameTable(frame), _places(runtime, folders_behind(frame)))


def open_table(
    runtime: Runtime, paths: Sequence[str], format: str | None, reader: str, options: ReadOptions
) -> OpenedInput:
    """`format` and `reader` are the flags' values."""
    opened = _FileOpener(runtime, paths, format, reader, options).open()
    return replace(opened, places=_places(runtime, paths))


@dataclass(frozen=True)
class _FileOpener:
    """Throughout, an `obstacle` is why pyarrow cannot open the files, if it cannot."""

    runtime: Runtime
    paths: Sequence[str]
    format: str | None
    reader: str
    options: ReadOptions

    def open(self) -> OpenedInput:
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

    def _open_logged(self, table: TableFormatError) -> OpenedInput:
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
            files = committed_files(self.runtime, place, reason)
            return self._open_plain(files, reason if files[0].access == "hadoop" else None)
        if table.format == "delta" and self.reader != "spark" and not self.options.filename_label:
            try:
                return self._open_delta(place)
            except ScanUnavailableError as refusal:
                reason = refusal.reason
        if not self.runtime.uses_spark or self.options.table_version is not None:
            raise needs_connector_error(reason, table.format) from None
        return self._by_spark(table.format, reason)

    def _open_delta(self, place: Place) -> OpenedInput:
        source, version = open_delta(
            place, self.runtime.hadoop_settings, self.options.table_version
        )
        table = ScanTable(source, self.runtime.runner, self.paths, version)
        files = counted(len(source.files), "file")
        log.info("Input: %s, a Delta table at version %d", files, version)
        return OpenedInput(table)

    def _open_plain(self, files: Sequence[FilePart], obstacle: str | None) -> OpenedInput:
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
        return OpenedInput(table)

    def _needs_sparks_reader(
        self, format: str, files: Sequence[FilePart], obstacle: str | None
    ) -> bool:
        """Despite an obstacle we parse other formats, from whole files that Spark brings."""
        if format in ("parquet", "orc"):
            return bool(obstacle) or self.reader == "spark"
        is_too_large = format == "json" and max(file.size for file in files) >= MOST_BROUGHT_BYTES
        return bool(obstacle) and (is_too_large or self.reader == "direct")

    def _by_spark(
        self, format: str, reason: str | None, files: Sequence[FilePart] = ()
    ) -> OpenedInput:
        if self.reader == "direct":
            raise ScanUnavailableError(reason)
        self.runtime.spark(reason or "")
        why = f", as {reason}" if reason else ""
        log.info("Input: %s, by Spark's reader%s", _TITLES.get(format, format.title()), why)
        frame = read_files_by_spark(self.runtime, self.paths, format, reason)
        if self.options.filename_label is not None:
            frame = with_file_name_label(frame, files, self.options.filename_label)
        return OpenedInput(FrameTable(frame))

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
