"""Writing batches to one file of Parquet, CSV or JSON Lines."""

import json
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldaspark.files.places import Place
from ldaspark.tables.text_output import CsvLines, JsonLines
from ldaspark.tables.types import SPARK_SCHEMA, is_text, spark_json

Lines: TypeAlias = CsvLines | JsonLines

_ROW_GROUP_BYTES = 2**25  # each task holds one, and a reader can give each to a core of its own


def write_parquet(place: Place, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """With Spark's schema too, by which it knows vectors."""
    schema = schema.with_metadata({SPARK_SCHEMA: json.dumps(spark_json(schema))})
    texts = [column.name for column in schema if is_text(column.type)]
    with (
        place.open_output() as stream,
        pq.ParquetWriter(stream, schema, use_dictionary=texts, write_page_checksum=True) as writer,
    ):
        for row_group in _row_groups(schema, batches):
            writer.write_table(row_group)


def write_lines(place: Place, lines: Lines, batches: Iterable[pa.RecordBatch]) -> None:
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
