"""Parquet, by row groups. A share of a file owns those whose middle row lies in it."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.core.arrays import Array
from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.columnar import BATCH_ROWS, Format, Pick
from ldaspark.tables.types import SPARK_SCHEMA, field_with_metadata

_BATCH_CELLS = 2**22  # 32 MB of doubles: much smaller batches decode slower, and larger no faster
_NESTED_BATCH_CELLS = 2**18  # one growing buffer holds them all, and is slow past the cache
_LEAST_NESTED_ROWS = 1024
# A file this small is read in one call, which is quicker than one for each column.
_SMALL_BYTES = 2**20
_SMALL_ROWS = 1024
_LOCAL_BUFFER_BYTES = 2**16  # for each column, which keeps memory flat


class Parquet(Format):
    title = "Parquet"

    def schema(self, file: FilePart) -> pa.Schema:
        with opened(file) as parquet:
            schema = parquet.schema_arrow
            metadata = _spark_metadata(parquet)
            leaves = [parquet.schema.column(index) for index in range(len(parquet.schema))]
        # pyarrow gives Spark's old timestamps no zone, but they are instants.
        instants = {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}
        fields = []
        for column in schema:
            dtype = pa.timestamp("us", "UTC") if column.name in instants else column.type
            fields.append(field_with_metadata(column.name, dtype, metadata.get(column.name)))
        return pa.schema(fields)

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        with opened(file) as parquet:
            groups = row_groups_in_share(parquet.metadata, file)
            if groups:
                yield from row_group_batches(parquet, file, groups, pick)


def row_group_batches(
    parquet: pq.ParquetFile, file: FilePart, groups: Sequence[int], pick: Pick
) -> Iterator[pa.RecordBatch]:
    metadata = parquet.metadata
    schema = parquet.schema_arrow
    columns = pick(schema.names)
    if file.size < _SMALL_BYTES and metadata.num_rows <= _SMALL_ROWS:
        yield from parquet.read_row_groups(groups, columns, use_threads=False).to_batches()
    else:
        size = _batch_rows(metadata.row_group(groups[0]), schema, columns)
        yield from parquet.iter_batches(size, groups, columns, use_threads=False)


@contextmanager
def opened(file: FilePart) -> Iterator[pq.ParquetFile]:
    is_small = file.size < _SMALL_BYTES
    is_local = file.access == "local"
    with pa.BufferReader(file.read()) if is_small else file.open() as source:
        yield pq.ParquetFile(
            source,
            pre_buffer=not (is_local or is_small),  # remote stores want few, large reads
            buffer_size=_LOCAL_BUFFER_BYTES if is_local and not is_small else 0,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )


def _spark_metadata(parquet: pq.ParquetFile) -> dict[str, Any]:
    """Each column's, if Spark wrote the file."""
    spark_schema = (parquet.metadata.metadata or {}).get(SPARK_SCHEMA)
    if not spark_schema:
        return {}
    return {column["name"]: column["metadata"] for column in json.loads(spark_schema)["fields"]}


def row_group_starts(metadata: pq.FileMetaData) -> Array:
    """The number of each one's first row, and then the number of rows."""
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    return np.cumsum([0, *sizes])


def row_groups_in_share(metadata: pq.FileMetaData, file: FilePart) -> list[int]:
    starts = row_group_starts(metadata)
    sizes = np.diff(starts)
    middles = (starts[:-1] + sizes / 2) / max(starts[-1], 1)
    is_owned = (file.start <= middles) & (middles < file.stop) & (sizes > 0)
    return [int(group) for group in np.flatnonzero(is_owned)]


def _batch_rows(group: pq.RowGroupMetaData, schema: pa.Schema, columns: Sequence[str]) -> int:
    cells_a_row = len(columns) or 1
    most = BATCH_ROWS
    dtypes = zip(schema.names, schema.types, strict=True)
    nested = {name for name, dtype in dtypes if dtype.num_fields}
    if nested.intersection(columns):
        values = max(group.column(leaf).num_values for leaf in range(group.num_columns))
        cells_a_row += values // group.num_rows
        most = min(max(_NESTED_BATCH_CELLS // cells_a_row, _LEAST_NESTED_ROWS), most)
    return min(max(_BATCH_CELLS // cells_a_row, 1), most)
