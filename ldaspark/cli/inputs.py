"""Opening a job's input: finding its files and format, and choosing the reader."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from urllib.parse import unquote

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.cli.engine import Engine
from ldaspark.engine.failures import explained
from ldaspark.engine.frames import Frame
from ldaspark.engine.scans import session_options
from ldaspark.engine.spark import MOST_BROUGHT_BYTES
from ldaspark.engine.tables import Scan, Table
from ldaspark.errors import InputError, ScanUnavailableError, counted, listing
from ldaspark.files.listing import TableFormatError, list_places
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.systems import escaped
from ldaspark.tables.formats import FORMATS, ReadOptions, detect_format, open_source, unzipped

log = logging.getLogger("ldaspark")

_TITLES = {"orc": "ORC", "json": "JSON"}


@dataclass(frozen=True)
class Input:
    table: Table
    format: str
    places: Sequence[Place] = ()  # where the files are, which no output may touch

    @property
    def reader(self) -> str:
        return "spark" if isinstance(self.table, Frame) else "direct"


def open_table(engine: Engine, name: str) -> Input:
    try:
        frame = engine.spark().table(name)
        log.info("Input: the catalog table %s, %s", name, counted(len(frame.columns), "column"))
    except AnalysisException as error:
        raise InputError(f"The table {name} cannot be read: {_first_line(error)}") from None
    folders = {re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", unquote(file)) for file in frame.inputFiles()}
    return Input(Frame(frame), "table", [engine.locate(folder) for folder in sorted(folders)])


def open_files(
    engine: Engine, paths: Sequence[str], kind: str | None, reader: str, options: ReadOptions
) -> Input:
    source, places = _open_files(engine, paths, kind, reader, options), []
    for path in paths:
        with suppress(InputError):  # where only pyarrow can reach, Spark writes no output
            places.append(engine.locate(path))
    return replace(source, places=places)


def _open_files(
    engine: Engine, paths: Sequence[str], kind: str | None, reader: str, options: ReadOptions
) -> Input:
    def by_spark(kind: str, reason: str | None, files: Sequence[FilePart] = ()) -> Input:
        if reader == "direct":
            raise ScanUnavailableError(reason)
        spark, why = engine.spark(reason or ""), f", as {reason}" if reason else ""
        log.info("Input: %s, by Spark's reader%s", _TITLES.get(kind, kind.title()), why)
        frame = _read_by_spark(engine, spark, paths, kind)
        return Input(Frame(_with_file_names(frame, files, options.filename_label)), kind)

    try:
        files, obstacle = _list(engine, paths)
    except TableFormatError as error:
        return by_spark(kind or error.format, error.reason)
    files = unzipped(files)
    kind = kind or detect_format(files[0])
    if kind not in FORMATS:
        return by_spark(kind, f"the input is {kind}", files)
    is_huge = kind == "json" and max(file.size for file in files) >= MOST_BROUGHT_BYTES
    if (kind in ("parquet", "orc") and (obstacle or reader == "spark")) or (
        obstacle and (is_huge or reader == "direct")
    ):
        return by_spark(kind, obstacle, files)
    if engine.uses_spark:
        own = session_options(engine.spark())
        options = replace(options, merge_schemas=own.merge_schemas, infer_folders=own.infer_folders)
    try:
        source, found = open_source(
            kind, files, options, lambda *pass_: engine.runner.survey(*pass_)
        )
    except ScanUnavailableError as error:
        return by_spark(kind, error.reason, files)
    table = Scan(source, engine.runner, paths)
    log.info("Input: %s, %s", counted(len(files), "file"), found)
    return Input(table, kind)


def _list(engine: Engine, paths: Sequence[str]) -> tuple[list[FilePart], str | None]:
    """The files, and why pyarrow cannot open them, if so."""
    obstacle = None
    try:
        try:
            files = list_places(places := [engine.open_direct(path) for path in paths])
        except ScanUnavailableError as error:
            if isinstance(error, TableFormatError) or not engine.uses_spark:
                raise
            obstacle, files = error.reason, list_places(places := list(map(engine.locate, paths)))
    except TableFormatError:
        raise
    except ScanUnavailableError as error:
        raise InputError(f"The input cannot be read: {error.reason}.") from None
    if not files:
        raise InputError(f"The input {listing(place.path for place in places)} is empty.")
    return files, obstacle


def _read_by_spark(
    engine: Engine, spark: SparkSession, paths: Sequence[str], kind: str
) -> DataFrame:
    reader, uris = spark.read.format(kind).option("mode", "FAILFAST"), []
    for place in map(engine.locate, paths):  # a path that exists as written is no glob
        uris.append(escaped(place.uri) if place.exists() else place.uri)
    try:
        with explained():
            return _load(spark, lambda: reader.load(uris[0] if len(uris) == 1 else uris))
    except InputError:
        raise
    except Exception as error:
        if "DATA_SOURCE_NOT_FOUND" in str(error):
            raise InputError(
                f"Reading {listing(paths)} needs Spark's {kind} connector: add it with --packages "
                "or --jars. Its Parquet files alone may hold deleted rows."
            ) from None
        if isinstance(error, PySparkException):
            raise InputError(
                f"{listing(paths)} cannot be read as {kind}: {_first_line(error)}"
            ) from None
        raise


def _with_file_names(frame: DataFrame, files: Sequence[FilePart], label: str | None) -> DataFrame:
    if label is None:
        return frame
    if not files:
        raise InputError("A table's files are no classes: leave out --label-from-filename.")
    stems = {file.path.rpartition("/")[2]: file.stem for file in files}
    name = F.url_decode(F.replace(F.col("_metadata.file_name"), F.lit("+"), F.lit("%2B")))
    return frame.withColumn(label, F.create_map(*map(F.lit, chain(*stems.items())))[name])


def _load(spark: SparkSession, load: Callable[[], DataFrame]) -> DataFrame:
    try:
        return load()
    except AnalysisException as error:
        if "COLUMN_ALREADY_EXISTS" not in str(error):
            raise
    spark.conf.set("spark.sql.caseSensitive", "true")  # names differ only in case
    return load()


def _first_line(error: Exception) -> str:
    lines = [
        line for line in str(error).splitlines() if "An error occurred while calling" not in line
    ]
    return re.sub(r"\s*SQLSTATE.*", "", lines[0])[:300] if lines else type(error).__name__
