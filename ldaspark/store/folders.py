"""The files of a stored result, on a file system that the driver can reach."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import check_destination, last_version, staged, visible_children
from ldaspark.store import generations
from ldaspark.store.stored import AbsentError, kind_in

_ROWS_A_GROUP = 64  # of up to 1 MiB each, so that Spark can read a group in little memory


@dataclass(frozen=True)
class FileFolder:
    place: Place

    def __str__(self) -> str:
        return str(self.place)

    def read_metadata(self) -> str | None:
        folder = last_version(self.place)
        if not folder.exists():
            raise AbsentError(f"{self.place} does not exist.")
        lines = [part.read().decode(errors="replace") for part in _parts_in(folder / "metadata")]
        return generations.latest(filter(None, lines))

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
        buffer = pa.BufferOutputStream()
        pq.write_table(arrays, buffer, row_group_size=_ROWS_A_GROUP, use_dictionary=False)
        parquet = buffer.getvalue()
        if self.place.can_be_renamed:
            with staged(self.place, overwrite, partial(_obstacle, kind)) as fresh:
                (fresh / "data" / "part-00000.parquet").write(parquet)
                (fresh / "metadata" / "part-00000.json").write(f"{metadata}\n".encode())
            return
        before = self.check_destination(kind, overwrite)
        generation, metadata = generations.following(metadata, before)
        (self.place / "data" / generation / "part-00000.parquet").write(parquet)
        (self.place / "metadata" / f"{generation}.json").write(f"{metadata}\n".encode())
        self._delete_older_than(generation)

    def check_destination(self, kind: str, overwrite: bool) -> str | None:
        """Refuse to replace what must stay. Also gives the metadata that is there."""
        entries = []
        for child in visible_children(self.place):
            entries += child.children() or [child]
        metadata = self.read_metadata() if entries else None
        # A first save that died left only a generation's data, which no whole line names.
        is_unnamed = generations.generation_in(metadata) is None
        only_generations = all(
            generations.number_of(entry.name) or entry.name == "metadata" for entry in entries
        )
        if not (entries and is_unnamed and only_generations):
            check_destination(self.place, overwrite, partial(_obstacle, kind))
        return metadata

    def _delete_older_than(self, generation: str) -> None:
        for part in ("metadata", "data"):
            for entry in (self.place / part).children():
                if generations.number_of(entry.name) < generations.number_of(generation):
                    entry.delete()


def obstacle_among(kind: str, metadata: str | None, paths: Iterable[str]) -> str | None:
    """Why a result of this kind must not replace a folder with this metadata and these paths."""
    if kind_in(metadata) != kind:
        return f"does not hold ldaspark's {kind}"
    for path in paths:
        if path.split("/")[0] not in ("data", "metadata"):
            return f"also holds {path!r}"
    return None


def _obstacle(kind: str, place: Place) -> str | None:
    names = [child.name for child in visible_children(place) if not is_hidden(child.name)]
    return obstacle_among(kind, FileFolder(place).read_metadata(), names)


def _parts_in(folder: Place) -> list[Place]:
    children = folder.children() if folder.parent.is_folder() else []
    return [child for child in children if not is_hidden(child.name) and not child.is_folder()]
