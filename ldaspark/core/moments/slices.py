"""One slice's moments, with a fingerprint that tells when the same rows come twice."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data
from ldaspark.core.limits import Form, check_size, expected_cells
from ldaspark.core.moments.accumulator import Accumulator
from ldaspark.core.moments.moments import Moments
from ldaspark.core.moments.powers import PowerAccumulator
from ldaspark.core.sampling.keys import row_keys


@dataclass(frozen=True, eq=False)
class Slice:
    moments: Moments
    hash_sum: int  # of the rows, so that their order does not matter

    def __add__(self, other: "Slice") -> "Slice":
        return Slice(self.moments + other.moments, self.hash_sum + other.hash_sum)

    @property
    def fingerprint(self) -> str:
        """It is stored, so how it is computed can never change."""
        return f"{self.hash_sum % 2**64:016x}"


def gather_slice(data: Data, form: Form) -> Slice:
    """Make one pass. A slice may be too small to fit from, so that is not checked here."""
    check_size(form, 1, len(data.names))
    # Features are hashed in the order of their names, so that the columns' order does not matter.
    by_name = np.argsort(data.names) if data.names else None
    summarise = partial(_slice_of, form, by_name)
    return data.sparse().aggregate(summarise, add, "class moments", partial(expected_cells, form))


def _slice_of(form: Form, feature_order: Array | None, blocks: Iterable[Block]) -> Slice:
    accumulator = Accumulator(form)
    powers = None if form == "diagonal" else PowerAccumulator()  # drift needs a matrix anyway
    hash_sum = 0
    for block in blocks:
        accumulator.add(block)
        if powers:
            powers.add(block)
        weight_bits = np.ascontiguousarray(block.row_weights).view(np.uint64)
        keys = row_keys(block, 0, feature_order) ^ weight_bits
        hash_sum += int(keys.sum(dtype=np.uint64))
    moments = accumulator.moments()
    if powers:
        moments = replace(moments, powers=powers.about(moments.classes, moments.means))
    return Slice(moments, hash_sum)
