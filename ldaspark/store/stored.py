"""The stored form: JSON under metadata/, as Spark's own stages have, and Parquet under data/."""

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark import __version__, _unpickled
from ldaspark.core.arrays import Array
from ldaspark.errors import InputError
from ldaspark.store.codec import decode, encode
from ldaspark.store.folders import AbsentError, Folder, generation_in

FORMAT_VERSION = 4  # earlier formats lack some fields, whose defaults keep their meaning

_SAME_FAILURES = 5
_VALUES_A_ROW = 2**17  # 1 MiB, since Spark may read or write these rows, and copies each
ARRAYS = pa.schema(
    [("name", pa.string()), ("start", pa.int64()), ("values", pa.list_(pa.float64()))]
)


@dataclass(frozen=True)
class Stored:
    kind: str  # "model", "estimator", "evaluator", "statistics" or "stream"
    class_name: str  # exported from ldaspark
    value: Any = None
    header: Mapping[str, Any] = field(default_factory=dict)  # what Spark's pipelines read


def save(stored: Stored, folder: Folder, overwrite: bool) -> None:
    metadata, arrays = encoded(stored)
    folder.write(metadata, _to_table(arrays), stored.kind, overwrite)


def encoded(stored: Stored) -> tuple[str, dict[str, Array]]:
    """The line of metadata, and the arrays."""
    arrays: dict[str, Array] = {}
    own = {"format": FORMAT_VERSION, "version": __version__, "kind": stored.kind}
    metadata = {
        "class": f"ldaspark.{stored.class_name}",
        "timestamp": int(time.time() * 1000),
        **stored.header,
        "ldaspark": {**own, "value": encode(stored.value, arrays)},
    }
    metadata["checksum"] = _checksum(metadata, arrays)
    return json.dumps(metadata), arrays


def restored(line: str, arrays: Mapping[str, Array]) -> Stored:
    """The inverse of `encoded`."""
    metadata = json.loads(line)
    own = metadata["ldaspark"]
    _check_format(own, "The pickle")
    class_name = metadata["class"].removeprefix("ldaspark.")
    return Stored(own["kind"], class_name, decode(own["value"], arrays), metadata)


def for_pickle(stored: Stored) -> tuple[Any, ...]:
    """What `__reduce__` gives."""
    return _unpickled, encoded(stored)


def load(folder: Folder, kind: str | None = None, class_name: str | None = None) -> Stored:
    """Read a folder, refusing one that is damaged or holds something other than what is asked.

    Another run or a stream may replace it meanwhile, so only the same failure again is damage.
    """
    failures: list[str | None] = []  # each by the metadata that it found
    while True:
        line = None
        try:
            line = folder.read_metadata()
            return _load(folder, line, kind, class_name)
        except (_DamagedError, AbsentError, FileNotFoundError):
            failures.append(line)
            if failures[-_SAME_FAILURES:] == [line] * _SAME_FAILURES:
                raise


class _DamagedError(InputError):
    pass


def _load(folder: Folder, line: str | None, kind: str | None, class_name: str | None) -> Stored:
    metadata = _parse(line, folder)
    metadata.pop("generation", None)  # the checksum is from before it was added
    own = metadata["ldaspark"]
    saved_class = str(metadata["class"]).removeprefix("ldaspark.")
    _check_format(own, str(folder))
    if kind not in (None, own.get("kind")) or class_name not in (None, saved_class):
        raise InputError(
            f"{folder} holds a {saved_class}, not a {class_name or kind}.",
            f"Open it with {saved_class}.load(path).",
        )

    table = folder.read_arrays(generation_in(line))
    if table is None or table.schema.names != ARRAYS.names:
        reason = f"it describes a {saved_class}, but its data are missing or unreadable"
        raise _damaged(folder, reason)
    arrays = _from_table(table)
    if metadata.pop("checksum", None) != _checksum(metadata, arrays):
        reason = f"its {saved_class} does not match the checksum, so it was altered"
        raise _damaged(folder, reason)
    try:
        value = decode(own["value"], arrays)
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is from ldaspark {own['version']} and uses {error}, which ldaspark "
            f"{__version__} does not know.",
            "Upgrade ldaspark.",
        ) from None
    return Stored(own["kind"], saved_class, value, metadata)


def _check_format(own: Mapping[str, Any], where: str) -> None:
    if not isinstance(own.get("format"), int) or own["format"] > FORMAT_VERSION:
        raise InputError(
            f"{where} has format {own.get('format')}, from ldaspark {own.get('version')}; "
            f"ldaspark {__version__} reads formats up to {FORMAT_VERSION}.",
            "Upgrade ldaspark.",
        )


def _parse(text: str | None, folder: Folder) -> dict[str, Any]:
    if text is None:
        raise AbsentError(
            f"{folder} has no metadata: it is not something that ldaspark saved, or was cut short."
        )
    try:
        metadata = json.loads(text)
        saved_class = str(metadata["class"])
    except (ValueError, KeyError, TypeError):
        raise _damaged(folder, "its metadata is cut short or altered") from None
    if not isinstance(metadata.get("ldaspark"), dict):
        name = saved_class.rpartition(".")[2]
        raise InputError(f"{folder} holds Spark's {name}.", f"Open it with {name}.load(path).")
    return metadata


def _damaged(folder: Folder, reason: str) -> InputError:
    return _DamagedError(
        f"{folder} is damaged: {reason}.", "Restore it from a copy, or make it again."
    )


def _checksum(metadata: Mapping[str, Any], arrays: Mapping[str, Array]) -> str:
    """Over the values and not the files' bytes, since Spark or pyarrow may have written those."""
    digest = hashlib.sha256(json.dumps(metadata).encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], "<f8").data)
    return digest.hexdigest()


def _to_table(arrays: Mapping[str, Array]) -> pa.Table:
    """A row for each run of an array, and one for an empty array."""
    batches = []
    for name, array in arrays.items():
        for start in range(0, max(len(array), 1), _VALUES_A_ROW):
            run = array[start : start + _VALUES_A_ROW]
            values = pa.ListArray.from_arrays([0, len(run)], run)
            batches.append(pa.record_batch([[name], [start], values], schema=ARRAYS))
    return pa.Table.from_batches(batches, ARRAYS)


def _from_table(table: pa.Table) -> dict[str, Array]:
    runs: dict[str, list[Array]] = {}
    for row in pc.sort_indices(table["start"]).to_pylist():
        values = table["values"][row].values.to_numpy(zero_copy_only=False)
        runs.setdefault(table["name"][row].as_py(), []).append(values)
    return {name: np.concatenate(parts) for name, parts in runs.items()}
