"""What must be known of a table before a sample can be drawn from it in one pass."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, add_by_key
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.limits import MAX_CLASSES, check_size


@dataclass(frozen=True)
class Overview:
    class_weights: Mapping[Label, float]
    rows: int
    stored: int  # features that are not zero, in all rows

    @classmethod
    def gather(cls, data: Data) -> "Overview":
        """Make one pass. The pass for a table's levels and fills gives the same."""
        return data.sparse().aggregate(_overview_of, add, "class counts", lambda _: MAX_CLASSES)

    @property
    def classes(self) -> list[Label]:
        return sorted(self.class_weights)

    @property
    def counts(self) -> Array:
        return np.array([self.class_weights[label] for label in self.classes])

    def __add__(self, other: "Overview") -> "Overview":
        check_size("diagonal", len(self.class_weights), 1)
        class_weights = add_by_key(self.class_weights, other.class_weights)
        return Overview(class_weights, self.rows + other.rows, self.stored + other.stored)


def _overview_of(blocks: Iterable[Block]) -> Overview:
    return reduce(add, map(_of_block, blocks))


def _of_block(block: Block) -> Overview:
    totals = np.bincount(block.codes, block.row_weights).tolist()
    class_weights = {block.classes[code]: total for code, total in enumerate(totals) if total}
    values = block.features.data if sparse.issparse(block.features) else block.features
    return Overview(class_weights, len(block), int(np.count_nonzero(values)))
