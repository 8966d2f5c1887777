"""Parquet, by row groups. A share of a file owns those whose middle row lies in it."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.files.parts import FilePart
from ldaspark.tables.types import SPARK_SCHEMA, described

_BATCH_CELLS, _SMALL_BYTES = 2**22, 2**20
_NESTED_BATCH_CELLS = 2**18  # one growing buffer holds them all, and is slow past the cache


class Parquet:
    title = "Parquet"

    def schema(self, file: FilePart) -> pa.Schema:
        with _opened(file) as parquet:
            schema, by_spark = (
                parquet.schema_arrow,
                (parquet.metadata.metadata or {}).get(SPARK_SCHEMA),
            )
            leaves = (parquet.schema.column(leaf) for leaf in range(len(parquet.schema)))
            instants = {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}
        metadata = (
            {f["name"]: f["metadata"] for f in json.loads(by_spark)["fields"]} if by_spark else {}
        )
        return pa.schema(
            described(
                f.name,
                pa.timestamp("us", "UTC") if f.name in instants else f.type,
                metadata.get(f.name),
            )
            for f in schema
        )

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        with _opened(file) as parquet:
            metadata, schema = parquet.metadata, parquet.schema_arrow
            rows = np.array(
                [metadata.row_group(g).num_rows for g in range(metadata.num_row_groups)]
            )
            middles = (np.cumsum(rows) - rows / 2) / max(rows.sum(), 1)
            owned = (file.start <= middles) & (middles < file.stop) & (rows > 0)
            if groups := np.flatnonzero(owned).tolist():
                columns = pick(schema.names)
                if file.size < _SMALL_BYTES and rows.sum() <= 1024:
                    yield from parquet.read_row_groups(
                        groups, columns, use_threads=False
                    ).to_batches()
                    return
                size = _batch_rows(metadata.row_group(groups[0]), schema, columns)
                yield from parquet.iter_batches(size, groups, columns, use_threads=False)


@contextmanager
def _opened(file: FilePart) -> Iterator[pq.ParquetFile]:
    # Locally a small buffer keeps memory flat; remote stores want few, large reads.
    is_small = file.size < _SMALL_BYTES  # then one read is quicker than one for each column
    remote = file.reach != "local" and not is_small
    with pa.BufferReader(file.read()) if is_small else file.open() as source:
        yield pq.ParquetFile(
            source,
            pre_buffer=remote,
            buffer_size=0 if remote or is_small else 2**16,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )


def _batch_rows(group: pq.RowGroupMetaData, schema: pa.Schema, columns: Sequence[str]) -> int:
    cells, most = len(columns) or 1, 2**16
    nested = {
        name for name, kind in zip(schema.names, schema.types, strict=True) if kind.num_fields
    }
    if nested.intersection(columns):
        cells += max(group.column(c).num_values for c in range(group.num_columns)) // group.num_rows
        most = min(max(_NESTED_BATCH_CELLS // cells, 1024), most)
    return min(max(_BATCH_CELLS // cells, 1), most)
