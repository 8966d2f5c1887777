"""Writing batches to one file of Parquet, CSV or JSON Lines."""

import json
from collections.abc import Iterable
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldaspark.files.places import Place
from ldaspark.tables.text_output import CsvLines, JsonLines
from ldaspark.tables.types import SPARK_SCHEMA, is_text, spark_form

Lines: TypeAlias = CsvLines | JsonLines

_GROUP_BYTES = 2**25


def write_parquet(place: Place, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    """With Spark's schema too, by which it knows vectors."""
    schema = schema.with_metadata({SPARK_SCHEMA: json.dumps(spark_form(schema))})
    texts = [field.name for field in schema if is_text(field.type)]
    with (
        place.open_output() as stream,
        pq.ParquetWriter(stream, schema, use_dictionary=texts, write_page_checksum=True) as writer,
    ):
        group, size = [], 0
        for batch in batches:
            group.append(pa.record_batch(batch.columns, schema=schema))
            if (size := size + batch.nbytes) >= _GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group, size = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group))


def write_lines(place: Place, lines: Lines, batches: Iterable[pa.RecordBatch]) -> None:
    with place.open_output() as stream:
        if lines.header is not None:
            stream.write(f"{lines.header}\n".encode())
        for batch in filter(len, batches):
            every = pa.ListArray.from_arrays([0, len(batch)], lines(batch))
            stream.write(pc.binary_join(every, "\n")[0].as_buffer())
            stream.write(b"\n")
