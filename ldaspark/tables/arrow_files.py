"""ORC and Arrow's own files (Feather), by their stripes and batches."""

from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa

from ldaspark.files.parts import FilePart


class Orc:
    title = "ORC"

    def schema(self, file: FilePart) -> pa.Schema:
        from pyarrow.orc import ORCFile

        with file.open() as source:
            return ORCFile(source).schema

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        from pyarrow.orc import ORCFile

        with file.open() as source:
            orc = ORCFile(source)
            names = orc.schema.names
            columns = pick(names) or names[:1]
            # pyarrow takes a dot in a name for a path into a struct.
            wanted = None if any("." in name for name in columns) else columns
            yield from (orc.read_stripe(n, wanted) for n in _owned(file, orc.nstripes))


class Feather:
    title = "Feather"

    def schema(self, file: FilePart) -> pa.Schema:
        with file.open() as source:
            return pa.ipc.open_file(source).schema

    def batches(
        self, file: FilePart, pick: Callable[[Sequence[str]], list[str]]
    ) -> Iterator[pa.RecordBatch]:
        with file.open() as source:
            reader = pa.ipc.open_file(source)
            pick(reader.schema.names)
            yield from map(reader.get_batch, _owned(file, reader.num_record_batches))


def _owned(file: FilePart, pieces: int) -> list[int]:
    return [n for n in range(pieces) if file.start <= (n + 0.5) / pieces < file.stop]
