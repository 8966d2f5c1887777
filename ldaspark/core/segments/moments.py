"""The pass that gathers the moments of all segments together, as a few stacked arrays."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import add

import numpy as np

from ldaspark.core.arrays import Array, class_sums, positions, row_slices, rows_by_code
from ldaspark.core.data import Block, Data, Label, SegmentKey, concatenate_blocks
from ldaspark.core.limits import MAX_SEGMENT_CELLS, Form, check_segments_size, check_size
from ldaspark.core.moments.moments import Moments
from ldaspark.core.moments.ranges import joint_ranges, ranges_of
from ldaspark.core.sampling.keys import row_keys

# Rows are added in lots of this many numbers, or of a share of the moments if that is more, since
# each lot may rewrite all of those.
_LOT_CELLS = 2**19
_LOT_SHARE = 0.25
_CELLS_BESIDE_FEATURES = 4  # a row's class, weight, segment and hash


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
    def blank(cls, form: Form, size: int, labels: Iterable[Label], width: int) -> "StackedMoments":
        """Zeros for so many segments, unless they would be too large."""
        classes = tuple(sorted(set(labels)))
        check_segments_size(form, size, len(classes), width)
        check_size(form, len(classes), width)
        by_class = (size, len(classes))
        shapes = {
            "diagonal": (size, width),
            "pooled": (size, width, width),
            "per-class": (*by_class, width, width),
        }
        return cls(
            classes=classes,
            counts=np.zeros(by_class),
            means=np.zeros((*by_class, width)),
            scatter=np.zeros(shapes[form]),
            rows=np.zeros(by_class),
            row_weights=np.zeros(by_class),
            distinct_rows=np.zeros(size, int),
            relative=False,
        )

    @property
    def form(self) -> Form:
        forms: dict[int, Form] = {2: "diagonal", 3: "pooled", 4: "per-class"}
        return forms[self.scatter.ndim]

    @property
    def width(self) -> int:
        return int(self.means.shape[2])

    @property
    def enough_rows(self) -> Array:
        """S numbers of distinct rows that can span the features. A diagonal needs none."""
        spanning = np.count_nonzero(self.counts, axis=1) + self.width
        return np.zeros_like(spanning) if self.form == "diagonal" else spanning

    def __len__(self) -> int:
        return len(self.counts)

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

    def moved(self, numbers: Array, size: int, labels: Iterable[Label] = ()) -> "StackedMoments":
        """A copy with its segments at these `numbers` among `size`, and room for these labels."""
        moved = self.blank(self.form, size, [*self.classes, *labels], self.width)
        cells = np.ix_(numbers, positions(self.classes, moved.classes))
        moved.counts[cells] = self.counts
        moved.means[cells] = self.means
        moved.scatter[cells if self.form == "per-class" else numbers] = self.scatter
        moved.rows[cells] = self.rows
        moved.row_weights[cells] = self.row_weights
        return replace(moved, relative=self.relative)

    def joined(self) -> "StackedMoments":
        """As if all rows were one segment."""
        whole = self.blank(self.form, 1, self.classes, self.width)
        whole.add_stack(self, np.zeros(len(self), np.intp))
        return replace(whole, relative=self.relative)

    def add_rows(self, lot: Block) -> None:
        """In place. The lot's `segments` are numbers in this stack."""
        with _ignoring_overflow():
            self._add_means(lot, np.ones(len(lot)), lot.row_weights)

    def add_stack(self, other: "StackedMoments", numbers: Array) -> None:
        """In place: add each of its segments to the one with that number here."""
        cells = np.nonzero(other.counts)
        segments, codes = cells
        means = Block(
            features=other.means[cells],
            codes=codes,
            classes=other.classes,
            weights=other.counts[cells],
            segments=numbers[segments],
        )
        by_class = np.ix_(numbers, positions(other.classes, self.classes))
        owners = by_class if self.form == "per-class" else numbers
        with _ignoring_overflow():
            self._add_means(means, other.rows[cells], other.row_weights[cells])
            np.add.at(self.scatter, owners, other.scatter)

    def _add_means(self, block: Block, rows: Array, row_weights: Array) -> None:
        """Add the block's entries, each the mean of so many rows, without their own scatter.

        A cell is one class of one segment. Its scatter grows by that of the entries and of its old
        mean about its new mean, as in `Moments.__add__`.
        """
        assert block.segments is not None
        shape = self.counts.shape
        flat = np.ravel_multi_index((block.segments, block.codes_in(self.classes)), shape)
        touched, places = np.unique(flat, return_inverse=True)
        cells = np.unravel_index(touched, shape)
        segments, _ = cells

        weights = block.row_weights
        before = self.counts[cells]
        after = before + np.bincount(places, weights)
        shares = weights / after[places]
        self.counts[cells] = after
        self.rows[cells] += np.bincount(places, rows)
        self.row_weights[cells] *= before / after
        self.row_weights[cells] += np.bincount(places, shares * row_weights)

        # A new cell starts from one of its entries, which keeps a constant column exact.
        origins = self.means[cells]
        is_new = (before == 0)[places]
        origins[places[is_new]] = block.features[is_new]
        deviations = block.features - origins.take(places, axis=0)
        shifts = class_sums(deviations, places, len(touched), shares)
        self.means[cells] = origins + shifts
        deviations -= shifts.take(places, axis=0)

        # Each old mean is one more entry, which lies a shift from the new one.
        old = np.flatnonzero(before)
        places = np.concatenate([places, old])
        deviations = np.concatenate([deviations, shifts[old]])
        deviations *= np.sqrt(np.concatenate([weights, before[old]]))[:, None]
        if self.form == "per-class":
            by_cell = self.scatter.reshape(-1, self.width, self.width)
            _add_outer_products(by_cell, touched[places], deviations)
        else:
            _add_outer_products(self.scatter, segments[places], deviations)


@dataclass(frozen=True, eq=False)
class DistinctRows:
    """Those of each segment, kept as `Moments.row_keys` are: only while they are few."""

    segments: Array  # each row's
    hashes: Array  # each row's
    saturated: Array  # the segments that have enough, whose rows are no longer listed

    @classmethod
    def none(cls) -> "DistinctRows":
        return cls(np.zeros(0, np.intp), np.zeros(0), np.zeros(0, np.intp))

    def with_rows(self, lot: Block) -> "DistinctRows":
        assert lot.segments is not None
        listed = np.flatnonzero(~np.isin(lot.segments, self.saturated))
        hashes = row_keys(lot.take(listed), 0) >> np.uint64(12)  # 52 bits, which a double holds
        added = DistinctRows(lot.segments[listed], hashes.astype(float), np.zeros(0, np.intp))
        return self + added

    def __add__(self, other: "DistinctRows") -> "DistinctRows":
        """It has repeats until it is `thinned`."""
        return DistinctRows(
            segments=np.concatenate([self.segments, other.segments]),
            hashes=np.concatenate([self.hashes, other.hashes]),
            saturated=np.concatenate([self.saturated, other.saturated]),
        )

    def renumbered(self, numbers: Array) -> "DistinctRows":
        return DistinctRows(numbers[self.segments], self.hashes, numbers[self.saturated])

    def thinned(self, enough: Array) -> "DistinctRows":
        """Without repeats, and without the rows of each segment that has its `enough`."""
        order = np.lexsort((self.hashes, self.segments))
        segments = self.segments[order]
        hashes = self.hashes[order]
        is_first = (np.diff(segments, prepend=-1) != 0) | (np.diff(hashes, prepend=-1) != 0)
        is_saturated = np.bincount(segments[is_first], minlength=len(enough)) >= enough
        is_saturated[self.saturated] = True
        is_kept = is_first & ~is_saturated[segments]
        return DistinctRows(segments[is_kept], hashes[is_kept], np.flatnonzero(is_saturated))


@dataclass(frozen=True, eq=False)
class SegmentMoments:
    """What the pass learns about a set of rows. ``a + b`` gives that of both sets."""

    keys: list[SegmentKey]
    stacked: StackedMoments  # which lacks `distinct_rows` until it is `in_order`
    distinct: DistinctRows
    ranges: Array | None  # of all rows

    def __add__(self, other: "SegmentMoments") -> "SegmentMoments":
        keys = list(dict.fromkeys(self.keys + other.keys))
        theirs = positions(other.keys, keys)
        stacked = self.stacked.moved(np.arange(len(self.keys)), len(keys), other.stacked.classes)
        stacked.add_stack(other.stacked, theirs)
        stacked = replace(stacked, relative=stacked.relative or other.stacked.relative)
        distinct = self.distinct + other.distinct.renumbered(theirs)
        ranges = joint_ranges(self.ranges, other.ranges)
        return SegmentMoments(keys, stacked, distinct.thinned(stacked.enough_rows), ranges)

    def in_order(self) -> "SegmentMoments":
        """By their keys, with nulls last."""
        keys = sorted(self.keys, key=lambda key: [(text is None, text) for text in key])
        numbers = positions(self.keys, keys)
        distinct = self.distinct.renumbered(numbers)
        stacked = self.stacked.moved(numbers, len(keys))
        stacked.distinct_rows[:] = np.bincount(distinct.segments, minlength=len(keys))
        return SegmentMoments(keys, stacked, distinct, self.ranges)

    def whole(self) -> Moments:
        """Of all rows."""
        whole = self.stacked.joined()
        numbers = np.zeros(len(self.stacked), np.intp)
        distinct = self.distinct.renumbered(numbers).thinned(whole.enough_rows)
        row_keys = None if len(distinct.saturated) else distinct.hashes
        return replace(whole[0], row_keys=row_keys, ranges=self.ranges)


def gather_segment_moments(data: Data, form: Form) -> SegmentMoments:
    """Make one pass."""
    check_size(form, 1, len(data.names))
    summarise = partial(_moments_by_segment, form)
    return data.aggregate(summarise, add, "moments of each segment", _expected_cells).in_order()


def _moments_by_segment(form: Form, blocks: Iterator[Block]) -> SegmentMoments:
    first = next(blocks)
    blocks = chain([first], blocks)
    numbers = SegmentNumbers()
    stacked = StackedMoments.blank(form, 0, (), first.features.shape[1])
    distinct = DistinctRows.none()
    ranges: Array | None = ranges_of(first.features)
    while lot := _next_lot(blocks, numbers, stacked):
        size = len(numbers.by_key)
        labels = {lot.classes[code] for code in np.unique(lot.codes).tolist()}
        if size > len(stacked) or not labels.issubset(stacked.classes):
            stacked = stacked.moved(np.arange(len(stacked)), size, labels)
        stacked.add_rows(lot)
        ranges = joint_ranges(ranges, ranges_of(lot.features))
        stacked = replace(stacked, relative=stacked.relative or lot.is_relative)
        distinct = distinct.with_rows(lot).thinned(stacked.enough_rows)
    return SegmentMoments(list(numbers.by_key), stacked, distinct, ranges)


def _next_lot(
    blocks: Iterator[Block], numbers: SegmentNumbers, stacked: StackedMoments
) -> Block | None:
    """Some blocks as one, whose `segments` are the partition's numbers for them."""
    room = max(_LOT_CELLS, _LOT_SHARE * (stacked.means.size + stacked.scatter.size))
    taken = []
    segments = []
    for block in blocks:
        taken.append(replace(block, features=np.ascontiguousarray(block.features)))
        segments.append(numbers.of(block))
        room -= len(block) * (stacked.width + _CELLS_BESIDE_FEATURES)
        if room <= 0:
            break
    if not taken:
        return None
    return replace(concatenate_blocks(taken), segments=np.concatenate(segments))


def _add_outer_products(scatters: Array, owners: Array, rows: Array) -> None:
    """Add each row's outer product, or its diagonal, to its owner's scatter.

    Owners with equally many rows share one stacked product, and n rows give under sqrt(2 n) sizes.
    """
    width = rows.shape[1]
    order = np.argsort(owners)
    sizes = np.bincount(owners)
    starts = np.cumsum(sizes) - sizes
    for size, alike in rows_by_code(sizes):
        if not size:
            continue
        for run in row_slices(len(alike), size * width + scatters[0].size):
            some = alike[run]
            stack = rows.take(order[starts[some, None] + np.arange(size)], axis=0)
            if scatters.ndim == 2:
                scatters[some] += np.einsum("snd,snd->sd", stack, stack)
            else:
                scatters[some] += stack.transpose(0, 2, 1) @ stack


def _ignoring_overflow() -> np.errstate:
    """`check_fittable` refuses what has overflowed, and says what to do."""
    return np.errstate(over="ignore", invalid="ignore")


def _expected_cells(width: int) -> float:
    """Of some thousands of segments, before their number is known."""
    return min(5000 * width**2, MAX_SEGMENT_CELLS)
