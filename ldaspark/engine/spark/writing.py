"""Writing scores with Spark's writer, which commits each task's file once."""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import explaining_failures
from ldaspark.engine.spark.schemas import differ_only_in_case
from ldaspark.files.places import Place
from ldaspark.tables.output import Lines, RowCounts, ScoreFiles

LINES = pa.schema({"line": pa.string(), "unscored": pa.int32()})  # null for a header


def as_lines(
    lines: Lines, single_file: bool, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """A step. Each part begins with the header, unless all parts become one file."""
    if lines.header and not single_file:
        yield pa.record_batch([[lines.header], [None]], schema=LINES)
    for batch in filter(len, batches):
        is_unscored = batch.columns[-1].is_null().cast(pa.int32())
        yield pa.record_batch([lines.of(batch), is_unscored], schema=LINES)


def write_frame(frame: DataFrame, names: Sequence[str], files: ScoreFiles) -> RowCounts:
    """The frame has the numbered columns of these `names` for Parquet, and otherwise `LINES`."""
    counts = Observation()
    if files.lines is None:
        frame = _counted_columns(frame, counts).toDF(*names)
    else:
        frame = _counted_lines(frame, counts)
        if files.single_file and files.lines.header:
            one_row = frame.sparkSession.range(1, numPartitions=1)
            frame = one_row.select(F.lit(files.lines.header)).union(frame)
    if differ_only_in_case(names):
        frame.sparkSession.conf.set("spark.sql.caseSensitive", "true")

    folder = files.place
    if files.single_file:
        frame = frame.coalesce(1)
        folder = files.place.parent / "parts"
    with explaining_failures():
        frame.write.format("text" if files.lines else "parquet").save(folder.uri)
    _rename_parts(folder, files)
    return RowCounts(counts.get["rows"], counts.get["unscored"])


def _counted_columns(frame: DataFrame, counts: Observation) -> DataFrame:
    rows = F.count(F.lit(1)).alias("rows")
    unscored = F.count_if(F.col(frame.columns[-1]).isNull()).alias("unscored")
    return frame.observe(counts, rows, unscored)


def _counted_lines(frame: DataFrame, counts: Observation) -> DataFrame:
    rows = F.count("unscored").alias("rows")
    unscored = F.coalesce(F.sum("unscored"), F.lit(0)).alias("unscored")
    return frame.observe(counts, rows, unscored).select("line")


def _rename_parts(folder: Place, files: ScoreFiles) -> None:
    """Spark calls all text .txt, and puts even a single file in a folder."""
    for part in folder.children():
        if not part.name.startswith("part-"):
            continue
        name = re.sub(r"\.txt\b", f".{files.format}", part.name)
        if files.single_file or name != part.name:
            (folder / f".{part.name}.crc").delete()
            part.move_to(files.place if files.single_file else folder / name)
