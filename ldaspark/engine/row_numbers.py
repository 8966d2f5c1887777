"""Reading by row number: Spark says which rows it has kept, and Python reads their features."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.engine.scorer import numbered_batch
from ldaspark.errors import InputError
from ldaspark.files.listing import data_file
from ldaspark.files.parts import FilePart
from ldaspark.files.systems import FileSystems, resolve_uri
from ldaspark.tables.formats.parquet_rows import RowReader


class _ListedFile(NamedTuple):
    """As Spark saw it."""

    uri: str  # with percent escapes
    size: int
    modified: int  # in milliseconds


class _Run(NamedTuple):
    file: _ListedFile
    rows: pa.RecordBatch  # their numbers in the file, and then Spark's columns


@dataclass(frozen=True)
class FeatureFiles:
    """What puts features in the place of a batch's first four columns.

    Those give each row's file, that file's size and time, and the row's number in it.
    """

    systems: FileSystems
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
        for run in _runs(batch):
            yield from self._read(run)

    def _read(self, run: _Run) -> Iterator[pa.RecordBatch]:
        done = 0
        for features in self._rows_of(run.file).take(run.rows.column(0).to_numpy()):
            if self._files.refuses_invalid:
                _check_as_assembler(features.columns)
            others = run.rows.slice(done, len(features)).columns[1:]
            yield numbered_batch([*features.columns, *others])
            done += len(features)

    def close(self) -> None:
        if self._rows is not None:
            self._rows.close()
        self._rows = None

    def _rows_of(self, listed: _ListedFile) -> RowReader:
        if self._rows is None or listed != self._listed:
            self.close()
            locate = partial(_unchanged, self._files.systems, listed)
            self._rows = RowReader(locate(), self._files.schema, check_file=locate)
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
    uri = unquote(listed.uri)
    scheme, authority, path = resolve_uri(uri)
    system = systems.get((scheme, authority))
    if system is not None:
        info = system.get_file_info(authority + path)
        if info.size == listed.size and _is_same_time(info.mtime_ns // 10**6, listed.modified):
            return data_file(system, authority + path, listed.size, {})
    raise InputError(
        f"{uri} has changed since Spark listed it.", "Read the table again, or refresh it."
    )


def _runs(batch: pa.RecordBatch) -> Iterator[_Run]:
    """Stretches of rows from one file."""
    uris, sizes, times = batch.columns[:3]
    if not pa.types.is_run_end_encoded(uris.type):
        uris = pc.run_end_encode(uris)
    rows = batch.select(range(3, batch.num_columns))
    bounds = pairwise([0, *uris.run_ends.to_pylist()])
    for uri, (start, stop) in zip(uris.values.to_pylist(), bounds, strict=True):
        file = _ListedFile(uri, sizes[start].as_py(), times[start].as_py())
        yield _Run(file, rows[start:stop])


def _is_same_time(first: int, second: int) -> bool:
    """In milliseconds, but S3 and older JVMs give whole seconds."""
    if first % 1000 and second % 1000:
        return first == second
    return first // 1000 == second // 1000
