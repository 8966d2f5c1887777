"""The first pass of cross-validation: the moments of each fold.

If that pass finds that rows repeat, it is made again with their copies dealt out.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

from ldaspark.core.accumulator import Accumulator
from ldaspark.core.arrays import positions
from ldaspark.core.data import Block, Data
from ldaspark.core.limits import Form, expected_cells
from ldaspark.core.moments import Moments, check_fittable
from ldaspark.core.sampling.folds import Census, Folds, in_long_blocks
from ldaspark.core.sampling.keys import row_keys
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False)
class FoldMoments:
    whole: Moments
    by_fold: Mapping[int, Moments]
    folds: Folds  # which deal the rows in the same way again

    def without(self, fold: int) -> Moments:
        """The training moments for one fold: the sum of the others, since subtracting cancels."""
        others = [moments for other, moments in self.by_fold.items() if other != fold]
        return replace(reduce(add, others), relative=self.whole.relative)


def gather_fold_moments(data: Data, form: Form, folds: Folds) -> FoldMoments:
    first = _one_pass(data, form, folds, "moments of each fold")
    by_fold = first.by_fold
    whole = reduce(add, by_fold.values())
    check_fittable(whole)
    if first.census is not None:
        folds = folds.with_repeats_of(first.census)
    if folds.repeats is not None:
        second = _one_pass(data, form, folds, "moments of each fold, with repeated rows dealt out")
        by_fold = {fold: _as_part_of(whole, part) for fold, part in second.by_fold.items()}
    if len(by_fold) < 2:
        raise InputError("All rows are in one fold, but cross-validation needs at least two.")
    return FoldMoments(whole, by_fold, folds)


def add_by_key(left: Mapping[int, Any], right: Mapping[int, Any]) -> dict[int, Any]:
    sums = dict(left)
    for key, value in right.items():
        sums[key] = sums[key] + value if key in sums else value
    return sums


@dataclass(frozen=True, eq=False)
class _Gathered:
    by_fold: Mapping[int, Moments]
    census: Census | None  # unless the table assigns the folds, or the repeats are known

    def __add__(self, other: "_Gathered") -> "_Gathered":
        census = self.census + other.census if self.census and other.census else None
        return _Gathered(add_by_key(self.by_fold, other.by_fold), census)


def _one_pass(data: Data, form: Form, folds: Folds, purpose: str) -> _Gathered:
    def cells(width: int) -> float:
        return folds.count * expected_cells(form, width)

    return data.aggregate(partial(_gather, folds, form), add, purpose, cells)


def _gather(folds: Folds, form: Form, blocks: Iterable[Block]) -> _Gathered:
    census: Census | None = None

    def deal_and_count() -> Iterator[tuple[int, Block]]:
        nonlocal census
        for block in blocks:
            keys = row_keys(block, folds.seed) if block.folds is None else None
            if keys is not None and folds.repeats is None:
                of_block = Census.of(block, keys)
                census = census + of_block if census else of_block
            yield from folds.deal(block, keys)

    accumulators: dict[int, Accumulator] = {}
    for fold, block in in_long_blocks(deal_and_count()):
        accumulators.setdefault(fold, Accumulator(form)).add(block)
    by_fold = {fold: accumulator.moments() for fold, accumulator in accumulators.items()}
    return _Gathered(by_fold, census)


def _as_part_of(whole: Moments, part: Moments) -> Moments:
    """Dealing cuts weights into fractions, which say nothing of what the weights mean."""
    assert whole.row_weights is not None
    present = positions(part.classes, whole.classes)
    return replace(
        part,
        counts=part.counts if whole.relative else part.counts.round(9),
        rows=whole.table_rows[present] * part.counts / whole.counts[present],
        row_weights=whole.row_weights[present],
        relative=whole.relative,
    )
