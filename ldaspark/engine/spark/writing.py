"""Writing scores with Spark's writer, which commits each task's file once."""

import re
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import explaining_failures
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.spark.schemas import differ_only_in_case, numbered_schema, spark_schema
from ldaspark.engine.transform import ScoredBatches
from ldaspark.engine.writing import RowCounts, ScoreFiles
from ldaspark.files.places import Place
from ldaspark.tables.output import Lines

_LINES = pa.schema({"line": pa.string(), "unscored": pa.int32()})  # null for a header


def write_by_spark(scored: ScoredBatches, files: ScoreFiles, purpose: str) -> RowCounts:
    assert isinstance(scored.batches, SparkPartitions)
    runner = scored.batches.runner
    counts = Observation()
    if files.lines is None:
        frame = _columns_to_write(scored.batches, scored.fields, counts)
    else:
        frame = _lines_to_write(scored.batches, files.lines, files.single_file, counts)
    if differ_only_in_case(scored.fields.names):
        runner.spark.conf.set("spark.sql.caseSensitive", "true")

    folder = files.place
    if files.single_file:
        frame = frame.coalesce(1)
        folder = files.place.parent / "parts"
    with explaining_failures(), runner.described(purpose):
        frame.write.format("text" if files.lines else "parquet").save(folder.uri)
    _rename_parts(folder, files)
    return RowCounts(counts.get["rows"], counts.get["unscored"])


def _columns_to_write(
    batches: SparkPartitions, fields: pa.Schema, counts: Observation
) -> DataFrame:
    frame = batches.to_frame(numbered_schema(fields))
    rows = F.count(F.lit(1)).alias("rows")
    unscored = F.count_if(F.col(frame.columns[-1]).isNull()).alias("unscored")
    return frame.observe(counts, rows, unscored).toDF(*fields.names)


def _lines_to_write(
    batches: SparkPartitions, lines: Lines, single_file: bool, counts: Observation
) -> DataFrame:
    header_of_each_part = None if single_file else lines.header
    frame = batches.map(partial(_as_lines, lines, header_of_each_part))
    rows = F.count("unscored").alias("rows")
    unscored = F.coalesce(F.sum("unscored"), F.lit(0)).alias("unscored")
    text = frame.to_frame(spark_schema(_LINES)).observe(counts, rows, unscored).select("line")
    if single_file and lines.header:
        header = batches.runner.spark.range(1, numPartitions=1).select(F.lit(lines.header))
        return header.union(text)
    return text


def _as_lines(
    lines: Lines, header: str | None, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    if header:
        yield pa.record_batch([[header], [None]], schema=_LINES)
    for batch in filter(len, batches):
        is_unscored = batch.columns[-1].is_null().cast(pa.int32())
        yield pa.record_batch([lines.of(batch), is_unscored], schema=_LINES)


def _rename_parts(folder: Place, files: ScoreFiles) -> None:
    """Spark calls all text .txt, and puts even a single file in a folder."""
    for part in folder.children():
        if not part.name.startswith("part-"):
            continue
        name = re.sub(r"\.txt\b", f".{files.format}", part.name)
        if files.single_file or name != part.name:
            (folder / f".{part.name}.crc").delete()
            part.move_to(files.place if files.single_file else folder / name)
