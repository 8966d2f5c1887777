"""Listing data files with pyarrow, by the rules of Spark's own reader."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from urllib.parse import unquote

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.parts import FilePart
from ldaspark.files.places import Place

_GLOB = re.compile(r"[*?\[{]")
_TABLE_MARKERS = {
    "_delta_log": ("a Delta table", "delta"),
    ".hoodie": ("a Hudi table", "hudi"),
    "_spark_metadata": ("the folder of a streaming sink", "parquet"),
}


class TableFormatError(ScanUnavailableError):
    """A log says which files of the folder count, so reading them all would be wrong."""

    def __init__(self, reason: str, format: str) -> None:
        super().__init__(reason, format)
        self.format = format  # Spark's name for the reader that follows the log


def list_places(places: Sequence[Place]) -> list[FilePart]:
    """The files of several inputs, but for empty ones."""
    files = [file for place in places for file in list_files(place.system, place.path)]
    if twice := [path for path, times in Counter(f.path for f in files).items() if times > 1]:
        raise InputError(f"The input has {twice[0]} twice, so its rows would count double.")
    return [file for file in files if file.size]


def list_files(system: fs.FileSystem, pattern: str) -> list[FilePart]:
    """The data files that a path or glob stands for."""
    try:
        roots = list({root.path: root for root in _expand(system, pattern)}.values())
        if not roots:
            raise InputError(f"The input {pattern} does not exist.")
        folders = {
            root.path if not root.is_file else root.path.rpartition("/")[0] for root in roots
        }
        _refuse_table_formats(system, folders)
        files = (file for root in roots for file in _files_under(system, root))
        return sorted(files, key=lambda file: file.path)
    except OSError as error:
        raise ScanUnavailableError(f"pyarrow cannot list {pattern} ({error})") from None


def is_hidden(name: str) -> bool:
    return (
        name.startswith(".") or name.endswith("._COPYING_") or (name[:1] == "_" and "=" not in name)
    )


def _expand(system: fs.FileSystem, pattern: str) -> Iterator[fs.FileInfo]:
    """Hadoop's globs: * ? [abc] [^abc] {a,b}. A path that exists as written is not one."""
    info = system.get_file_info(pattern)
    if info.type != fs.FileType.NotFound:
        yield info
    elif choice := re.search(r"\{([^{}]*)\}", pattern):
        for option in choice[1].split(","):
            yield from _expand(system, pattern[: choice.start()] + option + pattern[choice.end() :])
    elif _GLOB.search(pattern) and "/" in pattern:
        parent, _, name = pattern.rpartition("/")
        for folder in _expand(system, parent or "/"):
            children = [] if folder.is_file else system.get_file_info(fs.FileSelector(folder.path))
            for child in children:
                matches = fnmatchcase(child.base_name, name.replace("[^", "[!"))
                if matches and not is_hidden(child.base_name):
                    yield child


def data_file(
    system: fs.FileSystem, path: str, size: int, constants: Mapping[str, str | None]
) -> FilePart:
    if system.type_name.startswith("py::"):
        stream = partial(system.open_input_stream, path, compression=None)
        return FilePart(path, size, stream, constants, reach="hadoop")
    reach = "local" if isinstance(system, fs.LocalFileSystem) else "remote"
    return FilePart(path, size, partial(system.open_input_file, path), constants, reach=reach)


def _files_under(system: fs.FileSystem, root: fs.FileInfo) -> list[FilePart]:
    if root.is_file:
        return [data_file(system, root.path, root.size, {})]
    files, in_plain_folders = [], False
    for info in system.get_file_info(fs.FileSelector(root.path, recursive=True)):
        *folders, name = info.path[len(root.path) :].strip("/").split("/")
        if not (info.is_file and info.size) or any(map(is_hidden, (*folders, name))):
            continue
        if all("=" in folder for folder in folders):
            files.append(data_file(system, info.path, info.size, dict(map(_partition, folders))))
        else:
            in_plain_folders = True  # Spark ignores these, unless there are partitions too
    if in_plain_folders and (not files or any(file.constants for file in files)):
        raise ScanUnavailableError(f"{root.path} has folders that are not named column=value")
    return files


def _partition(folder: str) -> tuple[str, str | None]:
    name, _, value = folder.partition("=")
    return unquote(name), None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)


def _refuse_table_formats(system: fs.FileSystem, folders: set[str]) -> None:
    tables = {re.sub(r"(/[^/]*=[^/]*)+$", "", folder) for folder in folders}
    for table in sorted(tables):
        markers = system.get_file_info([f"{table}/{marker}" for marker in _TABLE_MARKERS])
        for marker, (kind, format) in zip(markers, _TABLE_MARKERS.values(), strict=True):
            if marker.type == fs.FileType.Directory:
                has_log = bool(system.get_file_info(fs.FileSelector(marker.path)))
                raise TableFormatError(f"{table} is {kind}", format if has_log else "parquet")
        metadata = f"{table.removesuffix('/data')}/metadata"
        if system.get_file_info(metadata).type == fs.FileType.Directory:
            entries = system.get_file_info(fs.FileSelector(metadata))
            if any(entry.base_name.endswith("metadata.json") for entry in entries):
                raise TableFormatError(f"{table} is an Iceberg table", "iceberg")
