"""Listing data files with pyarrow, by the rules of Spark's own reader."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from urllib.parse import unquote

from pyarrow import fs

from ldaspark.errors import InputError

_GLOB = re.compile(r"[*?\[{]")
_TABLE_MARKERS = {
    "_delta_log": ("a Delta table", "delta"),
    ".hoodie": ("a Hudi table", "hudi"),
    "_spark_metadata": ("the folder of a streaming sink", "parquet"),
}


class ScanUnavailableError(InputError):
    """The direct scan cannot give what Spark's reader would."""

    @property
    def reason(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"The direct scan cannot be used: {self.reason}. Use Spark's reader."


class TableFormatError(ScanUnavailableError):
    """A log says which files of the folder count, so reading them all would be wrong."""

    def __init__(self, reason: str, format: str) -> None:
        super().__init__(reason, format)
        self.format = format  # Spark's name for the reader that follows the log


@dataclass(frozen=True)
class DataFile:
    path: str
    size: int
    partition: tuple[tuple[str, str | None], ...]  # from folders named column=value


def open_file_system(uri: str, setting: Callable[[str], str | None]) -> tuple[fs.FileSystem, str]:
    """The pyarrow file system and path for a Hadoop URI, given a reader of Hadoop's settings."""
    scheme, rest = split_scheme(uri)
    if not scheme and not (default := setting("fs.defaultFS") or "file:").startswith("file:"):
        if not uri.startswith("/"):
            raise ScanUnavailableError(f"{uri} is relative to a home folder on {default}")
        scheme, rest = split_scheme(default.rstrip("/") + uri)
    if scheme in ("", "file"):
        return fs.LocalFileSystem(), os.path.abspath(
            re.sub(r"^//[^/]*", "", rest) if scheme else rest
        )
    authority, _, path = rest.lstrip("/").partition("/")
    try:
        if scheme in ("s3", "s3a", "s3n"):
            return _s3(setting), f"{authority}/{path}".rstrip("/")
        system, root = fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, ValueError, ImportError, NotImplementedError) as error:
        raise ScanUnavailableError(f"pyarrow cannot open {scheme}:// ({error})") from None
    return system, f"{root.rstrip('/')}/{path}".rstrip("/")


def split_scheme(uri: str) -> tuple[str, str]:
    match = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+):(/.*)", uri, re.DOTALL)
    return (match[1].lower(), match[2]) if match else ("", uri)


def list_files(system: fs.FileSystem, pattern: str) -> list[DataFile]:
    """The data files that a path or glob stands for."""
    try:
        roots = list(_expand(system, pattern))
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


def _s3(setting: Callable[[str], str | None]) -> fs.FileSystem:
    keys = {
        "access_key": "access.key",
        "secret_key": "secret.key",
        "session_token": "session.token",
        "endpoint_override": "endpoint",
        "region": "endpoint.region",
    }
    options = {option: setting(f"fs.s3a.{key}") for option, key in keys.items()}
    plain = setting("fs.s3a.connection.ssl.enabled") == "false"
    given = {option: value for option, value in options.items() if value}
    return fs.S3FileSystem(scheme="http" if plain else "https", **given)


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


def _files_under(system: fs.FileSystem, root: fs.FileInfo) -> list[DataFile]:
    if root.is_file:
        return [DataFile(root.path, root.size, ())]
    files, in_plain_folders = [], False
    for info in system.get_file_info(fs.FileSelector(root.path, recursive=True)):
        *folders, name = info.path[len(root.path) :].strip("/").split("/")
        if not (info.is_file and info.size) or any(map(is_hidden, (*folders, name))):
            continue
        if all("=" in folder for folder in folders):
            files.append(DataFile(info.path, info.size, tuple(map(_partition, folders))))
        else:
            in_plain_folders = True  # Spark ignores these, unless there are partitions too
    if in_plain_folders and (not files or any(file.partition for file in files)):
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
