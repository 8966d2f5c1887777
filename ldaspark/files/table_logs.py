"""Folders in which a log says which files count, so that reading them all would be wrong."""

import re
from collections.abc import Iterable

from pyarrow import fs

from ldaspark.errors import ScanUnavailableError

_MARKERS = {"_delta_log": "delta", ".hoodie": "hudi", "_spark_metadata": "sink"}
_TITLES = {
    "delta": "a Delta table",
    "hudi": "a Hudi table",
    "iceberg": "an Iceberg table",
    "sink": "the folder of a streaming sink",
}
_ICEBERG_LOG = r"[^/]*metadata\.json(\.gz)?"
_LOG = re.compile(
    rf"(.*?)/(?:({'|'.join(map(re.escape, _MARKERS))})(/.*)?|metadata/{_ICEBERG_LOG})", re.DOTALL
)


class TableFormatError(ScanUnavailableError):
    """Its arguments are the table's folder and its format."""

    @property
    def table(self) -> str:
        return str(self.args[0])

    @property
    def format(self) -> str:
        return str(self.args[1])

    @property
    def reason(self) -> str:
        return f"{self.table} is {_TITLES[self.format]}"


def refuse_logs_above(system: fs.FileSystem, folders: Iterable[str]) -> None:
    """In these folders, or in any that holds them."""
    own, above = set(folders), set[str]()
    for folder in own:
        while folder and not folder.endswith(":/") and folder not in above:
            above.add(folder)
            folder = folder.rpartition("/")[0]
    for folder in sorted(above, reverse=True):
        try:
            *markers, metadata = system.get_file_info(
                [f"{folder}/{m}" for m in (*_MARKERS, "metadata")]
            )
            logs = (
                system.get_file_info(fs.FileSelector(metadata.path)) if _is_folder(metadata) else []
            )
        except OSError as error:
            if folder in own or not is_denied(error):
                raise
            continue  # a user may be let into one prefix alone, and then cannot be in its table
        refuse_logs_among(info.path for info in (*filter(_is_folder, markers), *logs))


def refuse_logs_among(paths: Iterable[str]) -> None:
    for path in paths:
        if found := _LOG.fullmatch(path):
            raise TableFormatError(found[1], _MARKERS.get(found[2], "iceberg"))


def is_denied(error: OSError) -> bool:
    return isinstance(error, PermissionError) or bool(
        re.search(r"(?i)access.?denied|forbidden|AccessControl", str(error))
    )


def _is_folder(info: fs.FileInfo) -> bool:
    return bool(info.type == fs.FileType.Directory)
