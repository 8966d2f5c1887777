"""The files of a stored result, on a file system that the driver can reach."""

from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import recovered, staged
from ldaspark.store.stored import kind_in


@dataclass(frozen=True)
class FileFolder:
    place: Place

    def __str__(self) -> str:
        return str(self.place)

    def read_metadata(self) -> str | None:
        if not recovered(self.place).exists():
            raise InputError(f"{self.place} does not exist.")
        parts = self._parts("metadata")
        return b"".join(part.read() for part in parts).decode(errors="replace") if parts else None

    def read_arrays(self) -> pa.Table | None:
        contents = [part.read() for part in self._parts("data")]
        try:
            return pa.concat_tables(pq.ParquetFile(pa.BufferReader(c)).read() for c in contents)
        except (pa.ArrowException, OSError, ValueError):
            return None

    def write(self, metadata: str, arrays: pa.Table, kind: str, overwrite: bool) -> None:
        content = pa.BufferOutputStream()
        pq.write_table(arrays, content, row_group_size=64, use_dictionary=False)
        with staged(self.place, overwrite, partial(obstacle, kind)) as fresh:
            (fresh / "data" / "part-00000.parquet").write(content.getvalue())
            (fresh / "metadata" / "part-00000.json").write(f"{metadata}\n".encode())

    def _parts(self, name: str) -> list[Place]:
        folder = recovered(self.place)
        parts = (folder / name).children() if folder.is_folder() else []
        return [part for part in parts if not is_hidden(part.name) and not part.is_folder()]


def obstacle(kind: str, place: Place) -> str | None:
    """Why a result of this kind must not replace what is at `place`."""
    if kind_in(FileFolder(place).read_metadata()) != kind:
        return f"does not hold ldaspark's {kind}"
    names = (child.name for child in place.children() if not is_hidden(child.name))
    stranger = next((name for name in names if name not in ("data", "metadata")), None)
    return f"also holds {stranger!r}" if stranger else None
