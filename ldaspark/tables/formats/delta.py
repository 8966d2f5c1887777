"""Delta Lake with no jar: `deltalake` says which rows are live, and pyarrow reads them."""

import json
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlparse

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.s3 import s3_options
from ldaspark.files.systems import S3_SCHEMES
from ldaspark.tables.formats.columnar import ColumnarSource, Pick
from ldaspark.tables.formats.parquet import (
    Parquet,
    opened,
    row_group_batches,
    row_group_starts,
    row_groups_in_share,
)
from ldaspark.tables.types import field_with_metadata, portable_type

if TYPE_CHECKING:
    from deltalake import DeltaTable


_KNOWN_FEATURES = {
    "timestampntz",
    "vacuumprotocolcheck",
    "v2checkpoint",
    "deletionvectors",
    "columnmapping",
    "typewidening",  # a narrower column in an older file is cast, as in any table
    "typewidening-preview",
}
# pyarrow's options for S3, with deltalake's names for them.
_STORAGE_OPTIONS = {
    "access_key": "access_key_id",
    "secret_key": "secret_access_key",
    "session_token": "session_token",
    "endpoint_override": "endpoint",
    "region": "region",
    "anonymous": "skip_signature",
}
_DROPPED = "\0dropped "  # before a stored name, which a later column may have taken


def open_delta(
    place: Place, settings: Mapping[str, str] | None, version: int | None
) -> tuple[ColumnarSource, int]:
    """The table at that version or else its latest, and which that is."""
    if find_spec("deltalake") is None:
        raise ScanUnavailableError(
            f"{place} is a Delta table, and ldaspark's extra 'delta' is not installed"
        )
    if not (place.is_local or place.scheme in S3_SCHEMES):
        raise ScanUnavailableError(f"{place} is a Delta table on neither a local disk nor S3")
    from deltalake.exceptions import DeltaError

    try:
        with _without_escapes(place) as plain:
            table = _load_table(plain, settings, version)
            if version not in (None, table.version()):
                raise InputError(
                    f"{place} has no version {version}; its latest is {table.version()}."
                )
            return _source_of(table, place), table.version()
    except DeltaError as error:
        if re.search(r"(?i)s3 error|error performing|timed out", str(error)):
            raise OSError(str(error)) from None  # the store failed, so a retry may help
        at = "" if version is None else f" at version {version}"
        reason = " ".join(str(error).split())[:300]
        raise ScanUnavailableError(
            f"{place} is a Delta table that cannot be read{at} ({reason})"
        ) from None


@contextmanager
def _without_escapes(place: Place) -> Iterator[Place]:
    """deltalake would take a %20 in a local path for a space, so it gets a folder of links."""
    if not place.is_local or unquote(place.path) == place.path:
        yield place
        return
    with TemporaryDirectory(prefix="ldaspark-") as links:
        for child in place.children():
            Path(links, child.name).symlink_to(child.path)
        yield replace(place, path=links)


def _source_of(table: "DeltaTable", place: Place) -> ColumnarSource:
    _check_features(table, place)
    files = _live_files(table, place)
    format = _DeltaParquet(
        deleted=_deleted_rows(table, place, files),
        mapping=table.metadata().configuration.get("delta.columnMapping.mode", "none"),
        delta_schema=json.loads(table.schema().to_json()),
    )
    return ColumnarSource(files=files, format=format, fields=_schema(table))


def _load_table(
    place: Place, settings: Mapping[str, str] | None, version: int | None
) -> "DeltaTable":
    from deltalake import DeltaTable

    if place.is_local:
        return DeltaTable(place.path, version)
    bucket = place.path.partition("/")[0]
    given = s3_options(bucket, settings)
    options = {f"aws_{_STORAGE_OPTIONS[name]}": str(value) for name, value in given.items()}
    options["aws_allow_http"] = "true"  # only an endpoint that says http:// is reached so
    return DeltaTable(f"s3://{place.path}", version, options)


def _live_files(table: "DeltaTable", place: Place) -> list[FilePart]:
    actions = pa.table(table.get_add_actions(flatten=False))
    is_partitioned = bool(table.metadata().partition_columns)
    columns = ["path", "size_bytes", "partition"] if is_partitioned else ["path", "size_bytes"]
    files = []
    for action in actions.select(columns).to_pylist():
        path = unquote(action["path"])
        if re.match(r"/|\w+:/", path):
            raise ScanUnavailableError(f"{place} is a Delta table with files in another folder")
        constants = {name: _text(value) for name, value in action.get("partition", {}).items()}
        files.append(data_file(place.system, (place / path).path, action["size_bytes"], constants))
    if not files:
        raise InputError(f"The Delta table {place} has no rows.")
    return sorted(files, key=lambda file: file.path)


def _schema(table: "DeltaTable") -> pa.Schema:
    delta_schema = table.schema()
    arrow_schema = pa.schema(delta_schema.to_arrow())
    return pa.schema(
        field_with_metadata(column.name, portable_type(column.type), in_delta.metadata)
        for column, in_delta in zip(arrow_schema, delta_schema.fields, strict=True)
    )


def _deleted_rows(table: "DeltaTable", place: Place, files: Sequence[FilePart]) -> dict[str, bytes]:
    if not _may_have_deleted_rows(table):
        return {}
    root = unquote(urlparse(table.table_uri).path).rstrip("/")
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, is_live in zip(batch["filepath"], batch["selection_vector"], strict=True):
            path = place.path + unquote(urlparse(uri.as_py()).path).removeprefix(root)
            deleted[path] = _packed_mask(~is_live.values.to_numpy(zero_copy_only=False))
    if not deleted.keys() <= {file.path for file in files}:
        raise ScanUnavailableError(f"{place} has deletion vectors whose files cannot be told")
    return deleted


def _may_have_deleted_rows(table: "DeltaTable") -> bool:
    """deltalake 1.7 refuses to list them if a table allows widening, even where it has none."""
    if "deletionvectors" not in map(str.lower, _features_of(table)):
        return False
    actions = pa.table(table.get_add_actions(flatten=False))
    if "deletion_vector" not in actions.column_names:  # an older deltalake does not tell
        return True
    return bool(actions["deletion_vector"].null_count < len(actions))


def _features_of(table: "DeltaTable") -> list[str]:
    return [str(feature) for feature in table.protocol().reader_features or ()]


def _check_features(table: "DeltaTable", place: Place) -> None:
    unknown = [name for name in _features_of(table) if name.lower() not in _KNOWN_FEATURES]
    if unknown:
        raise ScanUnavailableError(f"{place} is a Delta table that uses {', '.join(unknown)}")


def _text(value: object) -> str | None:
    """A partition's value, as a folder's name would have it."""
    if isinstance(value, datetime):
        value = value.replace(tzinfo=None)  # which is UTC, if it has any
    if isinstance(value, bytes):
        value = value.decode()
    return None if value is None else str(value)


@dataclass(frozen=True)
class _DeltaParquet(Parquet):
    deleted: Mapping[str, bytes]  # by path, as `_packed_mask` gives them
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


def _packed_mask(is_deleted: Array) -> bytes:
    """Small enough to send with every task."""
    return zlib.compress(np.packbits(is_deleted).tobytes())


def _live_rows(batch: pa.RecordBatch, is_live: Array, schema: pa.Schema) -> pa.RecordBatch:
    if not batch.num_columns:
        return batch.slice(0, is_live.sum())
    arrays = [array.view(own.type) for array, own in zip(batch.columns, schema, strict=True)]
    renamed = pa.record_batch(arrays, schema.names)
    return renamed if is_live.all() else renamed.filter(is_live)
