"""ORC and Arrow's own files (Feather), by their stripes and batches."""

import warnings
from collections.abc import Iterator

import pyarrow as pa

from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.columnar import BATCH_ROWS, Format, Pick


class Orc(Format):
    title = "ORC"

    def schema(self, file: FilePart) -> pa.Schema:
        from pyarrow.orc import ORCFile  # some builds of pyarrow lack it

        with file.open() as source:
            return ORCFile(source).schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        from pyarrow.orc import ORCFile

        with file.open() as source:
            orc = ORCFile(source)
            names = orc.schema.names
            columns = pick(names) or names[:1]  # one at least, to count the rows
            # pyarrow takes a dot in a name for a path into a struct, so then all are read.
            wanted = None if any("." in name for name in columns) else columns
            for stripe in _pieces_in_share(file, orc.nstripes):
                yield orc.read_stripe(stripe, wanted)


class Feather(Format):
    title = "Feather"

    def schema(self, file: FilePart) -> pa.Schema:
        if _is_version_1(file):
            return _read_version_1(file).schema
        with file.open() as source:
            return pa.ipc.open_file(source).schema

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        if _is_version_1(file):
            if file.start <= 0:  # it has no batches, so the first share reads it all
                table = _read_version_1(file)
                yield from table.select(pick(table.column_names)).to_batches(BATCH_ROWS)
            return
        with file.open() as source:
            reader = pa.ipc.open_file(source)
            columns = pick(reader.schema.names)
            for batch in _pieces_in_share(file, reader.num_record_batches):
                yield reader.get_batch(batch).select(columns)


def _is_version_1(file: FilePart) -> bool:
    return file.read(4) == b"FEA1"


def _read_version_1(file: FilePart) -> pa.Table:
    from pyarrow import feather

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return feather.read_table(pa.BufferReader(file.read()))


def _pieces_in_share(file: FilePart, pieces: int) -> list[int]:
    """A share owns the pieces whose middle lies in it."""
    return [piece for piece in range(pieces) if file.start <= (piece + 0.5) / pieces < file.stop]
