"""A path together with the file system that it is on."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING

import pyarrow as pa
from pyarrow import fs

from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.files.systems import open_file_system, refuse_credentials, resolve, split_scheme

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


INCOMPLETE = "_INCOMPLETE"  # in a folder of results, while its files are being replaced
_RENAMING = ("hdfs", "viewfs", "webhdfs", "swebhdfs")


@dataclass(frozen=True)
class Place:
    system: fs.FileSystem
    path: str
    scheme: str = ""  # where pyarrow's paths leave it out

    def __truediv__(self, name: str) -> "Place":
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    def __str__(self) -> str:
        return self.path if self.is_local else self.uri

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, fs.LocalFileSystem)

    @property
    def uri(self) -> str:
        """The path as Spark needs it, whatever its default file system is."""
        if self.is_local:
            return f"file:{self.path}"
        return f"{self.scheme}://{self.path}" if self.scheme else self.path

    @property
    def is_object_store(self) -> bool:
        """Unless its renames are known to be atomic."""
        return not (self.is_local or (self.scheme or split_scheme(self.path)[0]) in _RENAMING)

    @property
    def can_be_renamed(self) -> bool:
        return not (self.is_object_store or (self.is_local and _is_mount(self.path)))

    @property
    def identity(self) -> str:
        """Equal for two names of one place."""
        return re.sub(r"^s3[an]:", "s3:", self.resolved().uri)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Place":
        return replace(self, path=self.path.rpartition("/")[0] or "/")

    def exists(self) -> bool:
        return bool(self.system.get_file_info(self.path).type != fs.FileType.NotFound)

    def is_folder(self) -> bool:
        return bool(self.system.get_file_info(self.path).type == fs.FileType.Directory)

    def children(self) -> list["Place"]:
        entries = self.system.get_file_info(fs.FileSelector(self.path)) if self.is_folder() else []
        return [self / name for name in sorted(entry.base_name for entry in entries)]

    def resolved(self) -> "Place":
        """Without symbolic links, so that two names of one place compare equal."""
        return replace(self, path=os.path.realpath(self.path)) if self.is_local else self

    def contains(self, other: "Place") -> bool:
        return f"{other.identity}/".startswith(self.identity.rstrip("/") + "/")

    def read(self, most: float = float("inf")) -> bytes:
        chunks: list[bytes] = []
        with self.system.open_input_stream(self.path, compression=None) as stream:
            while most > 0 and (chunk := stream.read(int(min(most, 2**24)))):
                chunks.append(chunk)
                most -= len(chunk)
        return b"".join(chunks)

    def open_output(self) -> pa.NativeFile:
        if not self.is_object_store:
            self.system.create_dir(self.parent.path)
        return self.system.open_output_stream(self.path, compression=None)

    def write(self, content: bytes) -> None:
        with self.open_output() as stream:
            stream.write(content)

    def delete(self) -> None:
        if self.exists():
            (self.system.delete_dir if self.is_folder() else self.system.delete_file)(self.path)


def check_apart(output: Place, inputs: Sequence[Place]) -> None:
    """Refuse an output that is, contains or lies inside an input, which may be a glob."""
    parts = output.identity.split("/")
    for source in inputs:
        pattern = re.sub(r"\{[^{}]*\}", "*", source.identity).split("/")
        matches, below = all(map(fnmatchcase, parts, pattern)), pattern[len(parts) :]
        if len(below) == 1 and not re.search(r"[*?\[]", below[0]):  # as in */train.csv
            matches = matches and (output / below[0]).exists()
        if matches or output.contains(source) or source.contains(output):
            raise InputError(
                f"The output {output} is, contains or lies inside the input {source}. "
                "Choose a path apart from the inputs."
            )


def reach_directly(uri: str, settings: Mapping[str, str] | None = None) -> Place:
    """By pyarrow, on the driver and on executors alike."""
    return Place(*open_file_system(uri, settings), resolve(uri, settings)[0])


def _is_mount(path: str) -> bool:
    """`ismount` alone misses a folder that is bound from the same disk, as in containers."""
    with suppress(OSError), open("/proc/self/mountinfo") as mounts:
        if any(line.split()[4] == path.replace(" ", r"\040") for line in mounts):
            return True
    return os.path.ismount(path)


def locate(path: str | os.PathLike[str], spark: "SparkSession | None" = None) -> Place:
    """Where a path points: by Hadoop's rules in a classic session, else by pyarrow's."""
    uri = os.fspath(path)
    if not uri:
        raise InputError("A path is empty.")
    refuse_credentials(uri)
    if spark is not None:
        from ldaspark.files.hadoop import open_by_hadoop

        return Place(*open_by_hadoop(uri, spark))
    try:
        return reach_directly(uri)
    except ScanUnavailableError as error:
        raise InputError(f"{uri} cannot be opened without Spark: {error.reason}.") from None
