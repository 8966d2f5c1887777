"""Folders in which a log says which files count, so that reading them all would be wrong."""

import re
from collections.abc import Collection, Iterable

from pyarrow import fs

from ldaspark.errors import ScanUnavailableError

DELTA_LOG = "_delta_log"
_MARKERS = {DELTA_LOG: "delta", ".hoodie": "hudi", "_spark_metadata": "sink"}
_TITLES = {
    "delta": "a Delta table",
    "hudi": "a Hudi table",
    "iceberg": "an Iceberg table",
    "sink": "the folder of a streaming sink",
}
_ANY_MARKER = "|".join(map(re.escape, _MARKERS))
_ICEBERG_LOG = r"metadata/(v\d+|\d+-[0-9a-fA-F-]{36})(\.gz)?\.metadata\.json(\.gz)?"
_LOG = re.compile(rf"(?P<table>.*?)/((?P<marker>{_ANY_MARKER})(/.*)?|{_ICEBERG_LOG})", re.DOTALL)


class TableFormatError(ScanUnavailableError):
    def __init__(self, table: str, format: str) -> None:
        super().__init__(f"{table} is {_TITLES[format]}")
        self.table = table
        self.format = format


def refuse_logs_above(system: fs.FileSystem, folders: Collection[str]) -> None:
    """Raise `TableFormatError` for a log in these folders, or in any that holds them."""

    for folder in sorted(_with_ancestors(folders), reverse=True):
        try:
            candidates = _possible_logs(system, folder)
        except OSError as error:
            if folder in folders or not is_denied(error):
                raise
            continue  # a user may be let into one prefix alone, and then cannot be in its table
        refuse_logs_among(candidates)


def refuse_logs_among(paths: Iterable[str]) -> None:
    for path in paths:
        log = _LOG.fullmatch(path)
        if log:
            raise TableFormatError(log["table"], _MARKERS.get(log["marker"], "iceberg"))


def is_denied(error: OSError) -> bool:
    if isinstance(error, PermissionError):
        return True
    return bool(re.search(r"(?i)access.?denied|forbidden|AccessControl", str(error)))


def _with_ancestors(folders: Iterable[str]) -> set[str]:
    every: set[str] = set()
    for folder in folders:
        while folder and not folder.endswith(":/") and folder not in every:
            every.add(folder)
            folder = folder.rpartition("/")[0]
    return every


def _possible_logs(system: fs.FileSystem, folder: str) -> list[str]:
    """The markers that a folder has, and whatever lies in its metadata folder."""
    names = [*_MARKERS, "metadata"]
    *markers, metadata = system.get_file_info([f"{folder}/{name}" for name in names])
    entries = [marker for marker in markers if marker.type == fs.FileType.Directory]
    if metadata.type == fs.FileType.Directory:
        entries += system.get_file_info(fs.FileSelector(metadata.path))
    return [entry.path for entry in entries]
