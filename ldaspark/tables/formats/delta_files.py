"""A Delta table's Parquet files: without their deleted rows, and under their columns' own names."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.format import Pick
from ldaspark.tables.formats.parquet import (
    Parquet,
    opened,
    row_group_batches,
    row_group_starts,
    row_groups_in_share,
)

_DROPPED = "\0dropped "  # before a stored name, which a later column may have taken


@dataclass(frozen=True)
class DeltaParquet(Parquet):
    deleted: Mapping[str, bytes]  # by path, as `packed_mask` gives them
    mapping: str  # a stored column is known by its physical "name", its "id", or "none" of these
    delta_schema: Mapping[str, Any]  # as in the log

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        if self.mapping == "none" and file.path not in self.deleted:
            yield from super().batches(file, pick)
            return
        with opened(file) as parquet:
            stored = parquet.schema_arrow
            own = pa.schema(self._renamed_fields(stored, self.delta_schema))
            stored_names = dict(zip(own.names, stored.names, strict=True))
            wanted = pa.schema(map(own.field, pick(own.names)))
            columns = [stored_names[name] for name in wanted.names]

            metadata = parquet.metadata
            is_deleted = self._is_deleted(file, metadata.num_rows)
            groups = row_groups_in_share(metadata, file)
            if not groups:
                return
            start = row_group_starts(metadata)[groups[0]]  # a share's groups follow each other
            for batch in row_group_batches(parquet, file, groups, lambda _: columns):
                is_live = ~is_deleted[start : start + len(batch)]
                start += len(batch)
                yield _live_rows(batch.select(columns), is_live, wanted)

    def _is_deleted(self, file: FilePart, rows: int) -> Array:
        if file.path not in self.deleted:
            return np.zeros(rows, bool)
        bits = np.frombuffer(zlib.decompress(self.deleted[file.path]), np.uint8)
        return np.unpackbits(bits, count=rows).view(bool)  # rows past the mask's end are live

    def _renamed_fields(
        self, stored: Sequence[pa.Field], struct: Mapping[str, Any]
    ) -> list[pa.Field]:
        if self.mapping == "none":
            return list(stored)
        key = "delta.columnMapping." + ("id" if self.mapping == "id" else "physicalName")
        by_key = {str(each["metadata"].get(key, each["name"])): each for each in struct["fields"]}
        renamed = []
        for column in stored:
            field_id = (column.metadata or {}).get(b"PARQUET:field_id", b"").decode()
            own = by_key.get(field_id if self.mapping == "id" else column.name)
            if own is None:
                renamed.append(column.with_name(_DROPPED + column.name))
            else:
                renamed.append(pa.field(own["name"], self._renamed_type(column.type, own["type"])))
        return renamed

    def _renamed_type(self, stored: pa.DataType, own: Any) -> pa.DataType:
        kind = own["type"] if isinstance(own, Mapping) else None
        if kind == "struct":
            return pa.struct(self._renamed_fields(list(stored), own))
        if kind == "array":
            return pa.list_(self._renamed_type(stored.value_type, own["elementType"]))
        if kind == "map":
            keys = self._renamed_type(stored.key_type, own["keyType"])
            return pa.map_(keys, self._renamed_type(stored.item_type, own["valueType"]))
        return stored


def packed_mask(is_deleted: Array) -> bytes:
    """Small enough to send with every task."""
    return zlib.compress(np.packbits(is_deleted).tobytes())


def _live_rows(batch: pa.RecordBatch, is_live: Array, schema: pa.Schema) -> pa.RecordBatch:
    if not batch.num_columns:
        return batch.slice(0, is_live.sum())
    arrays = [array.view(own.type) for array, own in zip(batch.columns, schema, strict=True)]
    renamed = pa.record_batch(arrays, schema.names)
    return renamed if is_live.all() else renamed.filter(is_live)
