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
import pyarrow.parquet as pq

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.s3 import s3_options
from ldaspark.files.systems import S3_SCHEMES
from ldaspark.tables.formats.columnar import ColumnarSource, Pick
from ldaspark.tables.formats.parquet import DROPPED, Parquet, RenamedParquet, row_group_starts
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
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    stored = delta_format(mapping, json.loads(table.schema().to_json()))
    format = _LiveRows(stored, _deleted_rows(table, place, files))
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


def delta_format(mapping: str, schema: Mapping[str, Any]) -> Parquet:
    """A stored column is known by its physical "name", its "id", or "none" of these."""
    if mapping == "none":
        return Parquet()
    by_id = mapping == "id"
    names = {key: column["name"] for key, column in _by_key(schema, by_id).items()}
    return _MappedParquet(names, by_id, schema)


def _by_key(struct: Mapping[str, Any], by_id: bool) -> dict[str, Any]:
    key = "delta.columnMapping." + ("id" if by_id else "physicalName")
    return {str(each["metadata"].get(key, each["name"])): each for each in struct["fields"]}


@dataclass(frozen=True)
class _MappedParquet(RenamedParquet):
    """Delta renames the fields of structs too."""

    delta_schema: Mapping[str, Any]  # as in the log

    def renamed(self, stored: pa.Schema) -> pa.Schema:
        return pa.schema(self._renamed_fields(stored, self.delta_schema))

    def _renamed_fields(
        self, stored: Sequence[pa.Field], struct: Mapping[str, Any]
    ) -> list[pa.Field]:
        by_key = _by_key(struct, self.by_id)
        renamed = []
        for column in stored:
            own = by_key.get(self.key_of(column))
            if own is None:
                renamed.append(column.with_name(DROPPED + column.name))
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


@dataclass(frozen=True)
class _LiveRows(Parquet):
    format: Parquet
    deleted: Mapping[str, bytes]  # by path, as `_packed_mask` gives them

    def group_batches(
        self, parquet: pq.ParquetFile, file: FilePart, groups: Sequence[int], pick: Pick
    ) -> Iterator[pa.RecordBatch]:
        batches = self.format.group_batches(parquet, file, groups, pick)
        if file.path not in self.deleted:
            yield from batches
            return
        metadata = parquet.metadata
        bits = np.frombuffer(zlib.decompress(self.deleted[file.path]), np.uint8)
        is_live = np.unpackbits(bits, count=metadata.num_rows) == 0  # also past the mask's end
        start = row_group_starts(metadata)[groups[0]]  # a share's groups follow each other
        for batch in batches:
            own = is_live[start : start + len(batch)]
            start += len(batch)
            yield batch.filter(own) if batch.num_columns else batch.slice(0, own.sum())


def _packed_mask(is_deleted: Array) -> bytes:
    """Small enough to send with every task."""
    return zlib.compress(np.packbits(is_deleted).tobytes())
