"""What the scoring UDFs run on executors: from pandas Series to frames of scores."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import is_

import numpy as np
import pandas as pd
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.engine.row_numbers import FeatureFiles, FeatureReader
from ldaspark.engine.scorer import Scorer, numbered_batch
from ldaspark.tables.conversion import cells_of
from ldaspark.tables.types import VECTOR_PARTS

# PySpark converts a returned array column row by row in Python, but a plain column at once. So an
# array up to this size travels as a field for each element, and the JVM puts it together.
_MOST_SPREAD = 32
INSTANT = pa.timestamp("us", "UTC")


@dataclass(frozen=True)
class Arguments:
    """A UDF gets the rows' addresses, or else an anchor and packed numbers; then loose columns."""

    loose_types: Sequence[pa.DataType]
    files: FeatureFiles | None  # if it gets addresses

    def to_batch(self, series: Sequence[pd.Series]) -> pa.RecordBatch:
        first_loose = len(series) - len(self.loose_types)
        if self.files is None:
            parts = series[1:first_loose]
            arrays = [_to_packed(*parts)] if parts else []
        else:
            paths, *numbers = (part.to_numpy() for part in series[:first_loose])
            arrays = [_as_runs(paths), *map(pa.array, numbers)]
        for values, dtype in zip(series[first_loose:], self.loose_types, strict=True):
            if dtype == INSTANT:
                arrays.append(pa.array(values, pa.string()).cast(pa.int64()).cast(dtype))
            else:
                arrays.append(pa.array(values, dtype))
        return numbered_batch(arrays)


def all_scores(
    arguments: Arguments, scorer: Scorer, calls: Iterator[Sequence[pd.Series]]
) -> Iterator[pd.DataFrame]:
    """For one UDF that gives every output."""
    sizes = scorer.sizes
    batches: Iterator[pa.RecordBatch] = (
        arguments.to_batch(series) for series in calls if len(series[0])
    )
    if arguments.files is not None:
        batches = arguments.files.with_features(batches)
    for batch in batches:
        runs: Iterable[list[pa.Array]] = (arrays for _, arrays in scorer.score(batch))
        if all(is_small(scorer, output) for output in sizes):  # one frame converts faster
            runs = [[pa.concat_arrays(parts) for parts in zip(*runs, strict=True)]]
        for arrays in runs:
            yield _to_pandas(sizes, dict(zip(sizes, arrays, strict=True)))


class SharedScores:
    """For a UDF of each output, by row number. Those that a query selects get each batch in turn.

    The first of them has the batch read and scored for all. A task's first batch is scored for
    every output, and shows which ones are asked for.
    """

    def __init__(self, arguments: Arguments, scorer: Scorer) -> None:
        assert arguments.files is not None
        self._arguments = arguments
        self._scorer = scorer
        self._reader = FeatureReader(arguments.files)
        self._asked: set[str] = set()
        self._series: Sequence[pd.Series] = ()  # of the latest batch
        self._scores: dict[str, pa.Array] = {}

    def of(self, output: str, series: Sequence[pd.Series]) -> pd.DataFrame:
        sizes = self._scorer.sizes
        if not len(series[0]):
            return pd.DataFrame(columns=field_names(output, sizes[output]))
        is_first_batch = not self._asked
        self._asked.add(output)
        if not (output in self._scores and all(map(is_, series, self._series))):
            scorer = self._scorer if is_first_batch else self._scorer.only(self._asked)
            self._scores = self._score(scorer, series)
            self._series = series
        return _to_pandas(sizes, {output: self._scores[output]})

    def _score(self, scorer: Scorer, series: Sequence[pd.Series]) -> dict[str, pa.Array]:
        batches = self._reader.with_features(self._arguments.to_batch(series))
        runs = [arrays for batch in batches for _, arrays in scorer.score(batch)]
        joined = [pa.concat_arrays(parts) for parts in zip(*runs, strict=True)]
        return dict(zip(scorer.outputs, joined, strict=True))


def is_small(scorer: Scorer, output: str) -> bool:
    """Whether it costs so little that it may be computed with others, for a whole batch."""
    return output not in scorer.extras and scorer.sizes[output] <= _MOST_SPREAD


def is_spread(size: int) -> bool:
    return 0 < size <= _MOST_SPREAD


def field_names(output: str, size: int) -> list[str]:
    return [f"{output}{index}" for index in range(size)] if is_spread(size) else [output]


def _to_pandas(sizes: Mapping[str, int], scores: Mapping[str, pa.Array]) -> pd.DataFrame:
    columns: dict[str, Array] = {}
    for output, array in scores.items():
        size = sizes[output]
        if is_spread(size):
            columns.update(zip(field_names(output, size), _elements(array, size), strict=True))
        else:
            columns[output] = cells_of(array)
    return pd.DataFrame(columns, copy=False)


def _elements(lists: pa.Array, size: int) -> Array:
    """A row for each position in the lists, with NaN for a null list."""
    present = lists.flatten().to_numpy().reshape(-1, size).T
    if not lists.null_count:
        return np.ascontiguousarray(present)
    elements = np.full((size, len(lists)), np.nan)
    elements[:, lists.is_valid().to_numpy(zero_copy_only=False)] = present
    return elements


def _as_runs(texts: Array) -> pa.Array:
    """Which spares a copy of each row's text."""
    ends = np.append(np.flatnonzero(texts[1:] != texts[:-1]) + 1, len(texts))
    return pa.RunEndEncodedArray.from_arrays(ends, pa.array(texts[ends - 1]))


def _to_packed(values: pd.Series, indices: pd.Series = None, sizes: pd.Series = None) -> pa.Array:
    example = next((cell for cell in values if cell is not None), None)
    element = pa.float32() if getattr(example, "dtype", None) == "float32" else pa.float64()
    lists = pa.array(values.to_numpy(), pa.list_(element))
    if sizes is None or sizes.isna().all():  # no vector is sparse
        return lists
    parts = [lists, pa.array(indices, pa.list_(pa.int32())), pa.array(sizes, pa.int32())]
    return pa.StructArray.from_arrays(parts, VECTOR_PARTS)
