"""A path together with the file system that it is on."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import pyarrow as pa
from pyarrow import fs

from ldaspark.errors import InputError
from ldaspark.files.parts import READ_BYTES, read_pieces
from ldaspark.files.systems import split_scheme

INCOMPLETE = "_INCOMPLETE"  # in a folder of results, while its files are being replaced
_MOST_COPIED_BYTES = 5 * 10**9  # S3 moves an object by copying it, and copies no more at once
# The schemes whose renames are known to be atomic.
_RENAMING = ("hdfs", "viewfs", "webhdfs", "swebhdfs")
# pyarrow completes an upload that it closes or frees, and has no way to abort one.
_abandoned_uploads: list[pa.NativeFile] = []


@dataclass(frozen=True)
class Place:
    system: fs.FileSystem
    path: str
    scheme: str = ""  # where pyarrow's paths leave it out
    authority: str = ""  # where they leave out a host, or name only a part of it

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
        if self.authority:
            return f"{self.scheme}://{self.authority}/{self.path.partition('/')[2]}"
        return f"{self.scheme}://{self.path}" if self.scheme else self.path

    @property
    def is_object_store(self) -> bool:
        """Taken to be one, unless its renames are known to be atomic."""
        if self.is_local:
            return False
        scheme = self.scheme or split_scheme(self.path)[0]
        return scheme not in _RENAMING

    @property
    def can_be_renamed(self) -> bool:
        return not _is_mount(self.path) if self.is_local else not self.is_object_store

    @property
    def identity(self) -> str:
        """Equal for two names of one place."""
        return re.sub(r"^s3[an]:", "s3:", self.resolved().uri)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> "Place":
        path = self.path.rpartition("/")[0]
        is_root = re.fullmatch(r"([\w+.-]+:(//[^/]*)?)?", path)
        return replace(self, path=f"{path}/" if is_root else path)

    def exists(self) -> bool:
        return bool(self.system.get_file_info(self.path).type != fs.FileType.NotFound)

    def is_folder(self) -> bool:
        return bool(self.system.get_file_info(self.path).type == fs.FileType.Directory)

    def children(self) -> list["Place"]:
        """Sorted by name; none if it is not a folder."""
        if not self.is_folder():
            return []
        entries = self.system.get_file_info(fs.FileSelector(self.path))
        return [self / name for name in sorted(entry.base_name for entry in entries)]

    def resolved(self) -> "Place":
        """Without symbolic links, so that two names of one place compare equal."""
        return replace(self, path=os.path.realpath(self.path)) if self.is_local else self

    def contains(self, other: "Place") -> bool:
        return f"{other.identity}/".startswith(self.identity.rstrip("/") + "/")

    def read(self, most: int | None = None) -> bytes:
        """The first `most` bytes, or all."""
        with self.system.open_input_stream(self.path, compression=None) as stream:
            if most is not None:
                return bytes(stream.read(most))
            return b"".join(read_pieces(stream, READ_BYTES))

    def open_output(self) -> pa.NativeFile:
        if not self.is_object_store:
            self.system.create_dir(self.parent.path)
        return self.system.open_output_stream(self.path, compression=None)

    def write(self, content: bytes) -> None:
        with self.open_output() as stream:
            stream.write(content)

    def delete(self) -> None:
        if self.is_folder():
            self.system.delete_dir(self.path)
        elif self.exists():
            self.system.delete_file(self.path)

    def move_to(self, destination: "Place") -> None:
        is_on_s3 = isinstance(self.system, fs.S3FileSystem)
        if is_on_s3 and (self.system.get_file_info(self.path).size or 0) > _MOST_COPIED_BYTES:
            self._upload_to(destination)
            self.delete()
        else:
            self.system.move(self.path, destination.path)

    def _upload_to(self, destination: "Place") -> None:
        """What is there stays, unless all goes well."""
        with self.system.open_input_stream(self.path, compression=None) as source:
            output = destination.open_output()
            _abandoned_uploads.append(output)
            for piece in read_pieces(source, READ_BYTES):
                output.write(piece)
            output.close()
            _abandoned_uploads.remove(output)


def check_apart(output: Place, inputs: Sequence[Place]) -> None:
    """Refuse an output that is, contains or lies inside an input, which may be a glob."""
    for source in inputs:
        if output.contains(source) or source.contains(output) or _meets_glob(output, source):
            raise InputError(
                f"The output {output} is, contains or lies inside the input {source}.",
                "Choose a path apart from the inputs.",
            )


def _meets_glob(output: Place, glob: Place) -> bool:
    """Whether the two paths match, folder by folder, as far as the shorter one goes."""
    steps = output.identity.split("/")
    patterns = re.sub(r"\{[^{}]*\}", "*", glob.identity).split("/")
    if not all(map(fnmatchcase, steps, patterns)):
        return False
    rest = patterns[len(steps) :]
    if len(rest) == 1 and not re.search(r"[*?\[]", rest[0]):  # as in */train.csv
        return (output / rest[0]).exists()
    return True


def _is_mount(path: str) -> bool:
    """`ismount` alone misses a folder that is bound from the same disk, as in containers."""
    with suppress(OSError), open("/proc/self/mountinfo") as mounts:
        if any(line.split()[4] == path.replace(" ", r"\040") for line in mounts):
            return True
    return os.path.ismount(path)
