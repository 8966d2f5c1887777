"""Writing scores as Parquet, JSON Lines or CSV: by Spark's writer, or by this process."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import add

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.engine.in_process import Threads
from ldaspark.engine.transform import Scored
from ldaspark.files.places import Place
from ldaspark.tables.output import Lines, write_lines, write_parquet


@dataclass(frozen=True)
class Destination:
    place: Place
    format: str
    single_file: bool
    overwrite: bool


def write_in_process(scored: Scored, lines: Lines | None, to: Destination, fresh: Place) -> Array:
    assert isinstance(scored.batches, Threads)

    def write(place: Place, batches: Iterator[pa.RecordBatch]) -> Array:
        counts = np.zeros(2, dtype=int)

        def counted() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                counts[:] += len(batch), batch.columns[-1].null_count
                yield batch

        if lines is None:
            write_parquet(place, scored.fields, counted())
        else:
            write_lines(place, lines, counted())
        return counts

    def write_part(number: int, batches: Iterator[pa.RecordBatch]) -> Array | None:
        first = list(islice(filter(len, batches), 1))
        name = f"part-{number:05}.{'snappy.' * (lines is None)}{to.format}"
        return write(fresh / name, chain(first, batches)) if first or not number else None

    if to.single_file:
        return write(fresh, scored.batches.stream("scores"))
    counts = scored.batches.fold(write_part, add)
    (fresh / "_SUCCESS").write(b"")
    assert counts is not None
    return counts
