"""Delta Lake with no jar: `deltalake` says which files are live, and they are read as Parquet."""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.listing import data_file
from ldaspark.files.places import Place
from ldaspark.files.s3 import s3_options
from ldaspark.files.systems import S3_SCHEMES
from ldaspark.tables.columnar import ColumnarSource
from ldaspark.tables.parquet import Parquet
from ldaspark.tables.types import described, portable

if TYPE_CHECKING:
    from deltalake import DeltaTable

# The last two matter only once a table uses them, which is checked.
_KNOWN_FEATURES = {
    "timestampntz",
    "vacuumprotocolcheck",
    "v2checkpoint",
    "deletionvectors",
    "columnmapping",
}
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
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    uri, options = place.path, None
    if not place.is_local:
        given = s3_options(place.path.partition("/")[0], settings)
        uri, options = (
            f"s3://{uri}",
            {f"aws_{_STORAGE_OPTIONS[k]}": str(v) for k, v in given.items()},
        )
        options["aws_allow_http"] = "true"  # only an endpoint that says http:// is reached so
    try:
        table = DeltaTable(uri, version, options)
        if version not in (None, table.version()):
            raise InputError(f"{place} has no version {version}; its latest is {table.version()}.")
        _check_features(table, place)
        added = pa.table(table.get_add_actions(flatten=False))
    except DeltaError as error:
        if re.search(r"(?i)s3 error|error performing|timed out", str(error)):
            raise OSError(str(error)) from None
        at = "" if version is None else f" at version {version}"
        reason = " ".join(str(error).split())[:300]
        raise ScanUnavailableError(
            f"{place} is a Delta table that cannot be read{at} ({reason})"
        ) from None

    paths = [unquote(path) for path in added["path"].to_pylist()]
    if any(re.match(r"/|\w+:/", path) for path in paths):
        raise ScanUnavailableError(f"{place} is a Delta table with files in another folder")
    if not paths:
        raise InputError(f"The Delta table {place} has no rows.")
    partitions = (
        added["partition"].to_pylist() if table.metadata().partition_columns else [{}] * len(paths)
    )
    files = [
        data_file(
            place.system, (place / path).path, size, {name: _text(v) for name, v in values.items()}
        )
        for path, size, values in zip(
            paths, added["size_bytes"].to_pylist(), partitions, strict=True
        )
    ]
    own = zip(pa.schema(table.schema().to_arrow()), table.schema().fields, strict=True)
    fields = pa.schema(
        described(field.name, portable(field.type), about.metadata) for field, about in own
    )
    files.sort(key=lambda file: file.path)
    return ColumnarSource(files=files, format=Parquet(), fields=fields), table.version()


def _check_features(table: "DeltaTable", place: Place) -> None:
    features = [str(feature) for feature in table.protocol().reader_features or ()]
    unknown = [name for name in features if name.lower() not in _KNOWN_FEATURES]
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unknown.append("columnMapping")
    if not unknown and "deletionvectors" in map(str.lower, features):
        unknown += ["deletionVectors"] * any(
            map(len, pa.RecordBatchReader.from_stream(table.deletion_vectors()))
        )
    if unknown:
        raise ScanUnavailableError(f"{place} is a Delta table that uses {', '.join(unknown)}")


def _text(value: object) -> str | None:
    return None if value is None else str(value).removesuffix("+00:00")
