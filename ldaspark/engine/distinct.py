"""The distinct values of columns, such as the levels of categories, in one pass over them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.limits import MAX_LEVELS
from ldaspark.engine.runner import merge_all
from ldaspark.engine.table import Table
from ldaspark.features.layout import Layout
from ldaspark.features.settling import too_many_levels
from ldaspark.features.values import level_texts

log = logging.getLogger("ldaspark")


@dataclass(frozen=True)
class DistinctValues:
    by_column: list[set[str]]  # as text; a set stops growing once it is over the limit
    rows: int


def find_levels(table: Table, columns: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The sorted values of each categorical column."""
    if not columns:
        return {}
    log.info("Reading the rows: levels of the categories")
    distinct = distinct_values(table, columns, MAX_LEVELS, "levels of the categories")
    levels = {}
    for name, values in zip(columns, distinct.by_column, strict=True):
        if len(values) > MAX_LEVELS:
            raise too_many_levels(name)
        levels[name] = tuple(sorted(values))
    return levels


def distinct_values(
    table: Table, columns: Sequence[str], most: int, purpose: str
) -> DistinctValues:
    batches = table.read(Layout((), in_ticks=False), columns).batches
    merge = partial(_merge, most)
    of_partitions = batches.map(partial(_of_each_batch, most)).map(partial(merge_all, merge))
    return of_partitions.reduce(merge, purpose) or DistinctValues([set() for _ in columns], 0)


def _of_each_batch(most: int, batches: Iterator[pa.RecordBatch]) -> Iterator[DistinctValues]:
    for batch in batches:
        texts = [level_texts(pc.unique(column)).drop_null() for column in batch.columns]
        yield DistinctValues([set(each[: most + 1].to_pylist()) for each in texts], len(batch))


def _merge(most: int, left: DistinctValues, right: DistinctValues) -> DistinctValues:
    unions = [
        mine if len(mine) > most or theirs <= mine else mine | theirs
        for mine, theirs in zip(left.by_column, right.by_column, strict=True)
    ]
    return DistinctValues(unions, left.rows + right.rows)
