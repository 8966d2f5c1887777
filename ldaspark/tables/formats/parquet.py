"""Parquet, by row groups. A share of a file owns those whose middle row lies in it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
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
_FETCH_BYTES = 2**25  # of smaller row groups, from a remote store at once
_MOST_FETCHED_GROUP = 150 * 2**20  # a little above Spark's row groups
DROPPED = "\0dropped "  # before a stored name, which a later column may have taken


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
                yield from self.group_batches(parquet, file, groups, pick)

    def group_batches(
        self, parquet: pq.ParquetFile, file: FilePart, groups: Sequence[int], pick: Pick
    ) -> Iterator[pa.RecordBatch]:
        """Of a file that is open already."""
        metadata = parquet.metadata
        schema = parquet.schema_arrow
        columns = pick(schema.names)
        if file.size < _SMALL_BYTES and metadata.num_rows <= _SMALL_ROWS:
            yield from parquet.read_row_groups(groups, columns, use_threads=False).to_batches()
            return
        size = _batch_rows(metadata.row_group(groups[0]), schema, columns)
        fetches = _group_starts_in_bytes(metadata, file) // _FETCH_BYTES
        for _, fetched in groupby(groups, fetches.__getitem__):
            yield from parquet.iter_batches(size, list(fetched), columns, use_threads=False)


@dataclass(frozen=True)
class RenamedParquet(Parquet):
    """A table format's files, which know a column by a lasting name or by its field id."""

    names: Mapping[str, str]  # the columns' present ones, by those keys
    by_id: bool

    def schema(self, file: FilePart) -> pa.Schema:
        with opened(file) as parquet:
            names = self.renamed(parquet.schema_arrow).names
        return pa.schema(map(pa.Field.with_name, super().schema(file), names))

    def group_batches(
        self, parquet: pq.ParquetFile, file: FilePart, groups: Sequence[int], pick: Pick
    ) -> Iterator[pa.RecordBatch]:
        stored = parquet.schema_arrow
        own = self.renamed(stored)
        stored_names = dict(zip(own.names, stored.names, strict=True))
        wanted = pa.schema(map(own.field, pick(own.names)))
        columns = [stored_names[name] for name in wanted.names]
        for batch in super().group_batches(parquet, file, groups, lambda _: columns):
            arrays = [
                batch[name].view(each.type) for name, each in zip(columns, wanted, strict=True)
            ]
            yield pa.record_batch(arrays, wanted.names) if columns else batch

    def renamed(self, stored: pa.Schema) -> pa.Schema:
        keys = [self.key_of(column) for column in stored]
        if not any(keys):  # Iceberg numbers the columns of a file without ids
            keys = [str(position + 1) for position in range(len(stored))]
        return pa.schema(
            column.with_name(self.names.get(key, DROPPED + column.name))
            for column, key in zip(stored, keys, strict=True)
        )

    def key_of(self, column: pa.Field) -> str:
        field_id = (column.metadata or {}).get(b"PARQUET:field_id", b"")
        return str(field_id.decode() if self.by_id else column.name)


@contextmanager
def opened(file: FilePart) -> Iterator[pq.ParquetFile]:
    is_small = file.size < _SMALL_BYTES
    with pa.BufferReader(file.read()) if is_small else file.open() as source:
        open_with = partial(
            pq.ParquetFile,
            source,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        if is_small or file.access == "local":
            yield open_with(pre_buffer=False, buffer_size=0 if is_small else _LOCAL_BUFFER_BYTES)
            return
        # Remote stores want few, large reads, as far as an executor's memory allows.
        parquet = open_with(pre_buffer=True)
        metadata = parquet.metadata
        if np.diff(_group_starts_in_bytes(metadata, file)).max(initial=0) > _MOST_FETCHED_GROUP:
            buffer_size = max(_FETCH_BYTES // metadata.num_columns, _LOCAL_BUFFER_BYTES)
            parquet = open_with(metadata=metadata, pre_buffer=False, buffer_size=buffer_size)
        yield parquet


def _group_starts_in_bytes(metadata: pq.FileMetaData, file: FilePart) -> Array:
    """Roughly, by their rows."""
    starts = row_group_starts(metadata)
    return starts / max(starts[-1], 1) * file.size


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
