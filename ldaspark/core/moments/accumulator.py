"""The pass that gathers moments, from dense and sparse blocks alike."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data, Label, concatenate_blocks
from ldaspark.core.limits import Form, check_size, expected_cells
from ldaspark.core.moments.dense import DenseAccumulator
from ldaspark.core.moments.moments import Moments, check_fittable, union_if_few
from ldaspark.core.moments.ranges import joint_ranges, ranges_of
from ldaspark.core.moments.sparse import SupportMoments, sparse_moments
from ldaspark.core.sampling.keys import row_keys

# Sparse blocks are joined up to this many values, since each round forms K x d dense means.
_SPARSE_RUN_VALUES = 2**22


def gather_moments(data: Data, form: Form) -> Moments:
    """Make one pass, and check that a model can be fitted from it."""
    check_size(form, 1, len(data.names))
    summarise = partial(moments_of, form=form)
    cells = partial(expected_cells, form)
    moments = data.sparse().aggregate(summarise, add, "class moments", cells)
    check_fittable(moments)
    return moments


def gather_support_moments(data: Data) -> SupportMoments:
    """The same for diagonal moments, over the features that are not zero in every row."""

    def cells(width: int) -> float:
        return 30 * width  # the means of a few dozen classes

    gathered = data.sparse().aggregate(_support_moments_of, add, "class moments", cells)
    gathered = gathered.without_zero_features()
    check_fittable(gathered.moments)
    return gathered


def moments_of(blocks: Iterable[Block], form: Form = "pooled") -> Moments:
    return Accumulator.of(blocks, form).moments()


def moments_by_key(pieces: Iterable[tuple[int, Block]], form: Form) -> dict[int, Moments]:
    """From blocks that each come with a key, such as their fold."""
    accumulators: dict[int, Accumulator] = {}
    for key, block in pieces:
        accumulators.setdefault(key, Accumulator(form)).add(block)
    return {key: accumulator.moments() for key, accumulator in accumulators.items()}


def _support_moments_of(blocks: Iterable[Block]) -> SupportMoments:
    return Accumulator.of(blocks, "diagonal").support_moments()


class Accumulator:
    """The moments of one partition so far. Dense and sparse rows are kept apart until the end."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._width = 0
        self._dense = DenseAccumulator(form)
        self._dense_values = 0
        self._dense_ranges: Array | None = None
        self._sparse: SupportMoments | None = None
        self._sparse_waiting: list[Block] = []
        self._labels: set[Label] = set()
        self._row_keys = None if form == "diagonal" else np.zeros(0)

    @classmethod
    def of(cls, blocks: Iterable[Block], form: Form) -> "Accumulator":
        accumulator = cls(form)
        for block in blocks:
            accumulator.add(block)
        return accumulator

    @property
    def is_empty(self) -> bool:
        return not self._width

    def add(self, block: Block) -> None:
        if not len(block):
            return
        self._width = block.features.shape[1]
        check_size(self._form, 1, self._width)
        self._note_distinct_rows(block)
        if not sparse.issparse(block.features):
            self._add_dense(block)
        elif self._form == "per-class":
            for part in block.split(self._width):
                self._add_dense(replace(part, features=part.features.toarray()))
        else:
            self._add_sparse(block)

    def moments(self) -> Moments:
        every_feature = np.arange(self._width)
        moments = self.support_moments().widened(every_feature)
        return replace(moments, row_keys=self._row_keys)

    def support_moments(self) -> SupportMoments:
        self._flush_sparse()
        parts = [self._sparse] if self._sparse else []
        if not self._dense.is_empty:
            every_feature = np.arange(self._width)
            dense = replace(self._dense.moments(), ranges=self._dense_ranges)
            parts.append(SupportMoments(every_feature, dense, self._dense_values))
        return reduce(add, parts)

    def _add_dense(self, block: Block) -> None:
        self._dense_values += block.features.size
        ranges = ranges_of(block.features)
        earlier = ranges if self._dense.is_empty else self._dense_ranges
        self._dense_ranges = joint_ranges(earlier, ranges)
        self._dense.add(block)

    def _add_sparse(self, block: Block) -> None:
        self._sparse_waiting.append(block)
        waiting_values = sum(each.features.nnz + len(each) for each in self._sparse_waiting)
        if waiting_values >= _SPARSE_RUN_VALUES:
            self._flush_sparse()

    def _flush_sparse(self) -> None:
        if not self._sparse_waiting:
            return
        run = sparse_moments(concatenate_blocks(self._sparse_waiting), self._form)
        self._sparse = self._sparse + run if self._sparse else run
        self._sparse_waiting = []

    def _note_distinct_rows(self, block: Block) -> None:
        """Hash rows until K + d distinct ones are seen, which can span the features.

        In most tables the first few rows settle that, so those are tried alone first.
        """
        if self._row_keys is None:
            return
        self._labels.update(block.classes[code] for code in np.unique(block.codes))
        enough = len(self._labels) + self._width
        for rows in (slice(2 * enough), slice(2 * enough, None)):
            keys = row_keys(block.take(rows), 0) >> np.uint64(12)  # 52 bits, which a double holds
            self._row_keys = union_if_few(self._row_keys, keys.astype(float), enough)
            if self._row_keys is None:
                return
