"""Opening the files that Spark names by their URIs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pyarrow import fs

from ldaspark.files.hadoop_reading import is_hadoops
from ldaspark.files.locating import Locate
from ldaspark.files.places import Place
from ldaspark.files.systems import resolve_uri


@dataclass(frozen=True)
class FileSystems:
    """Those of a table's files. They can be sent to executors."""

    by_root: Mapping[tuple[str, str], fs.FileSystem]  # by scheme and authority
    default: str  # Hadoop's fs.defaultFS

    @classmethod
    def of(cls, uris: Iterable[str], default: str, locate: Locate) -> "FileSystems":
        examples = {resolve_uri(uri, {"fs.defaultFS": default})[:2]: uri for uri in uris}
        return cls({root: locate(uri).system for root, uri in examples.items()}, default)

    @property
    def need_hadoop(self) -> bool:
        return any(map(is_hadoops, self.by_root.values()))

    def place_of(self, uri: str) -> Place | None:
        scheme, authority, path = resolve_uri(uri, {"fs.defaultFS": self.default})
        system = self.by_root.get((scheme, authority))
        if system is None:
            return None
        root = f"{scheme}://{authority}" if is_hadoops(system) else authority
        return Place(system, root + path)
