"""One partition's Arrow batches to validated blocks, with a tally of what was left out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldaspark.core.data import Array, Block, Label
from ldaspark.errors import InputError
from ldaspark.tables.layout import Layout
from ldaspark.tables.matrices import MISSING, Faults, floats, matrices, vector_lengths

NEGATIVE = "a negative weight"
_LARGEST_EXACT_LABEL = 2**53


@dataclass(frozen=True)
class Roles:
    """The columns that a pass reads, in the order that batches hold them."""

    layout: Layout
    label: str
    weight: str | None = None
    fold: str | None = None
    relative: bool | None = None  # as on a block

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

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**{name: value + vars(other)[name] for name, value in vars(self).items()})


class BlockReader:
    """Decodes one partition. If the vectors' length is unknown, its first batch decides."""

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self.layout = roles.layout
        self.tally = Tally()

    def blocks(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Block]:
        for batch in batches:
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

        classes, codes = _encode_labels(batch.column(label), roles.label)
        usable = self._check(roles.label, MISSING, codes < 0)
        weights = folds = None
        if roles.weight:
            weights = floats(batch.column(label + 1))
            usable &= self._check(roles.weight, MISSING, np.isnan(weights))
            usable &= self._check(roles.weight, "an infinity", weights == np.inf)
            usable &= self._check(roles.weight, NEGATIVE, weights < 0)
        if roles.fold:
            folds = floats(batch.column(batch.num_columns - 1))
            usable &= self._check(roles.fold, MISSING, np.isnan(folds))

        for matrix in matrices(batch.select(range(label)), self._settle_layout(batch)):
            rows = matrix.rows
            extras = (None if part is None else part[rows] for part in (weights, folds))
            weighing, folding = extras
            block = Block(matrix.features, codes[rows], classes, weighing, folding, roles.relative)
            valid = matrix.valid & usable[rows]
            block = block if valid.all() else block.take(valid)
            tally.faults.update(matrix.faults)
            tally.used += len(block)
            tally.skipped += len(valid) - len(block)
            if len(block):
                yield block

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

    def _check(self, column: str, what: str, faulty: Array) -> Array:
        if count := int(faulty.sum()):
            self.tally.faults[column, what] += count
        return ~faulty


def usual_length(lengths: Counter[int]) -> int:
    return max(lengths, key=lambda length: (lengths[length], length))


def _encode_labels(column: pa.Array, name: str) -> tuple[list[Label], Array]:
    """The distinct labels, and each row's position among them or -1."""
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        values = floats(column) + 0.0  # makes -0.0 and 0.0 one class
        column = pa.array(values, mask=~np.isfinite(values))
    encoded = pc.dictionary_encode(column)
    classes = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
    largest = max(map(abs, classes), default=0) if pa.types.is_integer(column.type) else 0
    if largest > _LARGEST_EXACT_LABEL:
        raise InputError(
            f"The label {name!r} has integers beyond 2^53, which a double prediction cannot hold. "
            "Cast it to a string."
        )
    return classes, encoded.indices.fill_null(-1).to_numpy()
