"""A job's input by Spark's own reader: catalog tables, and files that pyarrow must not read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from urllib.parse import unquote

from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import TRANSIENT, explaining_failures
from ldaspark.engine.spark.runtime import Runtime
from ldaspark.errors import InputError, listing
from ldaspark.files.listing import list_places
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.systems import glob_escaped


def read_catalog_table(spark: SparkSession, name: str) -> DataFrame:
    try:
        frame = spark.table(name)
        _ = frame.columns  # so that a fault in a view shows now
    except AnalysisException as error:
        raise InputError(f"The table {name} cannot be read: {_first_line(error)}") from None
    return frame


def folders_behind(frame: DataFrame) -> list[str]:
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


def read_files_by_spark(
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
            raise needs_connector_error(reason, format) from None
        if isinstance(error, PySparkException) and not TRANSIENT.search(str(error)):
            raise InputError(
                f"{listing(paths)} cannot be read as {format}: {_first_line(error)}"
            ) from None
        raise


def with_file_name_label(frame: DataFrame, files: Sequence[FilePart], label: str) -> DataFrame:
    if not files:
        raise InputError("A table's files are no classes: leave out --label-from-filename.")
    stems = {file.base_name: file.stem for file in files}
    stem_by_name = F.create_map(*map(F.lit, chain(*stems.items())))
    # Spark gives the name URL-encoded, but for a plus, which decoding would take for a space.
    encoded = F.replace(F.col("_metadata.file_name"), F.lit("+"), F.lit("%2B"))
    return frame.withColumn(label, stem_by_name[F.url_decode(encoded)])


def committed_files(runtime: Runtime, sink: Place, reason: str) -> list[FilePart]:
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


def needs_connector_error(reason: str | None, format: str) -> InputError:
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
