"""Data files, and shares of them for tasks to read."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import pyarrow as pa

_MOST_TASK_BYTES = 2**30  # so that a task which fails costs seconds to repeat
_LEAST_TASK_BYTES = 2**20  # less takes no longer to read than a task takes to start
READ_BYTES = 2**24  # at a time, where a whole file is wanted


@dataclass(frozen=True)
class FilePart:
    """A file, or the share of it from `start` to `stop`. A reader decides what lies in a share."""

    path: str
    size: int
    opener: Callable[[], pa.NativeFile]
    constants: Mapping[str, str | None] = field(default_factory=dict)  # from its name or folders
    start: float = 0.0  # a fraction of the file; it may be below 0, and `stop` above 1
    stop: float = 1.0
    access: Literal["local", "remote", "hadoop"] = "local"  # the last: through a JVM
    member: str | None = None  # the table inside, if the file is a zip archive

    @property
    def base_name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def name(self) -> str:
        """Of the table: without folders, and without the extension of a compression."""
        name = self.member.rpartition("/")[2] if self.member else self.base_name
        return re.sub(r"\.(gz|bz2|zst)$", "", name)

    @property
    def stem(self) -> str:
        return self.name.rpartition(".")[0] or self.name

    def open(self) -> pa.NativeFile:
        if self.member is None:
            return self.opener()
        return pa.PythonFile(self.archive().open(self.member), "r")

    def archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(self.opener())

    def read(self, most: int | None = None) -> bytes:
        """The first `most` bytes, or all."""
        with self.open() as stream:
            if most is not None:
                return bytes(stream.read(most))
            return b"".join(read_pieces(stream, min(self.size + 1, READ_BYTES)))


def read_pieces(stream: pa.NativeFile, size: int) -> Iterator[bytes]:
    """The rest of a stream, `size` bytes at a time."""
    while piece := stream.read(size):
        yield bytes(piece)


def plan_tasks(files: Sequence[FilePart], cores: int) -> list[list[FilePart]]:
    """Lay the files end to end, and cut them into equal tasks, a whole number for each core."""
    total = sum(file.size for file in files)
    rounds = math.ceil(total / (cores * _MOST_TASK_BYTES))
    worthwhile = max(total // _LEAST_TASK_BYTES, len(files))
    count = max(min(cores * rounds, worthwhile), 1)

    tasks: list[list[FilePart]] = [[] for _ in range(count)]
    offset = 0
    for file in files:
        first_task = offset * count // total
        last_task = ((offset + file.size) * count - 1) // total
        for task in range(first_task, last_task + 1):
            start = (task * total / count - offset) / file.size
            stop = ((task + 1) * total / count - offset) / file.size
            tasks[task].append(replace(file, start=start, stop=stop))
        offset += file.size
    return tasks
