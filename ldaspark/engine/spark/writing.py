"""Writing scores with Spark's writer."""

import re
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import Observation
from pyspark.sql import functions as F

from ldaspark.engine.spark.failures import explained
from ldaspark.engine.spark.frames import numbered
from ldaspark.engine.spark.runner import SparkPartitions
from ldaspark.engine.transform import Scored
from ldaspark.engine.writing import Destination
from ldaspark.files.places import Place
from ldaspark.tables.output import Lines


def write_by_spark(scored: Scored, lines: Lines | None, to: Destination, fresh: Place) -> list[int]:
    batches, names = scored.batches, scored.fields.names
    assert isinstance(batches, SparkPartitions)
    spark, counts = batches.runner.spark, Observation()
    if lines is None:
        frame = batches.to_frame(numbered(scored.fields))
        totals = F.count(F.lit(1)), F.count_if(F.col(frame.columns[-1]).isNull())
    else:
        header = None if to.single_file else lines.header
        frame = batches.map(partial(_as_lines, lines, header)).to_frame("line string, unscored int")
        totals = F.count("unscored"), F.coalesce(F.sum("unscored"), F.lit(0))
    frame = frame.observe(counts, totals[0].alias("rows"), totals[1].alias("unscored"))
    frame = frame.toDF(*names) if lines is None else frame.select("line")
    if lines and lines.header and to.single_file:
        frame = spark.range(1, numPartitions=1).select(F.lit(lines.header)).union(frame)
    if len({name.lower() for name in names}) < len(names):
        spark.conf.set("spark.sql.caseSensitive", "true")

    folder = fresh.parent / "parts" if to.single_file else fresh
    writer = (frame.coalesce(1) if to.single_file else frame).write
    with explained(), batches.runner.described(f"scores for {to.place}"):
        writer.format("text" if lines else "parquet").save(folder.uri)
    for part in (child for child in folder.children() if child.name.startswith("part-")):
        name = re.sub(r"\.txt\b", f".{to.format}", part.name)
        if to.single_file or name != part.name:
            (folder / f".{part.name}.crc").delete()
            part.system.move(part.path, (fresh if to.single_file else folder / name).path)
    return [counts.get["rows"], counts.get["unscored"]]


def _as_lines(
    lines: Lines, header: str | None, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    schema = pa.schema({"line": pa.string(), "unscored": pa.int32()})
    if header:
        yield pa.record_batch([[header], [None]], schema=schema)
    for batch in filter(len, batches):
        yield pa.record_batch(
            [lines(batch), batch.columns[-1].is_null().cast(pa.int32())], schema=schema
        )
