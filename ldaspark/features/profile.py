"""What one pass learns of a table's columns, from which its levels and fills follow.

Only rows that a fit can use count. Neither levels nor fills depend on the label's value.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, add_by_key
from ldaspark.core.data import Label
from ldaspark.core.exact_sums import ExactSums
from ldaspark.core.limits import MAX_CLASSES, MAX_LEVELS
from ldaspark.features.blocks import with_short_ones_joined
from ldaspark.features.ids import IdSigns
from ldaspark.features.layout import Fills, Layout
from ldaspark.features.level_counts import LevelCounts
from ldaspark.features.matrices import decode_features
from ldaspark.features.values import label_codes
from ldaspark.tables.conversion import floats
from ldaspark.tables.vectors import vector_lengths

# Of a column that may be no category at all.
_COUNTED_LEVELS = 10_000
_LONGEST_LEVEL = 200  # letters


@dataclass(frozen=True, eq=False)
class NumberProfile:
    rows: int
    stored: int  # values that are not zero
    weight: ExactSums
    sums: ExactSums  # weighted, of the values that are present
    missing: ExactSums  # the weight of each number's missing cells
    ids: IdSigns | None

    @classmethod
    def of(cls, numbers: Matrix, weights: Array, seeks_ids: bool) -> "NumberProfile":
        """Missing cells are NaN."""
        is_sparse = sparse.issparse(numbers)
        values = numbers.data if is_sparse else numbers
        cell_weights = (
            np.repeat(weights, np.diff(numbers.indptr)) if is_sparse else weights[:, None]
        )

        def sums_of(cells: Array) -> ExactSums:
            if is_sparse:
                cells = sparse.csr_array((cells, numbers.indices, numbers.indptr), numbers.shape)
            return ExactSums.of(cells)

        is_missing = np.isnan(values)
        with np.errstate(over="ignore"):
            products = values * cell_weights
        products[is_missing] = 0
        return cls(
            rows=len(weights),
            stored=int(np.count_nonzero(values)),
            weight=ExactSums.of(weights[:, None]),
            sums=sums_of(products),
            missing=sums_of(is_missing * cell_weights),
            ids=IdSigns.of(numbers.toarray() if is_sparse else numbers) if seeks_ids else None,
        )

    def __add__(self, other: "NumberProfile") -> "NumberProfile":
        return NumberProfile(
            rows=self.rows + other.rows,
            stored=self.stored + other.stored,
            weight=self.weight + other.weight,
            sums=self.sums + other.sums,
            missing=self.missing + other.missing,
            ids=self.ids + other.ids if self.ids and other.ids else None,
        )

    @property
    def present(self) -> Array:
        """The weight of each number's values."""
        return self.weight.totals - self.missing.totals

    @property
    def means(self) -> Array:
        """0 for a number that has no value."""
        present = self.present
        return np.divide(self.sums.totals, present, out=np.zeros_like(present), where=present > 0)


@dataclass(frozen=True, eq=False)
class Profile:
    """``a + b`` is the profile of the rows of both."""

    by_length: Mapping[int, NumberProfile]  # since a vector's length may not be known yet
    levels: Sequence[LevelCounts]
    class_weights: Mapping[Label, float]  # it stops growing once there are too many
    has_fractions: bool  # among the weights

    def __add__(self, other: "Profile") -> "Profile":
        class_weights = self.class_weights
        if len(class_weights) <= MAX_CLASSES:
            class_weights = add_by_key(class_weights, other.class_weights)
        return Profile(
            by_length=add_by_key(self.by_length, other.by_length),
            levels=list(map(add, self.levels, other.levels)),
            class_weights=class_weights,
            has_fractions=self.has_fractions or other.has_fractions,
        )

    @property
    def length(self) -> int:
        """The commonest number of numbers; of equally common ones, the largest."""
        return max(self.by_length, key=lambda length: (self.by_length[length].rows, length))

    @property
    def numbers(self) -> NumberProfile:
        return self.by_length[self.length]


@dataclass(frozen=True)
class Profiler:
    """Its batches have the numbers, the named categories, the possible ones, label and weight."""

    numbers: Layout
    named: Sequence[str]
    possible: Sequence[str]
    label: str
    weight: str | None
    seeks_ids: bool

    @property
    def others(self) -> list[str]:
        """The columns after the numbers."""
        return [*self.named, *self.possible, self.label, *filter(None, [self.weight])]

    def profiles(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Profile]:
        for batch in with_short_ones_joined(batches):
            for part, length in self._by_length(batch):
                profile = self._profile_of(part, length)
                if profile:
                    yield profile

    def _by_length(self, batch: pa.RecordBatch) -> Iterator[tuple[pa.RecordBatch, int]]:
        if self.numbers.numbers is not None:
            yield batch, self.numbers.numbers
            return
        lengths = vector_lengths(batch.column(0))
        for length in np.unique(lengths[lengths > 0]).tolist():
            has_it = lengths == length
            yield batch if has_it.all() else batch.filter(has_it), length

    def _profile_of(self, batch: pa.RecordBatch, length: int) -> Profile | None:
        first_other = batch.num_columns - len(self.others)
        others = batch.columns[first_other:]
        weights = floats(others.pop()) if self.weight else np.ones(len(batch))
        classes, codes = label_codes(others.pop(), self.label)
        is_used = (codes >= 0) & (weights > 0) & (weights < np.inf)

        # Filling with NaN leaves missing cells as they are, and their rows valid.
        layout = replace(self.numbers, length=length, fills=Fills(np.full(length, np.nan)))
        parts = []
        for decoded in decode_features(batch.select(range(first_other)), layout, keep_sparse=True):
            is_used[decoded.rows] &= decoded.faults.valid
            kept = is_used[decoded.rows]
            if kept.any():
                numbers = decoded.features if kept.all() else decoded.features[kept]
                parts.append(NumberProfile.of(numbers, weights[decoded.rows][kept], self.seeks_ids))
        if not parts:
            return None

        weights = weights[is_used]
        levels = []
        for index, column in enumerate(others):
            is_named = index < len(self.named)
            room = MAX_LEVELS if is_named else _COUNTED_LEVELS
            longest = None if is_named else _LONGEST_LEVEL
            levels.append(LevelCounts.of(column.filter(is_used), weights, room, longest))
        totals = np.bincount(codes[is_used], weights).tolist()
        return Profile(
            by_length={length: reduce(add, parts)},
            levels=levels,
            class_weights={classes[code]: total for code, total in enumerate(totals) if total},
            has_fractions=bool((weights != np.floor(weights)).any()),
        )
