"""The pass that gathers each segment's moments, and those as a few stacked arrays."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ldaspark.core.accumulator import Accumulator
from ldaspark.core.arrays import Array, add_by_key, positions, row_slices, rows_by_code
from ldaspark.core.data import Block, Data, Label, SegmentKey, concatenate_blocks
from ldaspark.core.limits import MAX_SEGMENT_CELLS, Form, check_segments_size, check_size
from ldaspark.core.moments import Moments

# Rows are sorted by segment in lots of this many numbers, since each piece has a fixed cost.
_LOT_CELLS = 2**24


class SegmentNumbers:
    """Numbers the segments of one partition as their rows appear."""

    def __init__(self) -> None:
        self.by_key: dict[SegmentKey, int] = {}
        self._keys: Sequence[SegmentKey] = ()  # of the latest block; its batch's others share them
        self._numbers = np.zeros(0, np.intp)  # of those keys, or -1

    def of(self, block: Block) -> Array:
        """Each row's."""
        assert block.segments is not None
        if block.segment_keys is not self._keys:
            self._keys = block.segment_keys
            self._numbers = np.full(len(self._keys), -1, np.intp)
        # A batch also lists the keys of its invalid rows, and those make no segment.
        has_rows = np.bincount(block.segments, minlength=len(self._keys)) > 0
        new = np.flatnonzero(has_rows & (self._numbers < 0))
        keys = [self._keys[place] for place in new.tolist()]
        self._numbers[new] = [self.by_key.setdefault(key, len(self.by_key)) for key in keys]
        return self._numbers[block.segments]


def gather_segment_moments(data: Data, form: Form) -> Mapping[SegmentKey, Moments]:
    """Make one pass."""
    check_size(form, 1, len(data.names))
    summarise = partial(_moments_by_segment, form)
    return data.aggregate(summarise, _merge, "moments of each segment", _expected_cells)


@dataclass(frozen=True, eq=False)
class StackedMoments:
    """Of S segments, in all K classes. A class that a segment lacks has the count 0."""

    classes: tuple[Label, ...]
    counts: Array  # S x K
    means: Array  # S x K x d
    scatter: Array  # S x d, S x d x d or S x K x d x d
    rows: Array  # S x K
    row_weights: Array  # S x K
    distinct_rows: Array  # S, or 0 where they are too many to matter
    relative: bool

    @classmethod
    def of(cls, segments: Sequence[Moments], whole: Moments) -> "StackedMoments":
        size = len(segments)
        by_class = (size, len(whole.classes))
        stacked = cls(
            classes=whole.classes,
            counts=np.zeros(by_class),
            means=np.zeros((size, *whole.means.shape)),
            scatter=np.zeros((size, *whole.scatter.shape)),
            rows=np.zeros(by_class),
            row_weights=np.zeros(by_class),
            distinct_rows=np.zeros(size, int),
            relative=whole.relative,
        )
        for number, moments in enumerate(segments):
            cells = (number, positions(moments.classes, whole.classes))
            stacked.counts[cells] = moments.counts
            stacked.means[cells] = moments.means
            stacked.scatter[cells if whole.form == "per-class" else number] = moments.scatter
            stacked.rows[cells] = moments.rows
            stacked.row_weights[cells] = moments.row_weights
            if moments.row_keys is not None:
                stacked.distinct_rows[number] = len(moments.row_keys)
        return stacked

    def __getitem__(self, number: int) -> Moments:
        present = np.flatnonzero(self.counts[number])
        scatter = self.scatter[number]
        distinct_rows = self.distinct_rows[number]
        return Moments(
            classes=tuple(self.classes[code] for code in present),
            counts=self.counts[number, present],
            means=self.means[number, present],
            scatter=scatter[present] if scatter.ndim == 3 else scatter,
            rows=self.rows[number, present],
            row_weights=self.row_weights[number, present],
            relative=self.relative,
            row_keys=np.arange(float(distinct_rows)) if distinct_rows else None,  # only counted
        )


def _moments_by_segment(form: Form, blocks: Iterable[Block]) -> dict[SegmentKey, Moments]:
    numbers = SegmentNumbers()
    accumulators: dict[int, Accumulator] = {}
    classes: set[Label] = set()
    for lot in _lots(blocks, numbers):
        classes.update(lot.classes)
        width = lot.features.shape[1]
        check_segments_size(form, len(numbers.by_key), len(classes), width)
        assert lot.segments is not None
        for number, rows in rows_by_code(lot.segments):
            if number not in accumulators:
                accumulators[number] = Accumulator(form)
            for run in row_slices(len(rows), width):
                accumulators[number].add(lot.take(rows[run]))
    keys = list(numbers.by_key)
    return {keys[number]: accumulators.pop(number).moments() for number in list(accumulators)}


def _lots(blocks: Iterable[Block], numbers: SegmentNumbers) -> Iterator[Block]:
    """Long blocks in row order, whose `segments` are the partition's numbers for them."""
    waiting: list[Block] = []
    segments: list[Array] = []
    cells = 0
    for block in blocks:
        waiting.append(replace(block, features=np.ascontiguousarray(block.features)))
        segments.append(numbers.of(block))
        cells += block.features.size
        if cells >= _LOT_CELLS:
            yield _joined(waiting, segments)
            cells = 0
    if waiting:
        yield _joined(waiting, segments)


def _joined(blocks: list[Block], segments: list[Array]) -> Block:
    """It empties both lists, so that the rows are not held twice."""
    lot = replace(concatenate_blocks(blocks), segments=np.concatenate(segments))
    blocks.clear()
    segments.clear()
    return lot


def _merge(
    left: Mapping[SegmentKey, Moments], right: Mapping[SegmentKey, Moments]
) -> dict[SegmentKey, Moments]:
    merged = add_by_key(left, right)
    classes = {label for moments in merged.values() for label in moments.classes}
    example = next(iter(merged.values()))
    check_segments_size(example.form, len(merged), len(classes), example.width)
    return merged


def _expected_cells(width: int) -> float:
    """Of some thousands of segments, before their number is known."""
    return min(5000 * width**2, MAX_SEGMENT_CELLS)
