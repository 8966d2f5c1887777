"""What one pass learns of a table's columns, from which its levels and fills follow.

Only rows that a fit can use count. Neither levels nor fills depend on the label's value.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix, add_by_key
from ldaspark.core.data import Label
from ldaspark.core.limits import MAX_CLASSES, MAX_LEVELS
from ldaspark.core.moments.exact_sums import ExactSums
from ldaspark.features.binding.date_counts import DateCounts
from ldaspark.features.binding.giveaways import IdSigns, LabelCopies
from ldaspark.features.binding.levels import LevelCounts
from ldaspark.features.binding.spellings import Spellings
from ldaspark.features.decoding.blocks import huge_cells, with_short_ones_joined
from ldaspark.features.decoding.matrices import decode_features
from ldaspark.features.decoding.parts import Inputs, Roles, Rows
from ldaspark.features.layout import Fills, Layout
from ldaspark.features.values import group_keys, label_codes
from ldaspark.tables.conversion import floats
from ldaspark.tables.numerals import MISSING_WORDS
from ldaspark.tables.vectors import vector_lengths

# Of a column that may be no category at all.
_COUNTED_LEVELS = 10_000
_LONGEST_LEVEL = 200  # characters
_MOST_SPELLINGS = 10  # of one level, in a column that could be the label again


@dataclass(frozen=True, eq=False)
class NumberProfile:
    rows: int
    stored: int  # values that are not zero
    weight: ExactSums
    sums: ExactSums  # weighted, of the values that are present
    missing: ExactSums  # the weight of each number's missing cells
    ids: IdSigns | None

    @classmethod
    def of(cls, numbers: Matrix, weights: Array, ids: IdSigns | None) -> "NumberProfile":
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
            ids=ids,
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
    levels: Mapping[str, LevelCounts]
    spellings: Mapping[str, Spellings]
    copies: LabelCopies
    class_weights: Mapping[Label, float]  # it stops growing once there are too many
    has_fractions: bool  # among the weights
    dates: Mapping[str, DateCounts]

    def __add__(self, other: "Profile") -> "Profile":
        class_weights = self.class_weights
        if len(class_weights) <= MAX_CLASSES:
            class_weights = add_by_key(class_weights, other.class_weights)
        return Profile(
            by_length=add_by_key(self.by_length, other.by_length),
            levels=add_by_key(self.levels, other.levels),
            spellings=add_by_key(self.spellings, other.spellings),
            copies=self.copies + other.copies,
            class_weights=class_weights,
            has_fractions=self.has_fractions or other.has_fractions,
            dates=add_by_key(self.dates, other.dates),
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
    """It reads the numbers of `roles`, and as its categories the columns that are named here."""

    roles: Roles
    categories: Sequence[str] = ()  # whose levels are all counted
    possible: Sequence[str] = ()  # whose commoner levels are
    texts: Sequence[str] = ()  # which may spell numbers
    missing_words: Sequence[str] = MISSING_WORDS  # among those
    doubts_numbers: bool = False
    dates: Sequence[str] = ()  # or what may be
    most_levels: int = 0  # that a possible category can keep

    @property
    def layout(self) -> Layout:
        """Of what it reads."""
        others = (*self.categories, *self.possible, *self.texts, *self.dates)
        return replace(self.roles.layout, levels=dict.fromkeys(others, ()))

    def profiles(self, batches: Iterable[pa.RecordBatch]) -> Iterator[Profile]:
        for batch in with_short_ones_joined(batches):
            for part, length in self._by_length(batch):
                profile = self._profile_of(self.roles.rows_of(part), length)
                if profile:
                    yield profile

    def _by_length(self, batch: pa.RecordBatch) -> Iterator[tuple[pa.RecordBatch, int]]:
        if self.roles.layout.numbers is not None:
            yield batch, self.roles.layout.numbers
            return
        lengths = vector_lengths(batch.column(0))
        for length in np.unique(lengths[lengths > 0]).tolist():
            has_it = lengths == length
            yield batch if has_it.all() else batch.filter(has_it), length

    def _profile_of(self, rows: Rows, length: int) -> Profile | None:
        inputs = Inputs.of(rows.inputs, self.layout)
        classes, codes = label_codes(rows.label, self.roles.label)
        weights = np.ones(len(codes)) if rows.weight is None else floats(rows.weight)
        is_used = (codes >= 0) & (weights > 0) & (weights < np.inf)

        # Filling with NaN leaves missing cells as they are, and their rows valid.
        layout = replace(self.roles.layout, length=length, fills=Fills(np.full(length, np.nan)))
        parts = []
        copies = []
        for decoded in decode_features(inputs.numbers, layout, keep_sparse=True):
            is_used[decoded.rows] &= decoded.faults.valid
            if self.roles.is_stream:
                is_used[decoded.rows][huge_cells(decoded.features)[0]] = False
            kept = is_used[decoded.rows]
            if not kept.any():
                continue
            numbers = decoded.features if kept.all() else decoded.features[kept]
            ids = None
            if self.doubts_numbers:
                dense = numbers.toarray() if sparse.issparse(numbers) else numbers
                ids = IdSigns.of(dense)
                copies.append(
                    LabelCopies.of(layout.columns, dense, classes, codes[decoded.rows][kept])
                )
            parts.append(NumberProfile.of(numbers, weights[decoded.rows][kept], ids))
        if not parts:
            return None

        weights = weights[is_used]
        codes = codes[is_used]
        used = (column.filter(is_used) for column in inputs.categories)
        columns = dict(zip(self.layout.levels, used, strict=True))
        of_numbers = reduce(add, copies).pairs if copies else {}
        of_levels = self._copies_among_levels(columns, classes, codes).pairs
        totals = np.bincount(codes, weights).tolist()
        return Profile(
            by_length={length: reduce(add, parts)},
            levels=self._level_counts(columns, weights),
            spellings={
                name: Spellings.of(columns[name], self.missing_words) for name in self.texts
            },
            copies=LabelCopies({**of_numbers, **of_levels}),
            class_weights={classes[code]: total for code, total in enumerate(totals) if total},
            has_fractions=bool((weights != np.floor(weights)).any()),
            dates={name: DateCounts.of(columns[name], weights) for name in self.dates},
        )

    def _level_counts(
        self, columns: Mapping[str, pa.Array], weights: Array
    ) -> dict[str, LevelCounts]:
        counts = {}
        for name in self.categories:
            counts[name] = LevelCounts.of(columns[name], weights, MAX_LEVELS, None)
        room = max(_COUNTED_LEVELS, self.most_levels)
        for name in self.possible:
            counts[name] = LevelCounts.of(columns[name], weights, room, _LONGEST_LEVEL)
        return counts

    def _copies_among_levels(
        self, columns: Mapping[str, pa.Array], classes: Sequence[Label], codes: Array
    ) -> LabelCopies:
        names = []
        cells = [np.zeros((len(codes), 0))]
        for name in self.possible:
            encoded = pc.dictionary_encode(columns[name], null_encoding="encode")
            if len(encoded.dictionary) <= _MOST_SPELLINGS * len(classes):
                keys, is_missing = group_keys(encoded.dictionary)
                numbers = np.where(is_missing, np.nan, keys)
                names.append(name)
                cells.append(numbers[encoded.indices.to_numpy(), None])
        return LabelCopies.of(names, np.hstack(cells), classes, codes)
