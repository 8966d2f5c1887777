"""One partition's Arrow batches to validated blocks, with a tally of what was left out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.arrays import Array, Matrix, positions
from ldaspark.core.data import Block, Label, SegmentKey
from ldaspark.core.limits import MAX_CLASSES
from ldaspark.core.sampling.keys import feature_keys, in_name_order
from ldaspark.features.decoding.faults import (
    HUGE,
    INFINITE,
    MISSING,
    MISSING_WORD,
    NEGATIVE,
    FaultCounts,
    RowFaults,
)
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.layout import Layout
from ldaspark.features.segments import segment_keys
from ldaspark.features.values import (
    as_known_labels,
    group_keys,
    label_codes,
    level_codes,
    time_keys,
)
from ldaspark.tables.conversion import floats
from ldaspark.tables.types import is_text
from ldaspark.tables.vectors import vector_lengths

# Each batch has a fixed cost in Python, so those under both of these sizes are joined,
_SHORT_ROWS = 1000
_SHORT_BYTES = 2**19
# up to either of these. Many small files give such batches.
_JOINED_ROWS = 8000
_JOINED_BATCHES = 64
_LARGEST = 1e50  # statistics sum the fourth powers of values, times their weights


@dataclass
class Tally:
    """The rows that a pass used and skipped."""

    used: int = 0
    skipped: int = 0
    unlabelled: int = 0  # of those skipped
    weightless: int = 0  # these are neither: a row of weight 0 is absent
    fractional_weights: int = 0  # of the rows used
    whole_weights: int = 0  # above 1, so that it matters whether they count rows
    used_weight: float = 0.0  # these three only if the rows have weights
    skipped_weight: float = 0.0
    invalid_weights: Counter[str] = field(default_factory=Counter)  # by column
    faults: FaultCounts = field(default_factory=FaultCounts)
    filled: FaultCounts = field(default_factory=FaultCounts)  # as `decode_features` counts them
    lengths: Counter[int] = field(default_factory=Counter)  # of vectors, until one is chosen
    classes: Counter[Label] = field(default_factory=Counter)  # the rows used of each
    losses: Counter[tuple[Label, str]] = field(default_factory=Counter)  # rows by class and column

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + vars(other)[name] for name, value in vars(self).items()})

    @property
    def usual_length(self) -> int:
        """The commonest length of a vector; of equally common ones, the longest."""
        return max(self.lengths, key=lambda length: (self.lengths[length], length))

    @property
    def lost_classes(self) -> dict[Label, str]:
        """Those of which every row was skipped, each with the column most to blame."""
        lost = {}
        for (label, column), _ in reversed(self.losses.most_common()):
            if label not in self.classes:
                lost[label] = column
        return lost


class BlockReader:
    """Decodes one partition. If the vectors' length is unknown, its first batch decides."""

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self.layout = roles.layout
        self.tally = Tally()

    def blocks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Block]:
        for batch in with_short_ones_joined(batches):
            batch = self._without_weightless(batch)
            if len(batch):
                yield from self._decode(batch)

    def _without_weightless(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if not self._roles.weight:
            return batch
        is_weightless = floats(self._roles.rows_of(batch).weight) == 0
        self.tally.weightless += int(is_weightless.sum())
        return batch.filter(pa.array(~is_weightless)) if is_weightless.any() else batch

    def _decode(self, batch: pa.RecordBatch) -> Iterator[Block]:
        roles = self._roles
        columns = roles.rows_of(batch)
        faults = RowFaults(len(batch))
        classes, codes = self._labels(columns.label, faults)
        weights = self._weights(columns.weight, faults)
        folds = self._folds(columns.fold, faults)
        groups = self._groups(columns.group, faults)
        keys: Sequence[SegmentKey] = ()
        segments = None
        if roles.segments:
            keys, segments = segment_keys(
                list(map(self._segment, roles.segments, columns.segments))
            )

        layout = self._layout_with_length(batch)
        hashed = in_name_order(layout.names) if roles.groups_copies else None
        used = np.zeros(len(classes), dtype=int)
        for decoded in decode_features(columns.inputs, layout, 1, roles.sparse, self.tally.filled):
            rows = decoded.rows
            block = Block(
                features=decoded.features,
                codes=codes[rows],
                classes=classes,
                weights=None if weights is None else weights[rows],
                folds=None if folds is None else folds[rows],
                relative=roles.relative,
                groups=None if groups is None else groups[rows],
                segments=None if segments is None else segments[rows],
                segment_keys=keys,
            )
            if roles.groups_copies:
                block = replace(block, groups=feature_keys(block.features, 0, hashed))
            decoded.faults.include(faults.take(rows))
            if roles.is_stream:
                self._note_huge(block, decoded.faults)
            if decoded.faults:
                block = self._without_invalid(block, decoded.faults)
            used += np.bincount(block.codes, minlength=len(classes))
            if block.weights is not None:
                self._count_weights(block.weights)
            if len(block):
                yield block
        self._count_used(classes, used.tolist())

    def _labels(self, column: pa.Array, faults: RowFaults) -> tuple[list[Label], Array]:
        classes, codes = label_codes(column, self._roles.label)
        faults.note(self._roles.label, MISSING, codes < 0)
        if self._roles.classes is None:
            return classes, codes
        known = as_known_labels(classes, self._roles.classes)
        classes = list(dict.fromkeys(known))
        return classes, np.append(positions(known, classes), -1)[codes]

    def _weights(self, column: pa.Array | None, faults: RowFaults) -> Array | None:
        name = self._roles.weight
        if not name:
            return None
        weights = floats(column)
        faults.note(name, MISSING, np.isnan(weights))
        faults.note(name, INFINITE, weights == np.inf)
        faults.note(name, NEGATIVE, weights < 0)
        return weights

    def _folds(self, column: pa.Array | None, faults: RowFaults) -> Array | None:
        name = self._roles.fold
        if not name:
            return None
        folds = floats(column)
        faults.note(name, MISSING, np.isnan(folds))
        return folds

    def _groups(self, column: pa.Array | None, faults: RowFaults) -> Array | None:
        name = self._roles.group
        if not name:
            return None
        keys, is_missing = time_keys(column, name) if self._roles.is_in_time else group_keys(column)
        faults.note(name, MISSING, is_missing)
        return keys

    def _segment(self, name: str, column: pa.Array) -> pa.Array:
        """Null where it spells a missing value, unless a model has that segment."""
        layout = self.layout
        if not is_text(column.type):
            return column
        known = layout.segments.values_of(name) if layout.segments else pa.array([], pa.string())
        _, is_missing = level_codes(column, known, ("", *layout.missing_words))
        words = column.filter(is_missing).drop_null()
        self.tally.filled.note(name, MISSING_WORD, len(words), words)
        return pc.if_else(is_missing, None, column)

    def _note_huge(self, block: Block, faults: RowFaults) -> None:
        rows, features = huge_cells(block.features)
        sources = np.array(self.layout.source_columns() if len(rows) else [])[features]
        is_valid = faults.valid
        for name in sorted(set(sources)):
            has_one = np.bincount(rows[sources == name], minlength=len(block)) > 0
            faults.note(str(name), HUGE, has_one & is_valid)
        if self._roles.weight:
            faults.note(self._roles.weight, HUGE, (block.row_weights > _LARGEST) & is_valid)

    def _count_weights(self, weights: Array) -> None:
        self.tally.used_weight += float(weights.sum())
        is_whole = weights == np.floor(weights)
        self.tally.fractional_weights += int((~is_whole).sum())
        self.tally.whole_weights += int((is_whole & (weights > 1)).sum())

    def _without_invalid(self, block: Block, faults: RowFaults) -> Block:
        self.tally.faults += faults.counts
        self.tally.unlabelled += int((block.codes < 0).sum())
        for (column, _), mask in faults.masks.items():
            codes, counts = np.unique(block.codes[mask & (block.codes >= 0)], return_counts=True)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
                self.tally.losses[block.classes[code], column] += count
        valid = faults.valid
        self.tally.skipped += int((~valid).sum())
        if block.weights is not None:
            self._weigh_invalid(block.weights, faults)
        return block.take(valid)

    def _weigh_invalid(self, weights: Array, faults: RowFaults) -> None:
        weights = np.where((weights > 0) & (weights < _LARGEST), weights, 0.0)
        self.tally.skipped_weight += float(weights[~faults.valid].sum())
        for (column, _), mask in faults.masks.items():
            self.tally.invalid_weights.update({column: weights[mask].sum().item()})

    def _count_used(self, classes: Sequence[Label], counts: Sequence[int]) -> None:
        self.tally.used += sum(counts)
        if len(self.tally.classes) <= MAX_CLASSES:  # beyond that, the pass is refused anyway
            for label, count in zip(classes, counts, strict=True):
                if count:
                    self.tally.classes[label] += count

    def _layout_with_length(self, batch: pa.RecordBatch) -> Layout:
        """The layout with a length for its vectors."""
        if self._roles.layout.numbers is not None:
            return self.layout
        lengths = vector_lengths(batch.column(0))
        distinct, counts = np.unique(lengths[lengths > 0], return_counts=True)
        self.tally.lengths.update(dict(zip(distinct.tolist(), counts.tolist(), strict=True)))
        if self.layout.length is None and self.tally.lengths:
            self.layout = replace(self.layout, length=self.tally.usual_length)
        # Before the first real vector every row is invalid, whatever length is assumed.
        return self.layout if self.layout.length else replace(self.layout, length=1)


def huge_cells(features: Matrix) -> tuple[Array, Array]:
    """The rows and the features of those that would spoil a stream's statistics for good."""
    rows, columns = (abs(features) > _LARGEST).nonzero()
    return rows, columns


def with_short_ones_joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    for batch in batches:
        is_short = len(batch) < _SHORT_ROWS and batch.get_total_buffer_size() < _SHORT_BYTES
        if waiting and not (is_short and _can_join(waiting, batch)):
            yield from _joined(waiting)
            waiting = []
        if is_short:
            waiting.append(batch)
        else:
            yield batch
    if waiting:
        yield from _joined(waiting)


def _can_join(waiting: Sequence[pa.RecordBatch], batch: pa.RecordBatch) -> bool:
    has_room = len(waiting) < _JOINED_BATCHES and sum(map(len, waiting)) < _JOINED_ROWS
    return has_room and batch.schema == waiting[0].schema


def _joined(batches: Sequence[pa.RecordBatch]) -> list[pa.RecordBatch]:
    return list(pa.Table.from_batches(batches).combine_chunks().to_batches())
