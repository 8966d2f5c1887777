"""The folder of a stored result, and how it is replaced where nothing can be renamed.

There, each write puts its arrays under a new generation's name in data/, and only then adds a line
of metadata that names them. A reader takes the latest whole line, so it finds the old result or
the new.
"""

import json
import re
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import check_destination, last_version, staged, visible_children

_ROWS_A_GROUP = 64  # of up to 1 MiB each, so that Spark can read a group in little memory
_GENERATION = re.compile(r"generation-(\d{8})-[0-9a-f]{32}")


class AbsentError(InputError):
    """Nothing whole has been saved there."""


class Folder(ABC):
    """Where the metadata and the arrays are kept."""

    def read_metadata(self) -> str | None:
        """None if the folder has none; `AbsentError` if there is no such folder."""
        return max(self._metadata_lines(), key=_recency, default=None)

    @abstractmethod
    def read_arrays(self, generation: str | None) -> pa.Table | None:
        """None if they are missing or unreadable."""

    @abstractmethod
    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None: ...

    def _add_generation(
        self, metadata: str, arrays: pa.Table, before: str | None, entries: Iterable[str]
    ) -> None:
        """The one after the metadata `before`. Then those `entries` that are older are deleted."""
        number = generation_number(generation_in(before) or "") + 1
        generation = f"generation-{number:08}-{uuid.uuid4().hex}"
        line = json.dumps({**json.loads(metadata), "generation": generation})
        self._write_arrays(generation, arrays)
        self._write_metadata(generation, line)
        for entry in entries:
            if generation_number(entry) < number:
                self._delete(entry)

    @abstractmethod
    def _metadata_lines(self) -> Iterable[str]: ...

    @abstractmethod
    def _write_arrays(self, generation: str, arrays: pa.Table) -> None: ...

    @abstractmethod
    def _write_metadata(self, generation: str, line: str) -> None: ...

    @abstractmethod
    def _delete(self, entry: str) -> None:
        """By its path within the folder."""


@dataclass(frozen=True)
class FileFolder(Folder):
    """On a file system that the driver can reach."""

    place: Place

    def __str__(self) -> str:
        return str(self.place)

    def read_arrays(self, generation: str | None) -> pa.Table | None:
        folder = last_version(self.place) / "data"
        if generation:
            folder = folder / generation
        try:
            contents = [part.read() for part in _parts_in(folder)]
        except FileNotFoundError:
            return None
        try:
            # On this thread: one of Arrow's that frees Python's bytes as Python exits aborts it.
            files = [pq.ParquetFile(pa.BufferReader(each), pre_buffer=False) for each in contents]
            return pa.concat_tables([file.read(use_threads=False) for file in files])
        except (pa.ArrowException, OSError, ValueError):
            return None

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        if self.place.can_be_renamed:
            parquet = _as_parquet(arrays)
            with staged(self.place, overwrite, partial(_obstacle, kind)) as fresh:
                (fresh / "data" / "part-00000.parquet").write(parquet)
                (fresh / "metadata" / "part-00000.json").write(f"{metadata}\n".encode())
        else:
            before = self.check_destination(kind, overwrite)
            self._add_generation(metadata, arrays, before, self._entries())

    def check_destination(self, kind: str, overwrite: bool) -> str | None:
        """Refuse to replace what must stay. Also gives the metadata that is there."""
        entries = []
        for child in visible_children(self.place):
            entries += child.children() or [child]
        metadata = self.read_metadata() if entries else None
        # A first save that died left only a generation's data, which no whole line names.
        is_unnamed = generation_in(metadata) is None
        only_generations = all(
            generation_number(entry.name) or entry.name == "metadata" for entry in entries
        )
        if not (entries and is_unnamed and only_generations):
            check_destination(self.place, overwrite, partial(_obstacle, kind))
        return metadata

    def _entries(self) -> Iterator[str]:
        for part in ("metadata", "data"):
            for entry in (self.place / part).children():
                yield f"{part}/{entry.name}"

    def _metadata_lines(self) -> Iterable[str]:
        folder = last_version(self.place)
        if not folder.exists():
            raise AbsentError(f"{self.place} does not exist.")
        lines = [part.read().decode(errors="replace") for part in _parts_in(folder / "metadata")]
        return filter(None, lines)

    def _write_arrays(self, generation: str, arrays: pa.Table) -> None:
        (self.place / "data" / generation / "part-00000.parquet").write(_as_parquet(arrays))

    def _write_metadata(self, generation: str, line: str) -> None:
        (self.place / "metadata" / f"{generation}.json").write(f"{line}\n".encode())

    def _delete(self, entry: str) -> None:
        (self.place / entry).delete()


def generation_in(metadata: str | None) -> str | None:
    try:
        match = _GENERATION.fullmatch(json.loads(metadata or "")["generation"])
    except (ValueError, KeyError, TypeError):
        return None
    return match[0] if match else None


def generation_number(name: str) -> int:
    """0 for a file that belongs to no generation."""
    match = _GENERATION.search(name)
    return int(match[1]) if match else 0


def obstacle_among(kind: str, metadata: str | None, paths: Iterable[str]) -> str | None:
    """Why a result of this kind must not replace a folder with this metadata and these paths."""
    if _kind_in(metadata) != kind:
        return f"does not hold ldaspark's {kind}"
    for path in paths:
        if path.split("/")[0] not in ("data", "metadata"):
            return f"also holds {path!r}"
    return None


def _obstacle(kind: str, place: Place) -> str | None:
    names = [child.name for child in visible_children(place) if not is_hidden(child.name)]
    return obstacle_among(kind, FileFolder(place).read_metadata(), names)


def _kind_in(metadata: str | None) -> str | None:
    try:
        return str(json.loads(metadata or "")["ldaspark"]["kind"])
    except (ValueError, KeyError, TypeError):
        return None


def _recency(line: str) -> tuple[str, bool]:
    """A line that is cut short counts last."""
    return generation_in(line) or "", line.rstrip().endswith("}")


def _as_parquet(arrays: pa.Table) -> pa.Buffer:
    buffer = pa.BufferOutputStream()
    pq.write_table(arrays, buffer, row_group_size=_ROWS_A_GROUP, use_dictionary=False)
    return buffer.getvalue()


def _parts_in(folder: Place) -> list[Place]:
    children = folder.children() if folder.parent.is_folder() else []
    return [child for child in children if not is_hidden(child.name) and not child.is_folder()]
