"""Delta Lake with no jar: `deltalake` says which files are live, and they are read as Parquet."""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place
from ldaspark.files.s3 import s3_options
from ldaspark.files.systems import S3_SCHEMES
from ldaspark.tables.columnar import ColumnarSource
from ldaspark.tables.parquet import Parquet
from ldaspark.tables.types import field_with_metadata, portable_type

if TYPE_CHECKING:
    from deltalake import DeltaTable

# The reader features that need nothing of us. The last two matter only once a table uses them,
# which is checked.
_KNOWN_FEATURES = {
    "timestampntz",
    "vacuumprotocolcheck",
    "v2checkpoint",
    "deletionvectors",
    "columnmapping",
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
        table = _load_table(place, settings, version)
        _check_features(table, place)
        files = _live_files(table, place)
    except DeltaError as error:
        if re.search(r"(?i)s3 error|error performing|timed out", str(error)):
            raise OSError(str(error)) from None  # the store failed, so a retry may help
        at = "" if version is None else f" at version {version}"
        reason = " ".join(str(error).split())[:300]
        raise ScanUnavailableError(
            f"{place} is a Delta table that cannot be read{at} ({reason})"
        ) from None
    return ColumnarSource(files=files, format=Parquet(), fields=_schema(table)), table.version()


def _load_table(
    place: Place, settings: Mapping[str, str] | None, version: int | None
) -> "DeltaTable":
    from deltalake import DeltaTable

    if place.is_local:
        table = DeltaTable(place.path, version)
    else:
        bucket = place.path.partition("/")[0]
        given = s3_options(bucket, settings)
        options = {f"aws_{_STORAGE_OPTIONS[name]}": str(value) for name, value in given.items()}
        options["aws_allow_http"] = "true"  # only an endpoint that says http:// is reached so
        table = DeltaTable(f"s3://{place.path}", version, options)
    if version not in (None, table.version()):
        raise InputError(f"{place} has no version {version}; its latest is {table.version()}.")
    return table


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


def _check_features(table: "DeltaTable", place: Place) -> None:
    features = [str(feature) for feature in table.protocol().reader_features or ()]
    unknown = [name for name in features if name.lower() not in _KNOWN_FEATURES]
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unknown.append("columnMapping")
    if not unknown and "deletionvectors" in map(str.lower, features):
        vectors = pa.RecordBatchReader.from_stream(table.deletion_vectors())
        if any(len(batch) for batch in vectors):
            unknown.append("deletionVectors")
    if unknown:
        raise ScanUnavailableError(f"{place} is a Delta table that uses {', '.join(unknown)}")


def _text(value: object) -> str | None:
    return None if value is None else str(value).removesuffix("+00:00")
