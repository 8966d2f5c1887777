"""Reading Parquet row groups with pyarrow. This is the part of the direct scan on executors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from ldaspark.errors import InputError
from ldaspark.files.listing import DataFile

_BATCH_CELLS = 2**22
_NESTED_BATCH_CELLS = 2**18  # one growing buffer holds them all, and is slow past the cache
_TASK_BYTES = 2**30


@dataclass(frozen=True)
class Span:
    """A share of a file. It owns the row groups whose middle row lies in it."""

    system: fs.FileSystem
    file: DataFile
    start: float = 0.0
    stop: float = 1.0


def plan_tasks(spans: Sequence[Span], cores: int) -> list[list[Span]]:
    """Cut the files into runs of equal size, a whole number of them for each core."""
    total = sum(span.file.size for span in spans)
    count = cores * -(-total // (cores * _TASK_BYTES))
    count = max(1, min(count, max(total // 2**20, len(spans))))
    tasks: list[list[Span]] = [[] for _ in range(count)]
    offset = 0
    for span in spans:
        size = span.file.size
        for task in range(offset * count // total, ((offset + size) * count - 1) // total + 1):
            start, stop = ((edge * total / count - offset) / size for edge in (task, task + 1))
            tasks[task].append(Span(span.system, span.file, start, stop))
        offset += size
    return tasks


def read_tasks(
    tasks: Sequence[Sequence[Span]], schema: pa.Schema, numbers: Iterator[int]
) -> Iterator[pa.RecordBatch]:
    for number in numbers:
        for span in tasks[number]:
            with open_parquet(span) as file:
                yield from _read_span(file, span, schema)


@contextmanager
def open_parquet(span: Span) -> Iterator[pq.ParquetFile]:
    # Locally a small buffer keeps memory flat; remote stores want few, large reads.
    remote = not isinstance(span.system, fs.LocalFileSystem)
    with span.system.open_input_file(span.file.path) as source:
        try:
            yield pq.ParquetFile(source, pre_buffer=remote, buffer_size=0 if remote else 2**16)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError, OSError) as error:
            if isinstance(error, OSError) and (error.errno or "AWS Error" in str(error)):
                raise  # the store failed, not the file, so a retry may help
            raise InputError(
                f"{span.file.path} cannot be read: it is corrupt, not Parquet, or unlike the other "
                f"input files ({' '.join(str(error).split())})."
            ) from None


def _read_span(file: pq.ParquetFile, span: Span, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    metadata = file.metadata
    rows = np.array([metadata.row_group(g).num_rows for g in range(metadata.num_row_groups)])
    middles = (np.cumsum(rows) - rows / 2) / max(metadata.num_rows, 1)
    groups = np.flatnonzero((span.start <= middles) & (middles < span.stop) & (rows > 0)).tolist()
    if not groups:
        return

    # As in Spark: a folder's value wins, names match in any case, and an absent column is null.
    constants = dict(span.file.partition)
    present = set(file.schema_arrow.names)
    by_lower = {name.lower(): name for name in present}
    stored = {
        name: name if name in present else by_lower[name.lower()]
        for name in schema.names
        if name not in constants and name.lower() in by_lower
    }
    batch_rows = _batch_rows(metadata.row_group(groups[0]), schema)
    columns = list(dict.fromkeys(stored.values()))
    for batch in file.iter_batches(batch_rows, groups, columns, use_threads=False):
        if batch.schema.equals(schema):
            yield batch
            continue
        arrays = [
            batch.column(stored[field.name])
            if field.name in stored
            else pa.repeat(_constant(constants.get(field.name), field.type), batch.num_rows)
            for field in schema
        ]
        cast = [_as(array, kind) for array, kind in zip(arrays, schema.types, strict=True)]
        yield pa.record_batch(cast, schema.names)


def _batch_rows(group: pq.RowGroupMetaData, schema: pa.Schema) -> int:
    cells, most = len(schema), 2**16
    if any(pa.types.is_nested(kind) for kind in schema.types):
        cells += max(group.column(c).num_values for c in range(group.num_columns)) // group.num_rows
        most = min(max(_NESTED_BATCH_CELLS // cells, 1024), most)
    return min(max(_BATCH_CELLS // cells, 1), most)


def _constant(value: str | None, kind: pa.DataType) -> pa.Scalar:
    if value is None:
        return pa.scalar(None, kind)
    return pa.scalar(value if pa.types.is_string(kind) else value.removeprefix("+")).cast(kind)


def _as(array: pa.Array, kind: pa.DataType) -> pa.Array:
    both_nested = pa.types.is_nested(kind) and pa.types.is_nested(array.type)
    return array if both_nested or array.type == kind else array.cast(kind)
