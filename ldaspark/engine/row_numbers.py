"""Reading by row number: Spark says which rows it has kept, and Python reads their features."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import fs

from ldaspark.core.arrays import Array
from ldaspark.engine.scorer import numbered_batch
from ldaspark.errors import InputError
from ldaspark.files.file_server import use_ticket
from ldaspark.files.listing import data_file
from ldaspark.files.named import FileSystems
from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.parquet import Parquet
from ldaspark.tables.formats.parquet_rows import RowReader

_STAMPS = ("size", "time")


class _ListedFile(NamedTuple):
    """As Spark saw it. A table format's files never change, so their size and time are not sent."""

    uri: str
    size: int | None
    modified: int | None  # in milliseconds


class _Run(NamedTuple):
    file: _ListedFile
    numbers: Array  # of its rows in the file
    others: pa.RecordBatch  # Spark's columns


@dataclass(frozen=True)
class FeatureFiles:
    """What puts features in the place of a batch's first columns, which are the rows' addresses.

    An address has a file, as an escaped "uri" or a plain "path", and a "row" in it. It may also
    have the file's "size" and "time", and the task's "ticket" for Hadoop.
    """

    address: Mapping[str, str]  # each part's SQL, with the file first
    systems: FileSystems
    format: Parquet
    schema: pa.Schema  # of the features, as they are stored
    refuses_invalid: bool

    def with_features(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Right for any order, but quick only for the files' own."""
        with closing(FeatureReader(self)) as reader:
            for batch in batches:
                yield from reader.with_features(batch)


class FeatureReader:
    """It keeps its place in the latest file from one batch to the next."""

    def __init__(self, files: FeatureFiles) -> None:
        self._files = files
        self._listed: _ListedFile | None = None
        self._rows: RowReader | None = None

    def with_features(self, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        address = dict(zip(self._files.address, batch.columns, strict=False))
        if "ticket" in address and len(batch):
            use_ticket(address["ticket"][0].as_py())
        for run in _runs(address, batch.select(range(len(address), batch.num_columns))):
            yield from self._read(run)

    def _read(self, run: _Run) -> Iterator[pa.RecordBatch]:
        done = 0
        for features in self._rows_of(run.file).take(run.numbers):
            if self._files.refuses_invalid:
                _check_as_assembler(features.columns)
            others = run.others.slice(done, len(features)).columns
            yield numbered_batch([*features.columns, *others])
            done += len(features)

    def close(self) -> None:
        if self._rows is not None:
            self._rows.close()
        self._rows = None

    def _rows_of(self, listed: _ListedFile) -> RowReader:
        if self._rows is None or listed != self._listed:
            self.close()
            files = self._files
            locate = partial(_unchanged, files.systems, listed)
            self._rows = RowReader(files.format, locate(), files.schema, check_file=locate)
            self._listed = listed
        return self._rows


def checked_as_by_assembler(
    features: int, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Fail on a null or NaN in the first so many columns, as the assembler of them would."""
    for batch in batches:
        _check_as_assembler(batch.columns[:features])
        yield batch


def _check_as_assembler(columns: Sequence[pa.Array]) -> None:
    for column in columns:
        is_floating = pa.types.is_floating(column.type)
        # The least value is NaN if any is.
        if column.null_count or (is_floating and np.isnan(column.to_numpy().min(initial=0))):
            raise InputError(
                "A column that the VectorAssembler takes has a null or NaN.",
                "Mend it, or set the assembler's handleInvalid to 'keep' or 'skip'.",
            )


def _unchanged(systems: FileSystems, listed: _ListedFile) -> FilePart:
    place = systems.place_of(listed.uri)
    if place is not None:
        info = place.system.get_file_info(place.path)
        if info.is_file and _is_as_listed(info, listed):
            return data_file(place.system, place.path, info.size, {})
    raise InputError(
        f"{listed.uri} has changed since Spark listed it.", "Read the table again, or refresh it."
    )


def _is_as_listed(info: fs.FileInfo, listed: _ListedFile) -> bool:
    if listed.modified is None:
        return True
    return info.size == listed.size and _is_same_time(info.mtime_ns // 10**6, listed.modified)


def _runs(address: Mapping[str, pa.Array], others: pa.RecordBatch) -> Iterator[_Run]:
    """Stretches of rows from one file."""
    files, *_ = address.values()
    if not pa.types.is_run_end_encoded(files.type):
        files = pc.run_end_encode(files)
    numbers = address["row"].to_numpy()
    bounds = pairwise([0, *files.run_ends.to_pylist()])
    for name, (start, stop) in zip(files.values.to_pylist(), bounds, strict=True):
        size, time = (address[part][start].as_py() if part in address else None for part in _STAMPS)
        file = _ListedFile(unquote(name) if "uri" in address else name, size, time)
        yield _Run(file, numbers[start:stop], others[start:stop])


def _is_same_time(first: int, second: int) -> bool:
    """In milliseconds, but S3 and older JVMs give whole seconds."""
    if first % 1000 and second % 1000:
        return first == second
    return first // 1000 == second // 1000
