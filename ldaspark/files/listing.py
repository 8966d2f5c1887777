"""Listing data files with pyarrow, by the rules of Spark's own reader."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from urllib.parse import unquote

from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.hadoop_reading import is_hadoops
from ldaspark.files.parts import FilePart
from ldaspark.files.places import INCOMPLETE, Place
from ldaspark.files.table_logs import is_denied, refuse_logs_above, refuse_logs_among

_GLOB = re.compile(r"[*?\[{]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def list_places(places: Sequence[Place], refuse_tables: bool = True) -> list[FilePart]:
    """The files of several inputs, but for empty ones."""
    files = []
    for place in places:
        files += list_files(place, refuse_tables)
    for path, times in Counter(file.path for file in files).items():
        if times > 1:
            raise InputError(f"The input has {path} twice, so its rows would count double.")
    return [file for file in files if file.size]


def list_files(place: Place, refuse_tables: bool = True) -> list[FilePart]:
    """The data files that a path or glob stands for, sorted.

    `refuse_tables` raises `TableFormatError` where a log says which of them count.
    """
    system = place.system
    pattern = place.path
    try:
        roots = {root.path: root for root in _expand_glob(system, pattern)}.values()
        if not roots:
            raise InputError(f"The input {pattern} does not exist.")
        if refuse_tables:
            refuse_logs_above(system, {_folder_of(root) for root in roots})
        files = [file for root in roots for file in _files_under(system, root, refuse_tables)]
        if refuse_tables and place.is_local:
            refuse_logs_above(system, _folders_behind_links(files))
    except OSError as error:
        if not is_denied(error):
            raise  # the store failed, so a retry may help
        raise ScanUnavailableError(f"{pattern} cannot be listed ({error})") from None
    return sorted(files, key=lambda file: file.path)


def is_hidden(name: str) -> bool:
    if name.startswith(".") or name.endswith("._COPYING_"):
        return True
    return name.startswith("_") and "=" not in name


def places_matching(glob: Place) -> list[Place]:
    return [replace(glob, path=entry.path) for entry in _expand_glob(glob.system, glob.path)]


def data_file(
    system: fs.FileSystem, path: str, size: int, constants: Mapping[str, str | None]
) -> FilePart:
    opener = partial(system.open_input_file, path)
    if is_hadoops(system):
        return FilePart(path, size, opener, constants, access="hadoop")
    is_local = isinstance(system, fs.LocalFileSystem)
    return FilePart(path, size, opener, constants, access="local" if is_local else "remote")


def _expand_glob(system: fs.FileSystem, pattern: str) -> Iterator[fs.FileInfo]:
    """Hadoop's globs: * ? [abc] [^abc] {a,b}. A path that exists as written is not one."""
    info = system.get_file_info(pattern)
    braces = re.search(r"\{([^{}]*)\}", pattern)
    if info.type != fs.FileType.NotFound:
        yield info
    elif braces:
        for option in braces[1].split(","):
            one_choice = pattern[: braces.start()] + option + pattern[braces.end() :]
            yield from _expand_glob(system, one_choice)
    elif _GLOB.search(pattern) and "/" in pattern:
        parent, _, name = pattern.rpartition("/")
        for folder in _expand_glob(system, parent or "/"):
            yield from _matching_children(system, folder, name)


def _folder_of(entry: fs.FileInfo) -> str:
    return str(entry.path.rpartition("/")[0] if entry.is_file else entry.path)


def _folders_behind_links(files: Sequence[FilePart]) -> set[str]:
    """A link may lead into a table."""
    real_paths = {os.path.realpath(file.path) for file in files}
    return {os.path.dirname(path) for path in real_paths - {file.path for file in files}}


def _matching_children(
    system: fs.FileSystem, folder: fs.FileInfo, pattern: str
) -> Iterator[fs.FileInfo]:
    if folder.is_file:
        return
    pattern = pattern.replace("[^", "[!")  # as Python spells it
    for child in system.get_file_info(fs.FileSelector(folder.path)):
        if fnmatchcase(child.base_name, pattern) and not is_hidden(child.base_name):
            yield child


def _files_under(system: fs.FileSystem, root: fs.FileInfo, refuse_tables: bool) -> list[FilePart]:
    """A file itself, or those in a folder and in its folders that are named column=value."""
    if root.is_file:
        return [data_file(system, root.path, root.size, {})]
    entries = system.get_file_info(fs.FileSelector(root.path, recursive=True))
    if refuse_tables:
        refuse_logs_among(entry.path for entry in entries)

    files = []
    has_plain_folders = False
    for entry in entries:
        if entry.base_name == INCOMPLETE:
            raise InputError(f"{entry.path} says that the scores beside it are incomplete.")
        steps = entry.path[len(root.path) :].strip("/").split("/")
        if not (entry.is_file and entry.size) or any(map(is_hidden, steps)):
            continue
        folders = steps[:-1]
        if all("=" in folder for folder in folders):
            constants = dict(partition_value(folder) for folder in folders)
            files.append(data_file(system, entry.path, entry.size, constants))
        else:
            has_plain_folders = True

    # Spark passes over plain folders only beside files that are not partitioned.
    if has_plain_folders and (not files or any(file.constants for file in files)):
        raise ScanUnavailableError(f"{root.path} has folders that are not named column=value")
    return files


def partition_value(folder: str) -> tuple[str, str | None]:
    name, _, value = folder.partition("=")
    return unquote(name), None if value == _NULL_PARTITION else unquote(value)
