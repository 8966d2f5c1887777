"""Chosen rows of a Parquet file, by their numbers."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldaspark.core.arrays import Array
from ldaspark.errors import InputError
from ldaspark.files.parts import FilePart
from ldaspark.tables.formats.columnar import Pick, naming_corrupt, read_columns
from ldaspark.tables.formats.parquet import Parquet, opened, row_group_starts


class RowReader:
    """It decodes forwards, and passes over row groups that have no wanted row.

    A step back starts that row's group again. `check_file` is called after each reading from the
    file, and before any of those rows is given out.
    """

    def __init__(
        self, format: Parquet, file: FilePart, features: pa.Schema, check_file: Callable[[], object]
    ) -> None:
        self._format = format
        self._file = file
        self._features = features
        self._check_file = check_file
        self._open_file = ExitStack()
        with naming_corrupt(file, Parquet.title):
            self._parquet = self._open_file.enter_context(opened(file))
        self._group_starts = row_group_starts(self._parquet.metadata)
        self._group = -1  # that is being decoded
        self._later: Iterator[pa.RecordBatch] = iter(())  # its batches after this one
        self._batch = pa.record_batch([])
        self._start = 0  # the number of the batch's first row

    def take(self, numbers: Array) -> Iterator[pa.RecordBatch]:
        """These rows, in this order."""
        steps_back = np.flatnonzero(np.diff(numbers) < 0) + 1
        for rising in np.split(numbers, steps_back):
            while len(rising):
                self._move_to(int(rising[0]))
                count = np.searchsorted(rising, self._start + len(self._batch))
                yield _rows_at(self._batch, rising[:count] - self._start)
                rising = rising[count:]

    def close(self) -> None:
        self._open_file.close()

    def _move_to(self, number: int) -> None:
        if not 0 <= number < self._group_starts[-1]:
            raise InputError(f"{self._file.path} has no row {number:,}, which Spark has read.")
        group = int(np.searchsorted(self._group_starts, number, side="right")) - 1
        if group != self._group or number < self._start:
            format = _RowGroup(self._format, self._parquet, group)
            self._later = read_columns(format, self._features, len(self._features), self._file)
            self._group = group
            self._batch = pa.record_batch([])
            self._start = int(self._group_starts[group])
        while number >= self._start + len(self._batch):
            self._start += len(self._batch)
            self._batch = next(self._later)
            self._check_file()


def _rows_at(batch: pa.RecordBatch, places: Array) -> pa.RecordBatch:
    """The places lie within the batch. Arrow would check that again for each column."""
    if (np.diff(places) == 1).all():
        return batch.slice(places[0], len(places))
    return pc.take(batch, places, boundscheck=False)


@dataclass(frozen=True)
class _RowGroup(Parquet):
    """The format that gives one row group of a file which is open already."""

    format: Parquet
    parquet: pq.ParquetFile
    group: int

    def batches(self, file: FilePart, pick: Pick) -> Iterator[pa.RecordBatch]:
        return self.format.group_batches(self.parquet, file, [self.group], pick)
