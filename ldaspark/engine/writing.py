"""Writing scores from this process, with the file names that Spark would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import add

import pyarrow as pa

from ldaspark.engine.in_process import ThreadPartitions
from ldaspark.engine.transform import ScoredBatches
from ldaspark.files.places import Place
from ldaspark.tables.output import Lines, write_lines, write_parquet


@dataclass(frozen=True)
class ScoreFiles:
    """Where and how scores are written."""

    place: Place
    format: str  # "parquet", "json" or "csv"
    lines: Lines | None  # how rows become text, unless it is Parquet
    single_file: bool


@dataclass
class RowCounts:
    rows: int = 0
    unscored_rows: int = 0

    def __add__(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(self.rows + other.rows, self.unscored_rows + other.unscored_rows)


def write_in_process(scored: ScoredBatches, files: ScoreFiles) -> RowCounts:
    assert isinstance(scored.batches, ThreadPartitions)
    if files.single_file:
        batches = scored.batches.stream("scores")
        return _write_file(files.place, scored.fields, files.lines, batches)
    counts = scored.batches.map_reduce(partial(_write_part, scored.fields, files), add)
    (files.place / "_SUCCESS").write(b"")
    return counts or RowCounts()


def _write_part(
    schema: pa.Schema, files: ScoreFiles, number: int, batches: Iterator[pa.RecordBatch]
) -> RowCounts | None:
    """An empty partition gets no file, but for the first, so that the columns are known."""
    first = next(filter(len, batches), None)
    if first is not None:
        batches = chain([first], batches)
    elif number > 0:
        return None
    extension = "snappy.parquet" if files.format == "parquet" else files.format
    return _write_file(files.place / f"part-{number:05}.{extension}", schema, files.lines, batches)


def _write_file(
    place: Place, schema: pa.Schema, lines: Lines | None, batches: Iterator[pa.RecordBatch]
) -> RowCounts:
    counts = RowCounts()

    def counting() -> Iterator[pa.RecordBatch]:
        for batch in batches:
            counts.rows += len(batch)
            counts.unscored_rows += batch.columns[-1].null_count
            yield batch

    if lines is None:
        write_parquet(place, schema, counting())
    else:
        write_lines(place, lines, counting())
    return counts
