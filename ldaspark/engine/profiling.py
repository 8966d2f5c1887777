"""The pass that finds what a table's columns are, with their levels and fills."""

import logging
from collections.abc import Iterator
from functools import partial
from operator import add

import pyarrow as pa

from ldaspark.engine.runner import merge_all
from ldaspark.engine.table import Table
from ldaspark.errors import InputError
from ldaspark.features.binding.level_counts import SKETCH_BYTES
from ldaspark.features.binding.profile import Profile, Profiler

log = logging.getLogger("ldaspark")

_PURPOSE = "levels and fills"


def profile_of(table: Table, profiler: Profiler) -> Profile | None:
    """None if no row can be used, for which the next pass gives the reason."""
    log.info("Reading the rows: %s", _PURPOSE)
    layout = profiler.layout
    batches = table.read(layout, profiler.roles.extras).batches
    size = 2 * SKETCH_BYTES * (len(layout.levels) + 1) + 100 * (layout.numbers or 0)
    result = batches.map(partial(_of_partition, profiler)).reduce(_merge, _PURPOSE, size=size)
    if isinstance(result, InputError):
        raise result
    return result


def _of_partition(
    profiler: Profiler, batches: Iterator[pa.RecordBatch]
) -> Iterator[Profile | InputError]:
    """A refusal travels as a value, so Spark does not retry it."""
    try:
        yield from merge_all(add, profiler.profiles(batches))
    except InputError as error:
        yield error


def _merge(left: Profile | InputError, right: Profile | InputError) -> Profile | InputError:
    if isinstance(left, InputError):
        return left
    return right if isinstance(right, InputError) else left + right
