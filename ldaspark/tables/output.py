"""Writing scores as Parquet, CSV or JSON Lines, with the file names that Spark would give."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldaspark.files.places import Place
from ldaspark.tables.text_output import CsvLines, JsonLines
from ldaspark.tables.types import SPARK_SCHEMA, is_text, spark_json

Lines: TypeAlias = CsvLines | JsonLines

_ROW_GROUP_BYTES = 2**25  # each task holds one, and a reader can give each to a core of its own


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


def write_part(
    schema: pa.Schema, files: ScoreFiles, number: int, batches: Iterator[pa.RecordBatch]
) -> RowCounts | None:
    """An empty partition gets no file, but for the first, so that the columns are known."""
    first = next(filter(len, batches), None)
    if first is not None:
        batches = chain([first], batches)
    elif number > 0:
        return None
    extension = "snappy.parquet" if files.format == "parquet" else files.format
    return write_file(files.place / f"part-{number:05}.{extension}", schema, files.lines, batches)


def write_file(
    place: Place, schema: pa.Schema, lines: Lines | None, batches: Iterator[pa.RecordBatch]
) -> RowCounts:
    counts = RowCounts()

    def counting() -> Iterator[pa.RecordBatch]:
        for batch in batches:
            counts.rows += len(batch)
            counts.unscored_rows += batch.columns[-1].null_count
            yield batch

    if lines is None:
        _write_parquet(place, schema, counting())
    else:
        _write_lines(place, lines, counting())
    return counts


def _write_parquet(place: Place, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """With Spark's schema too, by which it knows vectors."""
    schema = schema.with_metadata({SPARK_SCHEMA: json.dumps(spark_json(schema))})
    texts = [column.name for column in schema if is_text(column.type)]
    with (
        place.open_output() as stream,
        pq.ParquetWriter(stream, schema, use_dictionary=texts, write_page_checksum=True) as writer,
    ):
        for row_group in _row_groups(schema, batches):
            writer.write_table(row_group)


def _write_lines(place: Place, lines: Lines, batches: Iterable[pa.RecordBatch]) -> None:
    with place.open_output() as stream:
        if lines.header is not None:
            stream.write(f"{lines.header}\n".encode())
        for batch in filter(len, batches):
            one_list = pa.ListArray.from_arrays([0, len(batch)], lines.of(batch))
            stream.write(pc.binary_join(one_list, "\n")[0].as_buffer())
            stream.write(b"\n")


def _row_groups(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting = []
    size = 0
    for batch in batches:
        waiting.append(pa.record_batch(batch.columns, schema=schema))
        size += batch.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.Table.from_batches(waiting)
            waiting = []
            size = 0
    if waiting:
        yield pa.Table.from_batches(waiting)
