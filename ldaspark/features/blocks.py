"""One partition's Arrow batches to validated blocks, with a tally of what was left out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pyarrow as pa

from ldaspark.core.data import Block, Label
from ldaspark.core.limits import MAX_CLASSES
from ldaspark.features.layout import Layout
from ldaspark.features.matrices import MISSING, Faults, Flaws, flawless, matrices, note
from ldaspark.features.values import floats, label_codes
from ldaspark.tables.vectors import vector_lengths

NEGATIVE = "a negative weight"
_SHORT_ROWS, _SHORT_BYTES = 1000, 2**19


@dataclass(frozen=True)
class Roles:
    """The columns that a pass reads, in the order that batches hold them."""

    layout: Layout
    label: str
    weight: str | None = None
    fold: str | None = None
    relative: bool | None = None  # as on a block
    sparse: bool = False  # blocks may be sparse

    @property
    def extras(self) -> list[str]:
        return [name for name in (self.label, self.weight, self.fold) if name is not None]


@dataclass
class Tally:
    used: int = 0
    skipped: int = 0
    weightless: int = 0
    faults: Faults = field(default_factory=Counter)
    lengths: Counter[int] = field(default_factory=Counter)  # of vectors, until one is settled on

    classes: Counter[Label] = field(default_factory=Counter)  # the rows used of each
    losses: Counter[tuple[Label, str]] = field(default_factory=Counter)  # rows by class and column

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + vars(other)[name] for name, value in vars(self).items()})

    @property
    def lost_classes(self) -> dict[Label, str]:
        """Those of which every row was skipped, each with the column most to blame."""
        rarest_first = reversed(self.losses.most_common())
        return {label: column for (label, column), _ in rarest_first if label not in self.classes}


class BlockReader:
    """Decodes one partition. If the vectors' length is unknown, its first batch decides."""

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self.layout = roles.layout
        self.tally = Tally()

    def blocks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Block]:
        for batch in _coalesced(batches):
            yield from self._decode(batch)

    def _decode(self, batch: pa.RecordBatch) -> Iterator[Block]:
        roles, tally = self._roles, self.tally
        label = batch.num_columns - len(roles.extras)
        if roles.weight:
            weightless = floats(batch.column(label + 1)) == 0
            tally.weightless += int(weightless.sum())
            batch = batch.filter(pa.array(~weightless)) if weightless.any() else batch
        if not batch.num_rows:
            return

        classes, codes = label_codes(batch.column(label), roles.label)
        flaws: Flaws = {}
        note(flaws, roles.label, MISSING, codes < 0)
        weights = folds = None
        if roles.weight:
            weights = floats(batch.column(label + 1))
            note(flaws, roles.weight, MISSING, np.isnan(weights))
            note(flaws, roles.weight, "an infinity", weights == np.inf)
            note(flaws, roles.weight, NEGATIVE, weights < 0)
        if roles.fold:
            folds = floats(batch.column(batch.num_columns - 1))
            note(flaws, roles.fold, MISSING, np.isnan(folds))

        used = np.zeros(len(classes), dtype=int)
        for matrix in matrices(
            batch.select(range(label)), self._settle_layout(batch), keep_sparse=roles.sparse
        ):
            rows = matrix.rows
            weighing, folding = (None if part is None else part[rows] for part in (weights, folds))
            block = Block(matrix.features, codes[rows], classes, weighing, folding, roles.relative)
            if found := matrix.flaws | {fault: mask[rows] for fault, mask in flaws.items()}:
                block = self._without(found, block)
            tally.used += len(block)
            used += np.bincount(block.codes, minlength=len(classes))
            if len(block):
                yield block
        if len(tally.classes) <= MAX_CLASSES:
            tally.classes.update({c: n for c, n in zip(classes, used.tolist(), strict=True) if n})

    def _without(self, flaws: Flaws, block: Block) -> Block:
        for (column, what), mask in flaws.items():
            self.tally.faults += Counter({(column, what): int(mask.sum())})
            codes, counts = np.unique(block.codes[mask & (block.codes >= 0)], return_counts=True)
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
                self.tally.losses[block.classes[code], column] += count
        valid = flawless(flaws, len(block))
        self.tally.skipped += int((~valid).sum())
        return block.take(valid)

    def _settle_layout(self, batch: pa.RecordBatch) -> Layout:
        if self._roles.layout.numbers is not None:
            return self.layout
        lengths, counts = np.unique(vector_lengths(batch), return_counts=True)
        found = {
            n: rows for n, rows in zip(lengths.tolist(), counts.tolist(), strict=True) if n > 0
        }
        self.tally.lengths.update(found)
        if found and self.layout.length is None:
            self.layout = replace(self.layout, length=usual_length(self.tally.lengths))
        # Before the first real vector every row is invalid, whatever length is assumed.
        return self.layout if self.layout.length else replace(self.layout, length=1)


def usual_length(lengths: Counter[int]) -> int:
    return max(lengths, key=lambda length: (lengths[length], length))


def _coalesced(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Short batches joined, as each has a fixed cost in Python. Many small files give those."""
    waiting: list[pa.RecordBatch] = []
    for batch in chain(batches, [None]):
        is_short = (
            batch is not None
            and len(batch) < _SHORT_ROWS
            and batch.get_total_buffer_size() < _SHORT_BYTES
        )
        if waiting and not (
            is_short
            and sum(map(len, waiting)) < 8 * _SHORT_ROWS
            and len(waiting) < 64
            and batch.schema == waiting[0].schema
        ):
            yield from pa.Table.from_batches(waiting).combine_chunks().to_batches()
            waiting = []
        if is_short:
            waiting.append(batch)
        elif batch is not None:
            yield batch
