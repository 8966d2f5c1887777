"""The one aggregation: a pass that validates a table's rows and folds them into one value."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.data import Block, Label, T
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.engine.runner import Partitions, merged
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, counted, warn
from ldaspark.features.blocks import NEGATIVE, BlockReader, Roles, Tally, usual_length
from ldaspark.features.layout import Layout
from ldaspark.features.matrices import describe_faults
from ldaspark.features.values import level_texts

log = logging.getLogger("ldaspark")

MAX_LEVELS = 100_000


@dataclass(frozen=True)
class _Partial:
    """What some partitions found. A refusal travels as a value, so Spark does not retry it."""

    tally: Tally = field(default_factory=Tally)
    value: Any = None
    lengths: frozenset[int] = frozenset()  # that the partitions took the vectors to have
    refusal: InputError | None = None


@dataclass
class _Found:
    """What passes have learnt, shared by all views of the same rows."""

    layout: Layout
    tally: Tally = field(default_factory=Tally)


class Rows:
    """The labelled rows of a table, as the `Data` that the mathematics reads."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        skip_invalid: bool,
        depth: int = 2,
        is_training: bool = True,
    ) -> None:
        self._is_training = is_training
        self._names: tuple[int | None, list[str]] = -1, []  # there may be a million
        self._table, self._roles = (
            (table := table.reading([*roles.layout.inputs, *roles.extras])),
            roles,
        )
        self._skip_invalid, self._depth = skip_invalid, depth
        self._batches = table.batches(roles.layout, roles.extras)
        self._is_cached = table.is_quick
        self._found = _Found(roles.layout)

    @property
    def tally(self) -> Tally:
        """Of the latest pass."""
        return self._found.tally

    @property
    def layout(self) -> Layout:
        return replace(self._found.layout, chosen=self._roles.layout.chosen)

    @property
    def names(self) -> list[str]:
        if self._names[0] != self._found.layout.length:
            self._names = self._found.layout.length, self.layout.names
        return self._names[1]

    @property
    def reader(self) -> str:
        return self._table.reader

    def blocks(self) -> Partitions:
        """The valid rows, after a first pass, for work that is not an aggregation."""
        roles = replace(self._roles, layout=self.layout)
        return self._batches.map(lambda batches: BlockReader(roles).blocks(batches))

    def stream(self, purpose: str) -> Iterator[Block]:
        log.info("Reading the rows: %s", purpose)
        return self.blocks().stream(purpose)

    def choose(self, features: Sequence[int]) -> "Rows":
        # Every column is still read, so that the same rows are valid.
        before = self.layout.chosen
        kept = tuple(features) if before is None else tuple(before[feature] for feature in features)
        chosen = copy(self)
        chosen._roles, chosen._names = (
            replace(self._roles, layout=replace(self.layout, chosen=kept)),
            (-1, []),
        )
        return chosen

    def sparse(self) -> "Rows":
        same = copy(self)
        same._roles = replace(self._roles, sparse=True)
        return same

    @contextmanager
    def cached(self) -> Iterator[None]:
        if self._is_cached:
            yield
            return
        uncached = self._batches
        try:
            with uncached.cached() as self._batches:
                self._is_cached = True
                yield
        finally:
            self._batches, self._is_cached = uncached, False

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], T | None],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        log.info("Reading the rows: %s", purpose)
        width = MAX_FEATURES if self.layout.numbers is None else len(self.names)
        partials = self._batches.map(
            partial(_summarise, replace(self._roles, layout=self.layout), summarise)
        )
        found = partials.reduce(partial(_merge, merge), purpose, self._depth, 8 * cells(width))
        found = found or _Partial()

        if found.tally.lengths:
            length = usual_length(found.tally.lengths)
            self._found.layout = replace(self._found.layout, length=length)
            if found.lengths != {length}:  # some partition began with odd vectors
                return self.aggregate(summarise, merge, purpose, cells)
        if found.refusal:
            raise found.refusal
        is_first, self._found.tally = not self.tally.used, found.tally
        self._check_tally()
        if is_first and (lost := self.tally.lost_classes):
            self._report_lost(lost)
        return found.value

    def _report_lost(self, lost: Mapping[Label, str]) -> None:
        causes = (
            f"{label!r}, for its column {column!r}" for label, column in islice(lost.items(), 8)
        )
        message = f"Every row is skipped of the class {'; and of '.join(causes)}."
        if self._is_training and len(self.tally.classes) < 2:
            raise InputError(f"{message} That leaves one class. Mend the column, or leave it out.")
        warn(message)

    def _check_tally(self) -> None:
        tally, weight = self.tally, self._roles.weight
        if weight and (negative := tally.faults[weight, NEGATIVE]):
            raise InputError(f"Column {weight!r} has {NEGATIVE} in {counted(negative, 'row')}.")
        total, faults = counted(tally.used + tally.skipped, "row"), describe_faults(tally.faults)
        if tally.skipped and not self._skip_invalid:
            raise InputError(
                f"{tally.skipped:,} of {total} cannot be used: {faults}. "
                "Mend them, or set handleInvalid='skip' to leave them out."
            )
        if tally.skipped and not tally.used:
            raise InputError(f"No rows are left, as all {total} are invalid: {faults}.")
        if not tally.used:
            reason = " with a weight above zero" if tally.weightless else ""
            raise InputError(f"The table has no rows{reason}.")


def find_levels(table: Table, columns: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The sorted values of each categorical column. This is a pass over those columns alone."""
    if not columns:
        return {}
    log.info("Reading the rows: levels of the categories")
    found = distinct_values(table, columns, MAX_LEVELS, "levels of the categories")[0]
    for name, values in zip(columns, found, strict=True):
        if len(values) > MAX_LEVELS:
            raise InputError(f"The category {name!r} has more than {MAX_LEVELS:,} levels.")
    return {name: tuple(sorted(values)) for name, values in zip(columns, found, strict=True)}


def distinct_values(
    table: Table, columns: Sequence[str], most: int, purpose: str
) -> tuple[list[set[str]], int]:
    """Each column's values as text, until there are more than `most`; and the number of rows."""
    merge = partial(_merge_values, most)
    values = table.reading(columns).batches(Layout(()), columns).map(partial(_values_of, most))
    return values.map(partial(merged, merge)).reduce(merge, purpose) or (
        [set() for _ in columns],
        0,
    )


def _values_of(
    most: int, batches: Iterator[pa.RecordBatch]
) -> Iterator[tuple[list[set[str]], int]]:
    for batch in batches:
        distinct = (level_texts(pc.unique(column)).drop_null() for column in batch.columns)
        yield [set(values[: most + 1].to_pylist()) for values in distinct], len(batch)


def _merge_values(
    most: int, left: tuple[list[set[str]], int], right: tuple[list[set[str]], int]
) -> tuple[list[set[str]], int]:
    pairs = zip(left[0], right[0], strict=True)
    return [a if len(a) > most or b <= a else a | b for a, b in pairs], left[1] + right[1]


def _summarise(
    roles: Roles, summarise: Callable[[Iterator[Block]], Any], batches: Iterator[pa.RecordBatch]
) -> Iterator[_Partial]:
    reader, value, refusal = BlockReader(roles), None, None
    blocks = reader.blocks(batches)
    try:
        if (first := next(blocks, None)) is not None:
            value = summarise(chain([first], blocks))
        deque(blocks, maxlen=0)  # so that the tally is whole
    except InputError as error:
        refusal = error
    lengths = frozenset({reader.layout.length} if reader.layout.length else ())
    yield _Partial(reader.tally, value, lengths, refusal)


def _merge(merge: Callable[[Any, Any], Any], left: _Partial, right: _Partial) -> _Partial:
    lengths, refusal = left.lengths | right.lengths, left.refusal or right.refusal
    value = right.value if left.value is None else left.value
    if refusal or len(lengths) > 1:
        value = None
    elif left.value is not None and right.value is not None:
        try:
            value = merge(left.value, right.value)
        except InputError as error:
            value, refusal = None, error
    return _Partial(left.tally + right.tally, value, lengths, refusal)
