"""The files of a stored result, on a file system that the driver can reach."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import check_destination, contents, recovered, staged
from ldaspark.store import generations
from ldaspark.store.stored import kind_in


@dataclass(frozen=True)
class FileFolder:
    place: Place

    def __str__(self) -> str:
        return str(self.place)

    def read_metadata(self) -> str | None:
        if not recovered(self.place).exists():
            raise InputError(f"{self.place} does not exist.")
        texts = (
            part.read().decode(errors="replace")
            for part in _files(recovered(self.place) / "metadata")
        )
        return generations.current(filter(None, texts))

    def read_arrays(self, generation: str | None) -> pa.Table | None:
        data = recovered(self.place) / "data"
        try:
            parts = [part.read() for part in _files(data / generation if generation else data)]
        except FileNotFoundError:
            return None
        try:
            return pa.concat_tables(pq.ParquetFile(pa.BufferReader(c)).read() for c in parts)
        except (pa.ArrowException, OSError, ValueError):
            return None

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        content = pa.BufferOutputStream()
        pq.write_table(arrays, content, row_group_size=64, use_dictionary=False)
        if self.place.can_be_renamed:
            with staged(self.place, overwrite, partial(obstacle, kind)) as fresh:
                (fresh / "data" / "part-00000.parquet").write(content.getvalue())
                (fresh / "metadata" / "part-00000.json").write(f"{metadata}\n".encode())
            return
        before = self.check_destination(kind, overwrite)
        name, metadata = generations.following(metadata, before)
        (self.place / "data" / name / "part-00000.parquet").write(content.getvalue())
        (self.place / "metadata" / f"{name}.json").write(f"{metadata}\n".encode())
        for old in (
            each for part in ("metadata", "data") for each in (self.place / part).children()
        ):
            if generations.number_of(old.name) < generations.number_of(name):
                old.delete()

    def check_destination(self, kind: str, overwrite: bool) -> str | None:
        """Also gives the metadata that is there. Data that no line names yet are a dead run's."""
        parts = contents(self.place) if self.place.is_folder() else []
        inside = [each for part in parts for each in part.children() or [part]]
        before = self.read_metadata() if inside else None
        is_dead = generations.generation_in(before) is None and all(
            generations.number_of(each.name) or each.name == "metadata" for each in inside
        )
        if not (inside and is_dead):
            check_destination(self.place, overwrite, partial(obstacle, kind))
        return before


def obstacle(kind: str, place: Place) -> str | None:
    """Why a result of this kind must not replace what is at `place`."""
    names = [child.name for child in contents(place) if not is_hidden(child.name)]
    return obstacle_among(kind, FileFolder(place).read_metadata(), names)


def obstacle_among(kind: str, metadata: str | None, paths: Iterable[str]) -> str | None:
    if kind_in(metadata) != kind:
        return f"does not hold ldaspark's {kind}"
    stranger = next(
        (path for path in paths if path.split("/")[0] not in ("data", "metadata")), None
    )
    return f"also holds {stranger!r}" if stranger else None


def _files(folder: Place) -> list[Place]:
    parts = folder.children() if folder.parent.is_folder() else []
    return [part for part in parts if not is_hidden(part.name) and not part.is_folder()]
