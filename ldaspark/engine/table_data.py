"""The one aggregation: a pass that validates a table's rows and folds them into one value."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from operator import add
from typing import Any, TypeVar

import pyarrow as pa

from ldaspark.core.data import Block
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.variables import Variable
from ldaspark.engine.runner import Partitions, merge_optional
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, counted, warn
from ldaspark.features.binding.deciding import warn_of_missing_words
from ldaspark.features.decoding.blocks import BlockReader, Tally, with_short_ones_joined
from ldaspark.features.decoding.faults import FILL_MISSING, MISSING, MISSING_WORD, NEGATIVE
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.decoding.unfamiliar import check_header_once, warn_of_words
from ldaspark.features.layout import Layout

log = logging.getLogger("ldaspark")

T = TypeVar("T")


class NoRowsLeftError(InputError):
    def __init__(
        self, cause: str, remedy: str, tally: Tally, empty_columns: Sequence[str] = ()
    ) -> None:
        super().__init__(cause, remedy)
        self.tally = tally
        self.empty_columns = empty_columns  # that have no value at all


@dataclass(frozen=True)
class _PartialResult:
    """What some partitions found. A refusal waits, as vectors of an odd length may be its cause."""

    tally: Tally = field(default_factory=Tally)
    summary: Any = None
    lengths: frozenset[int] = frozenset()  # that the partitions took the vectors to have
    refusal: InputError | None = None


@dataclass
class _Learnt:
    """What passes have found out, shared by all views of the same rows."""

    layout: Layout  # with the vectors' length
    tally: Tally = field(default_factory=Tally)


class TableData:
    """The labelled rows of a table, as the `Data` that the mathematics reads."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        skip_invalid: bool,
        depth: int = 2,
        is_training: bool = True,
    ) -> None:
        reading = table.read(roles.layout, roles.extras)
        self.route = reading.batches.route
        self._roles = roles
        self._skip_invalid = skip_invalid
        self._depth = depth
        self._is_training = is_training
        self._batches = reading.batches
        self._is_cached = reading.is_quick
        self._learnt = _Learnt(roles.layout)
        self._names_by_length: dict[int | None, list[str]] = {}  # there may be a million

    @property
    def tally(self) -> Tally:
        """Of the latest pass."""
        return self._learnt.tally

    @property
    def layout(self) -> Layout:
        return replace(self._learnt.layout, chosen=self._roles.layout.chosen)

    @property
    def names(self) -> list[str]:
        length = self._learnt.layout.length
        if length not in self._names_by_length:
            self._names_by_length[length] = self.layout.names
        return self._names_by_length[length]

    @property
    def variables(self) -> list[Variable]:
        return self.layout.variables

    @property
    def has_relative_weights(self) -> bool:
        """After a pass."""
        stated = self._roles.relative
        return bool(self.tally.fractional_weights) if stated is None else stated

    @property
    def has_doubtful_weights(self) -> bool:
        """After a pass: whether some could count rows, and nobody has said if they do."""
        return self._roles.relative is None and bool(self.tally.whole_weights)

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], T | None],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        log.info("Reading the rows: %s", purpose)
        roles = replace(self._roles, layout=self.layout)
        width = MAX_FEATURES if roles.layout.numbers is None else len(self.names)
        partials = self._batches.map(partial(_summarise_partition, roles, summarise))
        result = partials.reduce(partial(_merge, merge), purpose, self._depth, 8 * cells(width))
        result = result or _PartialResult()

        if result.tally.lengths:
            length = result.tally.usual_length
            self._learnt.layout = replace(self._learnt.layout, length=length)
            if result.lengths != {length}:  # some partition began with odd vectors
                return self.aggregate(summarise, merge, purpose, cells)
        if result.refusal:
            raise result.refusal
        is_first_pass = not self.tally.used
        self._learnt.tally = result.tally
        self._check_tally()
        if is_first_pass:
            self._report_lost_classes()
            if not self._roles.is_stream:
                check_header_once(self.tally.filled)
            warn_of_words(self.tally.filled)
            for column, words in self.tally.filled.examples_of(MISSING_WORD).items():
                warn_of_missing_words(column, words)
        if is_first_pass and self._is_training and self.has_doubtful_weights:
            warn_of_weight_kind(self.has_relative_weights)
        return result.summary

    def blocks(self) -> Partitions:
        """The valid rows, after a first pass, for work that is not an aggregation."""
        roles = replace(self._roles, layout=self.layout)
        return self._batches.map(lambda batches: BlockReader(roles).blocks(batches))

    def stream(self, purpose: str) -> Iterator[Block]:
        log.info("Reading the rows: %s", purpose)
        return self.blocks().stream(purpose)

    def choose(self, features: Sequence[int]) -> "TableData":
        # Every column is still read, so that the same rows are valid.
        before = self.layout.chosen
        chosen = features if before is None else [before[feature] for feature in features]
        view = copy(self)
        view._roles = replace(self._roles, layout=replace(self.layout, chosen=tuple(chosen)))
        view._names_by_length = {}
        return view

    def sparse(self) -> "TableData":
        view = copy(self)
        view._roles = replace(self._roles, sparse=True)
        return view

    @contextmanager
    def cached(self) -> Iterator[None]:
        if self._is_cached:
            yield
            return
        uncached = self._batches
        with uncached.cached() as cached:
            self._batches = cached
            self._is_cached = True
            try:
                yield
            finally:
                self._batches = uncached
                self._is_cached = False

    @contextmanager
    def naming_skipped_rows(self) -> Iterator[None]:
        """Where most rows were skipped, that is the likely cause of a refusal of the rest."""
        try:
            yield
        except InputError as error:
            tally = self.tally
            if not (self._skip_invalid and 0 < tally.used < tally.skipped - tally.unlabelled):
                raise
            # The refusal's own advice would mislead.
            raise InputError(
                f"{tally.skipped:,} of {counted(tally.used + tally.skipped, 'row')} are skipped: "
                f"{tally.faults.describe()}.{self._remedy()} Of the rest: {error.cause}"
            ) from None

    def _check_tally(self) -> None:
        tally = self.tally
        weight = self._roles.weight
        negative = tally.faults.rows[weight, NEGATIVE] if weight else 0
        if negative and not self._roles.is_stream:
            raise InputError(f"Column {weight!r} has {NEGATIVE} in {counted(negative, 'row')}.")
        total = counted(tally.used + tally.skipped, "row")
        faults = tally.faults.describe()
        if tally.skipped and not self._skip_invalid:
            raise InputError(
                f"{tally.skipped:,} of {total} cannot be used: {faults}.",
                f"Mend them, or set handleInvalid='skip' to leave them out.{self._remedy()}",
            )
        if tally.skipped and not tally.used:
            empty = [
                name
                for name in self.layout.columns
                if tally.faults.rows[name, MISSING] == tally.skipped
            ]
            cause = f"No rows are left, as all {total} are invalid: {faults}."
            raise NoRowsLeftError(cause, self._remedy(), tally, empty)
        if not tally.used:
            reason = " with a weight above zero" if tally.weightless else ""
            raise NoRowsLeftError(f"The table has no rows{reason}.", "", tally)

    def _remedy(self) -> str:
        """A sentence to append, or nothing."""
        faults = self.tally.faults
        if not self._is_training:
            return faults.scoring_remedy(self.layout)
        remedy = f" {FILL_MISSING} uses such rows, and excludeCols (--exclude) drops a column."
        return remedy if faults.can_be_filled(self.layout) else ""

    def _report_lost_classes(self) -> None:
        lost = self.tally.lost_classes.items()
        if not lost:
            return
        causes = [f"{label!r}, for its column {column!r}" for label, column in islice(lost, 8)]
        message = f"Every row is skipped of the class {'; and of '.join(causes)}."
        if self._is_training and len(self.tally.classes) < 2 and not self._roles.is_stream:
            raise InputError(
                f"{message} That leaves one class.", "Mend the column, or leave it out."
            )
        warn(message)


def warn_of_weight_kind(relative: bool) -> None:
    if relative:
        reading = "Some weights have fractions, so all are taken as relative, and count no rows."
    else:
        reading = (
            "The weights are whole numbers, so they are taken as frequencies, which count rows."
        )
    warn(
        f"{reading} Say which they are with weightKind (--weight-kind): 'frequency' for counts, "
        "or 'relative' for survey and class weights."
    )


def _summarise_partition(
    roles: Roles, summarise: Callable[[Iterator[Block]], Any], batches: Iterator[pa.RecordBatch]
) -> Iterator[_PartialResult]:
    reader = BlockReader(roles)
    blocks = reader.blocks(batches)
    summary = None
    refusal = None
    try:
        first = next(blocks, None)
        if first is not None:
            summary = summarise(chain([first], blocks))
        for _ in blocks:  # whatever `summarise` left unread, so that the tally is whole
            pass
    except InputError as error:
        refusal = error
    lengths = frozenset([reader.layout.length] if reader.layout.length else [])
    yield _PartialResult(reader.tally, summary, lengths, refusal)


def _merge(
    merge: Callable[[Any, Any], Any], left: _PartialResult, right: _PartialResult
) -> _PartialResult:
    lengths = left.lengths | right.lengths
    refusal = left.refusal or right.refusal
    summary = None
    if not refusal and len(lengths) <= 1:  # summaries of different widths cannot merge
        try:
            summary = merge_optional(merge, left.summary, right.summary)
        except InputError as error:
            refusal = error
    return _PartialResult(left.tally + right.tally, summary, lengths, refusal)


def tally_of(table: Table, layout: Layout) -> Tally:
    """Make one pass, for the rows that cannot be scored and the values that get a stand-in."""
    tallies = table.read(layout).batches.map(partial(_tally_of_partition, layout))
    return tallies.reduce(add, "missing cells and unseen values") or Tally()


def _tally_of_partition(layout: Layout, batches: Iterator[pa.RecordBatch]) -> Iterator[Tally]:
    tally = Tally()
    for batch in with_short_ones_joined(batches):
        tally.used += len(batch)
        for decoded in decode_features(batch, layout, keep_sparse=True, filled=tally.filled):
            tally.faults += decoded.faults.counts
    yield tally
