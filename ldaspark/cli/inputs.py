"""Opening a job's input: finding its files and format, and choosing the reader."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, product
from urllib.parse import unquote

from pyarrow import fs
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.cli.engine import Engine
from ldaspark.engine.spark.failures import TRANSIENT, explained
from ldaspark.engine.spark.frames import Frame
from ldaspark.engine.spark.runner import MOST_BROUGHT_BYTES
from ldaspark.engine.spark.scans import session_options
from ldaspark.engine.table import Scan, Table
from ldaspark.errors import InputError, ScanUnavailableError, counted, listing
from ldaspark.files.listing import list_places
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place, reach_directly
from ldaspark.files.systems import escaped, resolve
from ldaspark.files.table_logs import TableFormatError
from ldaspark.tables.delta import open_delta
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
    return Input(Frame(frame), "table", _places(engine, sorted(folders | _locations(frame))))


def open_files(
    engine: Engine, paths: Sequence[str], kind: str | None, reader: str, options: ReadOptions
) -> Input:
    return replace(_open_files(engine, paths, kind, reader, options), places=_places(engine, paths))


def _locations(frame: DataFrame) -> set[str]:
    """Of the catalog tables in a plan, which may name no files, as Iceberg's and Hive's do not."""
    leaves, found = frame._jdf.queryExecution().analyzed().collectLeaves(), set()
    ways = (
        lambda leaf: leaf.table().properties().get("location"),
        lambda leaf: leaf.catalogTable().get().storage().locationUri().get().toString(),
        lambda leaf: leaf.tableMeta().storage().locationUri().get().toString(),
    )
    for place, way in product(range(leaves.size()), ways):
        with suppress(Exception):  # each kind of relation has only one of these
            found.add(unquote(way(leaves.apply(place))))
    return found


def _places(engine: Engine, paths: Sequence[str]) -> list[Place]:
    """Also of a path that only one of pyarrow and Hadoop can open, or neither."""
    places = []
    for path in paths:
        try:
            places.append(engine.locate(path))
        except InputError:
            scheme, authority, rest = resolve(path, engine.settings)
            places.append(
                Place(fs.SubTreeFileSystem("/", fs.LocalFileSystem()), authority + rest, scheme)
            )
    return places


def _open_files(
    engine: Engine, paths: Sequence[str], kind: str | None, reader: str, options: ReadOptions
) -> Input:
    def by_spark(kind: str, reason: str | None, files: Sequence[FilePart] = ()) -> Input:
        if reader == "direct":
            raise ScanUnavailableError(reason)
        spark, why = engine.spark(reason or ""), f", as {reason}" if reason else ""
        log.info("Input: %s, by Spark's reader%s", _TITLES.get(kind, kind.title()), why)
        frame = _read_by_spark(engine, spark, paths, kind, reason)
        return Input(Frame(_with_file_names(frame, files, options.filename_label)), kind)

    try:
        files, obstacle = _list(engine, paths)
    except TableFormatError as error:
        place, *others = map(engine.reach, paths)
        if others or place.path != error.table:
            raise InputError(
                f"{error.reason}, whose log says which files count, but the input is not just that "
                "folder. Give its path alone."
            ) from None
        if error.format == "sink":
            files, obstacle = _committed(engine, place, error.reason)
        else:
            reason = error.reason
            if error.format == "delta" and reader != "spark" and not options.filename_label:
                try:
                    return _delta(engine, place, paths, options.table_version)
                except ScanUnavailableError as refusal:
                    reason = refusal.reason
            if not engine.uses_spark or options.table_version is not None:
                raise _needs_connector(reason, error.format) from None
            return by_spark(error.format, reason)
    if options.table_version is not None:
        raise InputError(f"--table-version is for a Delta table, which {listing(paths)} is not.")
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


def _delta(engine: Engine, place: Place, paths: Sequence[str], version: int | None) -> Input:
    source, version = open_delta(place, engine.settings, version)
    table = Scan(source, engine.runner, paths, version)
    log.info("Input: %s, a Delta table at version %d", counted(len(source.files), "file"), version)
    return Input(table, "delta")


def _committed(engine: Engine, place: Place, reason: str) -> tuple[list[FilePart], str | None]:
    """The files of a streaming sink that its log has, as Spark reads it."""
    if escaped(place.path) != place.path:  # Spark would take it for a glob, and pass over the log
        raise InputError(f"{reason}, whose log Spark does not read under such a name.")
    live = engine.spark(reason).read.text(place.uri).inputFiles()
    names = {unquote(path.rpartition("/")[2]) for path in live}
    files = [
        file
        for file in list_places([place], by_logs=False)
        if file.path.rpartition("/")[2] in names
    ]
    if not files or (
        len(files) < len(names) and any(file.name.endswith("parquet") for file in files)
    ):
        raise InputError(f"{reason}, and the files that its log has are not all there.")
    return files, reason if files[0].reach == "hadoop" else None


def _needs_connector(reason: str | None, kind: str) -> InputError:
    return InputError(
        f"{reason or 'It is a table'}, and reading it needs Spark's {kind} connector: add it with "
        "spark-submit --packages or --jars. Its Parquet files alone may hold deleted rows."
    )


def _list(engine: Engine, paths: Sequence[str]) -> tuple[list[FilePart], str | None]:
    """The files, and why pyarrow cannot open them, if so."""
    obstacle = None
    try:
        try:
            files = list_places(places := [reach_directly(path, engine.settings) for path in paths])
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
    engine: Engine, spark: SparkSession, paths: Sequence[str], kind: str, reason: str | None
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
            raise _needs_connector(reason, kind) from None
        if isinstance(error, PySparkException) and not TRANSIENT.search(str(error)):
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
