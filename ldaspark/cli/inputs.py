"""Opening a user's input: finding its files and format, and choosing the reader."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from urllib.parse import unquote

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.failures import explained
from ldaspark.engine.runtime import hadoop_setting
from ldaspark.engine.scans import scan_parquet
from ldaspark.engine.tables import Table
from ldaspark.errors import InputError, counted, listing
from ldaspark.files.listing import (
    ScanUnavailableError,
    TableFormatError,
    list_files,
    open_file_system,
)
from ldaspark.files.places import Place, locate
from ldaspark.tables.json_records import has_a_record_a_line, malformed
from ldaspark.tables.parquet import Span
from ldaspark.tables.text.delimited import detect
from ldaspark.tables.text.libsvm import looks_like_libsvm
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.source import DelimitedSource, LibsvmSource, TextFiles
from ldaspark.tables.text.streams import read_head

log = logging.getLogger("ldaspark")

FORMATS = ("parquet", "orc", "json", "csv", "libsvm", "delta", "iceberg", "hudi")
_TITLES = {"parquet": "Parquet", "orc": "ORC", "json": "JSON"}


@dataclass(frozen=True)
class InputOptions:
    format: str | None = None
    reader: str = "auto"  # for Parquet: "direct", "spark" or whichever is right
    filename_label: str | None = None  # a column to fill with each file's name
    text: TextOptions = field(default_factory=TextOptions)
    slots: Sequence[str] = ()  # the names of a fitted model's vector elements


@dataclass(frozen=True)
class Input:
    table: Table
    format: str
    reader: str
    places: Sequence[Place] = ()  # where the files are, which no output may touch


def open_table(spark: SparkSession, name: str) -> Input:
    try:
        frame = spark.table(name)
        log.info("Input: the catalog table %s, %s", name, counted(len(frame.columns), "column"))
    except AnalysisException as error:
        raise InputError(f"The table {name} cannot be read: {_first_line(error)}") from None
    folders = {re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", unquote(file)) for file in frame.inputFiles()}
    return Input(frame, "table", "spark", [locate(folder, spark) for folder in sorted(folders)])


def open_files(spark: SparkSession, paths: Sequence[str], options: InputOptions) -> Input:
    source, places = _open_files(spark, paths, options), []
    for path in paths:
        with suppress(InputError):  # where only pyarrow can reach, Spark writes no output
            places.append(locate(path, spark))
    return replace(source, places=places)


def _open_files(spark: SparkSession, paths: Sequence[str], options: InputOptions) -> Input:
    try:
        spans, obstacle = _list(spark, paths)
    except TableFormatError as error:
        if options.reader == "direct":
            raise
        return _by_spark(spark, paths, options.format or error.format, options, error.reason)
    files = TextFiles(spark, spans, obstacle is None, options.filename_label)
    kind = options.format or _detect_format(files, options.text)
    if options.reader == "direct" and (obstacle or kind not in ("parquet", "csv", "libsvm")):
        raise ScanUnavailableError(obstacle or f"the input is {kind}")

    how_many = counted(len(spans), "file")
    if kind == "csv":
        detected = detect(files.files, options.text)
        log.info("Input: %s, %s", how_many, detected.description)
        return Input(DelimitedSource(spark, paths, files, detected), kind, "direct")
    if kind == "libsvm":
        if options.filename_label:
            raise InputError("LIBSVM files have their own labels: leave out --label-from-filename.")
        source = LibsvmSource.open(paths, files, options.text, options.slots)
        log.info("Input: %s, LIBSVM with indices from %d", how_many, source.indexed.start)
        return Input(source, kind, "direct")
    if kind == "parquet" and options.reader != "spark" and not obstacle:
        try:
            if options.filename_label:
                raise ScanUnavailableError("the label comes from the files' names")
            scan = scan_parquet(spark, *paths)
            log.info("Input: %s, Parquet, by the direct scan", how_many)
            return Input(scan, kind, "direct")
        except ScanUnavailableError as error:
            if options.reader == "direct":
                raise
            obstacle = error.reason
    whole = kind == "json" and not has_a_record_a_line(files.files[0])
    return _by_spark(spark, paths, kind, options, obstacle if kind == "parquet" else None, whole)


def _list(spark: SparkSession, paths: Sequence[str]) -> tuple[list[Span], str | None]:
    """The files, and why executors cannot open them with pyarrow, if so."""
    try:
        places = [Place(*open_file_system(path, partial(hadoop_setting, spark))) for path in paths]
        return _spans(places), None
    except TableFormatError:
        raise
    except ScanUnavailableError as error:
        try:
            return _spans([locate(path, spark) for path in paths]), error.reason
        except TableFormatError:
            raise
        except ScanUnavailableError as second:
            raise InputError(f"The input cannot be read: {second.reason}.") from None


def _spans(places: Sequence[Place]) -> list[Span]:
    spans = [
        Span(place.system, file)
        for place in places
        for file in list_files(place.system, place.path)
    ]
    paths = [span.file.path for span in spans]
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        raise InputError(f"The input has {twice} twice, so its rows would count double.")
    if not (spans := [span for span in spans if span.file.size]):
        raise InputError(f"The input {listing(place.path for place in places)} is empty.")
    return spans


def _detect_format(files: TextFiles, options: TextOptions) -> str:
    first = files.files[0]
    with first.open() as stream:
        magic = stream.read(4)
    name = re.sub(r"\.(gz|bz2|zst)$", "", first.path.lower())
    if magic == b"PAR1" or name.endswith(".parquet"):
        return "parquet"
    if (magic[:3] == b"ORC" and not magic[3:].isalpha()) or name.endswith(".orc"):
        return "orc"
    if name.endswith((".json", ".jsonl", ".ndjson")):
        return "json"
    text = read_head(first, options).text
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        return "json"
    return "libsvm" if looks_like_libsvm(text) else "csv"


def _by_spark(
    spark: SparkSession,
    paths: Sequence[str],
    kind: str,
    options: InputOptions,
    reason: str | None,
    whole_documents: bool = False,
) -> Input:
    title, why = _TITLES.get(kind, kind.title()), f", as {reason}" if reason else ""
    log.info("Input: %s, by Spark's reader%s", title, why)
    reader = spark.read.format(kind)
    if kind == "json":
        reader = reader.options(mode="FAILFAST", multiLine=whole_documents)
    try:
        with explained():
            frame = _load(spark, partial(reader.load, paths[0] if len(paths) == 1 else list(paths)))
    except InputError:
        raise
    except Exception as error:
        if "DATA_SOURCE_NOT_FOUND" in str(error):
            raise InputError(
                f"Reading {listing(paths)} needs Spark's {kind} connector: add it with --packages "
                "or --jars. Its Parquet files alone may hold deleted rows."
            ) from None
        if "MALFORMED_RECORD" in str(error):
            raise malformed(reader, paths, error) from None
        if isinstance(error, PySparkException):
            raise InputError(
                f"{listing(paths)} cannot be read as {kind}: {_first_line(error)}"
            ) from None
        raise
    if options.filename_label:
        stem = r"^(.+?)(\.[^.]*)?(\.gz|\.bz2|\.zst)?$"
        name = F.url_decode(F.replace(F.col("_metadata.file_name"), F.lit("+"), F.lit("%2B")))
        frame = frame.withColumn(options.filename_label, F.regexp_extract(name, stem, 1))
    return Input(frame, kind, "spark")


def _load(spark: SparkSession, load: "partial[DataFrame]") -> DataFrame:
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
