"""Data files, and shares of them for tasks to read."""

import io
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

_TASK_BYTES = 2**30


@dataclass(frozen=True)
class FilePart:
    """A file, or the share of it from `start` to `stop`. A reader decides what lies in a share."""

    path: str
    size: int
    opener: Callable[[], pa.NativeFile]
    constants: Mapping[str, str | None] = field(default_factory=dict)  # from its name or folders
    start: float = 0.0
    stop: float = 1.0
    reach: str = "local"  # or "remote", or "hadoop" if only the driver can open it, as a stream
    member: str | None = None  # the table inside, if the file is a zip archive

    def open(self) -> pa.NativeFile:
        if self.member is None:
            return self.opener()
        return pa.PythonFile(self.archive().open(self.member), "r")

    def archive(self) -> zipfile.ZipFile:
        raw = self.opener()
        return zipfile.ZipFile(io.BytesIO(raw.read()) if self.reach == "hadoop" else raw)

    def read(self, most: int | None = None) -> bytes:
        with self.open() as stream:
            if most is not None:
                return bytes(stream.read(most))
            return b"".join(iter(lambda: stream.read(min(self.size + 1, 2**24)), b""))

    @property
    def name(self) -> str:
        """Without folders, and without the extension of a compression."""
        return re.sub(r"\.(gz|bz2|zst)$", "", (self.member or self.path).rpartition("/")[2])

    @property
    def stem(self) -> str:
        return self.name.rpartition(".")[0] or self.name


def plan_tasks(files: Sequence[FilePart], cores: int) -> list[list[FilePart]]:
    """Cut the files into runs of equal size, a whole number of them for each core."""
    total = sum(file.size for file in files)
    count = cores * -(-total // (cores * _TASK_BYTES))
    count = max(1, min(count, max(total // 2**20, len(files))))
    tasks: list[list[FilePart]] = [[] for _ in range(count)]
    offset = 0
    for file in files:
        size = file.size
        for task in range(offset * count // total, ((offset + size) * count - 1) // total + 1):
            start, stop = ((edge * total / count - offset) / size for edge in (task, task + 1))
            tasks[task].append(replace(file, start=start, stop=stop))
        offset += size
    return tasks
