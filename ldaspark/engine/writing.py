"""Writing scores as Parquet, JSON Lines or CSV: by Spark's writer, or by this process."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import add

import numpy as np
import pyarrow as pa
from pyspark.sql import Observation
from pyspark.sql import functions as F

from ldaspark.core.data import Array
from ldaspark.engine.failures import explained
from ldaspark.engine.frames import numbered
from ldaspark.engine.in_process import Threads
from ldaspark.engine.scoring import Scored
from ldaspark.engine.spark import SparkPartitions
from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import INCOMPLETE, Place
from ldaspark.files.publish import contents, staged
from ldaspark.tables.output import Lines, write_lines, write_parquet
from ldaspark.tables.text_output import CsvLines, JsonLines

RECORD = "_ldaspark.json"
_EXTENSIONS = {
    "parquet": "parquet",
    "csv": "csv",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
}


@dataclass(frozen=True)
class Destination:
    place: Place
    format: str
    single_file: bool
    overwrite: bool


def format_for(place: Place, given: str | None) -> str:
    extension = place.name.rpartition(".")[2].lower()
    if not given and extension in ("xlsx", "tsv", "txt", "orc", "gz"):
        raise InputError(f"Scores are written as .parquet, .jsonl or .csv, not .{extension}.")
    return _EXTENSIONS[given] if given else _EXTENSIONS.get(extension, "parquet")


def scores_obstacle(place: Place) -> str | None:
    if not place.is_folder():
        return None
    if not ((place / RECORD).exists() or (place / INCOMPLETE).exists()):
        return "does not hold ldaspark's scores"
    names = (child.name for child in contents(place) if not is_hidden(child.name))
    stranger = next((name for name in names if not name.startswith("part-")), None)
    return f"also holds {stranger!r}" if stranger else None


def write_scores(scored: Scored, to: Destination, record: Mapping[str, object]) -> dict[str, int]:
    """Write the scores with a record of how they were made, and return their row counts."""
    lines = _lines_for(scored, to.format)
    write = _by_threads if isinstance(scored.batches, Threads) else _by_spark
    with staged(to.place, to.overwrite, scores_obstacle) as fresh:
        rows, unscored = map(int, write(scored, lines, to, fresh))
        counts = {"rows": rows, "unscored_rows": unscored}
        if not to.single_file:
            (fresh / RECORD).write(json.dumps({"format": 1, **record, **counts}, indent=1).encode())
    return counts


def _lines_for(scored: Scored, format: str) -> Lines | None:
    if format != "csv":
        return JsonLines(scored.fields.names) if format == "json" else None
    scorer = scored.scorer
    spread = {
        scorer.outputs[o]: names for o, names in scorer.flat_names.items() if o in scorer.outputs
    }
    labels = scorer.rule.classes
    is_whole = all(not isinstance(c, str | bool) and c % 1 == 0 and abs(c) < 1e16 for c in labels)
    lines = CsvLines(
        scored.fields.names, spread, scorer.outputs.get("prediction") if is_whole else None
    )
    assert lines.header  # a clash of names is refused before the work
    return lines


def _by_threads(scored: Scored, lines: Lines | None, to: Destination, fresh: Place) -> Array:
    assert isinstance(scored.batches, Threads)

    def write(place: Place, batches: Iterator[pa.RecordBatch]) -> Array:
        counts = np.zeros(2, dtype=int)

        def counted() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                counts[:] += len(batch), batch.columns[-1].null_count
                yield batch

        if lines is None:
            write_parquet(place, scored.fields, counted())
        else:
            write_lines(place, lines, counted())
        return counts

    def write_part(number: int, batches: Iterator[pa.RecordBatch]) -> Array | None:
        first = list(islice(filter(len, batches), 1))
        name = f"part-{number:05}.{'snappy.' * (lines is None)}{to.format}"
        return write(fresh / name, chain(first, batches)) if first or not number else None

    if to.single_file:
        return write(fresh, scored.batches.stream("scores"))
    counts = scored.batches.fold(write_part, add)
    (fresh / "_SUCCESS").write(b"")
    assert counts is not None
    return counts


def _by_spark(scored: Scored, lines: Lines | None, to: Destination, fresh: Place) -> list[int]:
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
