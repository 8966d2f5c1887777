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
from ldaspark.files.places import INCOMPLETE, Place
from ldaspark.files.table_logs import is_denied, refuse_logs_above, refuse_logs_among

_GLOB = re.compile(r"[*?\[{]")


def list_places(places: Sequence[Place], by_logs: bool = True) -> list[FilePart]:
    """The files of several inputs, but for empty ones."""
    files = [file for place in places for file in list_files(place.system, place.path, by_logs)]
    if twice := [path for path, times in Counter(f.path for f in files).items() if times > 1]:
        raise InputError(f"The input has {twice[0]} twice, so its rows would count double.")
    return [file for file in files if file.size]


def list_files(system: fs.FileSystem, pattern: str, by_logs: bool = True) -> list[FilePart]:
    """The data files that a path or glob stands for. `by_logs` refuses those of a table format."""
    try:
        roots = list({root.path: root for root in expand(system, pattern)}.values())
        if not roots:
            raise InputError(f"The input {pattern} does not exist.")
        folders = {
            root.path if not root.is_file else root.path.rpartition("/")[0] for root in roots
        }
        refuse_logs_above(system, folders if by_logs else ())
        files = (file for root in roots for file in _files_under(system, root, by_logs))
        return sorted(files, key=lambda file: file.path)
    except OSError as error:
        if not is_denied(error):
            raise  # the store failed, so a retry may help
        raise ScanUnavailableError(f"pyarrow cannot list {pattern} ({error})") from None


def is_hidden(name: str) -> bool:
    return (
        name.startswith(".") or name.endswith("._COPYING_") or (name[:1] == "_" and "=" not in name)
    )


def expand(system: fs.FileSystem, pattern: str) -> Iterator[fs.FileInfo]:
    """Hadoop's globs: * ? [abc] [^abc] {a,b}. A path that exists as written is not one."""
    info = system.get_file_info(pattern)
    if info.type != fs.FileType.NotFound:
        yield info
    elif choice := re.search(r"\{([^{}]*)\}", pattern):
        for option in choice[1].split(","):
            yield from expand(system, pattern[: choice.start()] + option + pattern[choice.end() :])
    elif _GLOB.search(pattern) and "/" in pattern:
        parent, _, name = pattern.rpartition("/")
        for folder in expand(system, parent or "/"):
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


def _files_under(system: fs.FileSystem, root: fs.FileInfo, by_logs: bool) -> list[FilePart]:
    if root.is_file:
        return [data_file(system, root.path, root.size, {})]
    files, in_plain_folders = [], False
    entries = system.get_file_info(fs.FileSelector(root.path, recursive=True))
    refuse_logs_among(info.path for info in entries if by_logs)
    if found := [info.path for info in entries if info.base_name == INCOMPLETE]:
        raise InputError(f"{found[0]} says that the scores beside it are incomplete.")
    for info in entries:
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
