"""A categorical column as indicators."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.features.decoding.faults import MISSING, UNSEEN, FaultCounts, RowFaults
from ldaspark.features.layout import AVERAGE, INVALID, Layout
from ldaspark.features.values import level_codes


@dataclass(frozen=True, eq=False)
class Category:
    """One batch's values. The first level has no indicator."""

    name: str
    column: pa.Array
    codes: Array  # each row's position among the levels, or `INVALID` or `AVERAGE`
    is_missing: Array
    shares: Array  # of the levels; they matter only with fills

    @classmethod
    def of(cls, layout: Layout, index: int, column: pa.Array, filled: FaultCounts) -> "Category":
        """For the layout's category at this position. `filled` counts what is no level."""
        name = list(layout.levels)[index]
        levels = layout.levels[name]
        codes, is_missing = level_codes(column, pa.array(levels, pa.string()), layout.missing_words)
        if (codes < 0).any():
            fallbacks = layout.fallbacks(name)
            is_unseen = (codes < 0) & ~is_missing
            filled.note(name, MISSING, is_missing.sum() if layout.fills else 0)
            filled.note(name, UNSEEN, is_unseen.sum(), column.filter(is_unseen))
            others = np.where(is_missing, fallbacks.missing, fallbacks.unseen)
            codes = np.where(codes < 0, others, codes).astype(np.int32)
        shares = layout.fills.shares[index] if layout.fills else np.zeros(len(levels))
        return cls(name, column, codes, is_missing, shares)

    def dense(self, rows: slice, faults: RowFaults) -> Array:
        self._note_faults(rows, faults)
        codes = self.codes[rows, None]
        indicators = codes == np.arange(1, len(self.shares))
        is_average = codes == AVERAGE
        return np.where(is_average, self.shares[1:], indicators) if is_average.any() else indicators

    def sparse(self, faults: RowFaults) -> Matrix:
        self._note_faults(slice(None), faults)
        has_one = self.codes > 0
        columns = self.codes[has_one] - 1
        starts = np.r_[0, np.cumsum(has_one)].astype(np.int32)
        shape = (len(self.codes), len(self.shares[1:]))
        indicators = sparse.csr_array((np.ones(len(columns)), columns, starts), shape)
        is_average = self.codes[:, None] == AVERAGE
        if not is_average.any():
            return indicators
        return indicators + sparse.csr_array(is_average) @ sparse.csr_array(self.shares[None, 1:])

    def _note_faults(self, rows: slice, faults: RowFaults) -> None:
        is_invalid = self.codes[rows] == INVALID
        is_unseen = is_invalid & ~self.is_missing[rows]
        faults.note(self.name, MISSING, is_invalid & self.is_missing[rows])
        faults.note(self.name, UNSEEN, is_unseen, self.column[rows])
