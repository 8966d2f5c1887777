"""What a file format must offer, if its columns have types."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeAlias

import pyarrow as pa

from ldaspark.files.parts import FilePart

BATCH_ROWS = 2**16  # the most in a batch, which is also pyarrow's own default

# Given the names of a file's columns, it says which of them to read.
Pick: TypeAlias = Callable[[Sequence[str]], list[str]]


class Format(Protocol):
    @property
    def title(self) -> str:
        """Its name in messages."""

    def schema(self, file: FilePart) -> pa.Schema: ...

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        """The rows of this share of the file, with at least the columns that `pick` takes."""
