"""One slice's moments, with a fingerprint that tells when the same rows come twice."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ldaspark.core.accumulator import Accumulator
from ldaspark.core.data import Array, Block, Data
from ldaspark.core.moments import Form, Moments, check_size, expected_cells
from ldaspark.core.sampling.keys import row_keys


def summarise_slice(data: Data, form: Form) -> tuple[Moments, str]:
    """Make one pass. A slice may be too small to fit from, so nothing is checked here."""
    check_size(form, 1, len(data.names))
    order = np.argsort(data.names) if data.names else None
    summarise = partial(_summarise, form, order)
    moments, total = data.sparse().aggregate(
        summarise, _merge, "class moments", partial(expected_cells, form)
    )
    return moments, f"{total % 2**64:016x}"


def _summarise(form: Form, order: Array | None, blocks: Iterable[Block]) -> tuple[Moments, int]:
    """The fingerprint sums the rows' hashes, so neither their order nor the columns' matters."""
    accumulator, total = Accumulator(form), 0
    for block in blocks:
        accumulator.add(block)
        keys = row_keys(block, 0, order) ^ np.ascontiguousarray(block.frequencies).view(np.uint64)
        total += int(keys.sum(dtype=np.uint64))
    return accumulator.moments(), total


def _merge(left: tuple[Moments, int], right: tuple[Moments, int]) -> tuple[Moments, int]:
    return left[0] + right[0], left[1] + right[1]
