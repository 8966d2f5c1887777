"""Reading by row number: Spark says which rows it has kept, and Python reads their features."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter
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
from ldaspark.tables.parquet_rows import RowReader

_MOST_SORTED_BYTES = 2**26  # of numbers and labels; each such lot reads its files once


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
    """Steps that put features in the place of a batch's first four columns.

    Those give each row's file, that file's size and time, and the row's number in it.
    """

    systems: FileSystems
    schema: pa.Schema  # of the features, as they are stored
    refuses_invalid: bool

    def in_their_order(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Right for any order, but quick only for the files' own."""
        return self._with_features(run for batch in batches for run in _runs(batch))

    def in_file_order(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return self._with_features(_sorted_runs(batches))

    def _with_features(self, runs: Iterator[_Run]) -> Iterator[pa.RecordBatch]:
        batches = self._read(runs)
        if self.refuses_invalid:
            return checked_as_by_assembler(len(self.schema), batches)
        return batches

    def _read(self, runs: Iterator[_Run]) -> Iterator[pa.RecordBatch]:
        for listed, of_file in groupby(runs, attrgetter("file")):
            with closing(RowReader(self._unchanged(listed), self.schema)) as reader:
                for run in of_file:
                    done = 0
                    for features in reader.take(run.rows.column(0).to_numpy()):
                        others = run.rows.slice(done, len(features)).columns[1:]
                        yield numbered_batch([*features.columns, *others])
                        done += len(features)
            self._unchanged(listed)  # nor while it was read

    def _unchanged(self, listed: _ListedFile) -> FilePart:
        uri = unquote(listed.uri)
        scheme, authority, path = resolve_uri(uri)
        system = self.systems.get((scheme, authority))
        if system is not None:
            info = system.get_file_info(authority + path)
            if info.size == listed.size and _is_same_time(info.mtime_ns // 10**6, listed.modified):
                return data_file(system, authority + path, listed.size, {})
        raise InputError(
            f"{uri} has changed since Spark listed it. Read the table again, or refresh it."
        )


def checked_as_by_assembler(
    features: int, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Fail on a null or NaN in the first so many columns, as the assembler of them would."""
    for batch in batches:
        for column in batch.columns[:features]:
            is_floating = pa.types.is_floating(column.type)
            # The least value is NaN if any is.
            if column.null_count or (is_floating and np.isnan(column.to_numpy().min(initial=0))):
                raise InputError(
                    "A column that the VectorAssembler takes has a null or NaN. Mend it, or set "
                    "the assembler's handleInvalid to 'keep' or 'skip'."
                )
        yield batch


def _runs(batch: pa.RecordBatch) -> Iterator[_Run]:
    """Stretches of rows from one file."""
    uris, sizes, times = batch.columns[:3]
    rows = batch.select(range(3, batch.num_columns))
    ends = pc.run_end_encode(uris).run_ends.to_pylist()
    for start, stop in pairwise([0, *ends]):
        file = _ListedFile(uris[start].as_py(), sizes[start].as_py(), times[start].as_py())
        yield _Run(file, rows[start:stop])


def _sorted_runs(batches: Iterator[pa.RecordBatch]) -> Iterator[_Run]:
    waiting: dict[_ListedFile, list[pa.RecordBatch]] = defaultdict(list)
    size = 0
    for batch in batches:
        uris = pc.dictionary_encode(batch.column(0))
        for run in _runs(batch.take(pc.sort_indices(uris.indices))):
            waiting[run.file].append(run.rows)
            size += run.rows.nbytes
        if size >= _MOST_SORTED_BYTES:
            yield from _each_sorted(waiting)
            waiting.clear()
            size = 0
    yield from _each_sorted(waiting)


def _each_sorted(by_file: dict[_ListedFile, list[pa.RecordBatch]]) -> Iterator[_Run]:
    for file, batches in by_file.items():
        table = pa.Table.from_batches(batches)
        for rows in table.take(pc.sort_indices(table.column(0))).to_batches():
            yield _Run(file, rows)


def _is_same_time(first: int, second: int) -> bool:
    """In milliseconds, but S3 and older JVMs give whole seconds."""
    if first % 1000 and second % 1000:
        return first == second
    return first // 1000 == second // 1000
