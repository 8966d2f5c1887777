"""Folding blocks of rows into moments: the inner loop of every fit."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from ldaspark.core.blas import add_products
from ldaspark.core.data import Array, Block, Data, Label, joined, rows_by_code, take_rows
from ldaspark.core.moments import (
    Form,
    Moments,
    check_fittable,
    check_size,
    expected_cells,
    few_keys,
)
from ldaspark.core.sampling.keys import row_keys
from ldaspark.core.sparse_moments import Occurring, sparse_moments

_RUN_VALUES = 2**22  # of sparse rows, gathered before their K x d means are formed
_FEW_CLASSES = 24  # up to here a dense indicator matrix beats a sparse one


def gather_moments(data: Data, form: Form) -> Moments:
    """Make one pass, and check that a model can be fitted from it."""
    check_size(form, 1, len(data.names))
    summarise = partial(moments_of, form=form)
    moments = data.sparse().aggregate(
        summarise, add, "class moments", partial(expected_cells, form)
    )
    check_fittable(moments)
    return moments


def gather_occurring(data: Data) -> Occurring:
    """The same for diagonal moments, over the features that are not zero in every row."""
    found = data.sparse().aggregate(_occurring_in, add, "class moments", lambda width: 30 * width)
    moments = found.moments
    if (
        len(occurring := np.flatnonzero(moments.means.any(axis=0) | (moments.scatter != 0)))
        < moments.width
    ):
        found = Occurring(found.features[occurring], moments.select(occurring), found.stored)
    check_fittable(found.moments)
    return found


def _occurring_in(blocks: Iterable[Block]) -> Occurring:
    accumulator = Accumulator("diagonal")
    for block in blocks:
        accumulator.add(block)
    return accumulator.occurring()


def moments_of(blocks: Iterable[Block], form: Form = "pooled") -> Moments:
    accumulator = Accumulator(form)
    for block in blocks:
        accumulator.add(block)
    return accumulator.moments()


class Accumulator:
    """Folds blocks into moments in place, so that a block costs nothing for absent classes.

    Rows are taken as deviations D from their class's running mean; a new class starts from its
    first row, which keeps a constant column exact. With s their sum and n the class's new count,
    the scatter grows by D'D - ss'/n and the mean by s/n: Welford's update, a block at a time.
    Rows near zero are not centred; their block merges in as in `Moments.__add__`.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        self._width = self._dense_values = 0
        self._waiting: list[Block] = []  # sparse rows,
        self._sparse: Occurring | None = None  # and the moments of those before them
        self._labels: set[Label] = set()  # while different rows are counted
        self._slots: dict[Label, int] = {}
        self._counts = np.zeros(0)
        self._rows, self._row_weights, self._relative = np.zeros(0), np.zeros(0), False
        self._keys = None if form == "diagonal" else np.zeros(0)
        self._means = np.zeros((0, 0))
        self._scatters: list[Array] = []  # one, or one a class; only upper triangles are filled

    @property
    def is_empty(self) -> bool:
        return not self._width

    def add(self, block: Block) -> None:
        if not len(block):
            return
        self._width = block.features.shape[1]
        check_size(self._form, 1, self._width)
        self._count_different(block)
        if not sparse.issparse(block.features):
            self._add_dense(block)
        elif self._form == "per-class":
            for part in block.split(self._width):
                self._add_dense(replace(part, features=part.features.toarray()))
        else:
            self._waiting.append(block)
            if sum(each.features.nnz + len(each) for each in self._waiting) >= _RUN_VALUES:
                self._fold_sparse()

    def moments(self) -> Moments:
        return replace(self.occurring().widened(np.arange(self._width)), row_keys=self._keys)

    def occurring(self) -> Occurring:
        self._fold_sparse()
        parts = [self._sparse] if self._sparse else []
        if self._slots:
            parts.append(
                Occurring(np.arange(self._width), self._dense_moments(), self._dense_values)
            )
        return reduce(add, parts)

    def _fold_sparse(self) -> None:
        if self._waiting:
            found, self._waiting = sparse_moments(joined(self._waiting), self._form), []
            self._sparse = self._sparse + found if self._sparse else found

    def _add_dense(self, block: Block) -> None:
        self._dense_values += block.features.size
        weights = np.bincount(block.codes, block.weights)
        present = np.flatnonzero(weights)
        codes = (np.cumsum(weights > 0) - 1)[block.codes]
        known = len(self._slots)
        slots = self._find_slots(block, present, codes)
        self._weigh(block, codes, slots, weights[present])
        if self._form != "per-class":
            is_settled = len(self._slots) == known and block.weights is None
            centre = not (is_settled and self._is_near_zero(self._means[slots]))
            self._fold(block, codes, slots, weights[present], centre)
            return
        for code, rows in rows_by_code(codes):
            self._fold_class(slots[code], take_rows(block.features, rows), block.frequencies[rows])

    def _weigh(self, block: Block, codes: Array, slots: Array, added: Array) -> None:
        totals, weights = self._counts[slots] + added, block.weights
        self._rows[slots] += added if weights is None else np.bincount(codes)
        self._relative = self._relative or block.is_relative
        # As a running mean, since squares of weights on an extreme scale would overflow.
        self._row_weights[slots] *= self._counts[slots] / totals
        self._row_weights[slots] += (
            added / totals
            if weights is None
            else np.bincount(codes, weights / totals[codes] * weights)
        )

    def _count_different(self, block: Block) -> None:
        """In most tables the first few rows are enough, and no more are hashed."""
        if self._keys is None:
            return
        self._labels.update(block.classes[code] for code in np.unique(block.codes))
        enough = len(self._labels) + self._width
        for rows in (slice(2 * enough), slice(2 * enough, None)):
            if self._keys is not None:
                keys = row_keys(block.take(rows), 0) >> np.uint64(12)  # so that doubles hold them
                self._keys = few_keys(self._keys, keys.astype(float), enough)

    def _fold(self, block: Block, codes: Array, slots: Array, added: Array, centre: bool) -> None:
        before, added, means = self._counts[slots, None], added[:, None], self._means[slots]
        deviations = block.features
        if centre:
            deviations = means.take(codes, axis=0)
            np.subtract(block.features, deviations, out=deviations)
        sums = class_sums(deviations, codes, len(slots), block.frequencies)
        if block.weights is not None:
            deviations *= np.sqrt(block.weights)[:, None]
        gaps = sums / added if centre else sums / added - means
        self._counts[slots] += added[:, 0]
        self._means[slots] += gaps * (added / (before + added))

        scatter = self._scatters[0]
        _update(scatter, 1.0, deviations)
        _update(scatter, -1.0, sums / np.sqrt(before + added if centre else added))
        if not centre:
            _update(scatter, 1.0, gaps * np.sqrt(before * added / (before + added)))

    def _fold_class(self, slot: int, rows: Array, weights: Array) -> None:
        """The same for one class's own matrix, on a copy of its rows."""
        rows -= self._means[slot]
        sums = weights @ rows
        if (weights != 1).any():
            rows *= np.sqrt(weights)[:, None]
        self._counts[slot] += weights.sum()
        self._means[slot] += sums / self._counts[slot]
        _update(self._scatters[slot], 1.0, rows)
        _update(self._scatters[slot], -1.0, sums[None] / np.sqrt(self._counts[slot]))

    def _is_near_zero(self, means: Array) -> bool:
        """Within ten standard deviations, centring is not worth its time: it saves two digits."""
        if self._form != "pooled" or len(means) > _FEW_CLASSES:
            return False
        return bool((means**2 * self._counts.sum() <= 100 * np.diagonal(self._scatters[0])).all())

    def _dense_moments(self) -> Moments:
        classes = tuple(sorted(self._slots))
        order = [self._slots[label] for label in classes]
        if self._form == "per-class":
            scatter = np.stack([_mirrored(self._scatters[slot]) for slot in order])
        else:
            scatter = _mirrored(self._scatters[0]) if self._form == "pooled" else self._scatters[0]
        weighing = self._rows[order], self._row_weights[order], self._relative
        return Moments(classes, self._counts[order], self._means[order], scatter, *weighing)

    def _find_slots(self, block: Block, present: Array, codes: Array) -> Array:
        known = len(self._slots)
        labels = (block.classes[code] for code in present.tolist())
        slots = np.array([self._slots.setdefault(label, len(self._slots)) for label in labels])
        if len(self._slots) > known:
            self._make_room(block.features.shape[1])
            first_rows = np.unique(codes, return_index=True)[1]
            self._means[slots[slots >= known]] = block.features[first_rows[slots >= known]]
        return slots

    def _make_room(self, width: int) -> None:
        classes, room = len(self._slots), len(self._counts)
        check_size(self._form, classes, width)
        if classes > room:
            extra = max(classes - room, room // 2)
            self._counts, self._rows, self._row_weights = (
                np.pad(part, (0, extra)) for part in (self._counts, self._rows, self._row_weights)
            )
            self._means = np.pad(self._means.reshape(room, width), ((0, extra), (0, 0)))
        shape = (width,) if self._form == "diagonal" else (width, width)
        missing = (classes if self._form == "per-class" else 1) - len(self._scatters)
        self._scatters += [np.zeros(shape, order="F") for _ in range(missing)]


def class_sums(values: Array, codes: Array, classes: int, weights: Array) -> Array:
    """The weighted sum of each class's rows."""
    rows = np.arange(len(codes) + 1)
    if classes > _FEW_CLASSES:
        return sparse.csc_array((weights, codes, rows), shape=(classes, len(codes))) @ values
    indicator = np.zeros((classes, len(codes)))
    indicator[codes, rows[:-1]] = weights
    return (values.T @ indicator.T).T if values.flags.f_contiguous else indicator @ values


def _update(scatter: Array, sign: float, rows: Array) -> None:
    """Add sign * rows'rows, in place and without copying the rows."""
    if scatter.ndim == 1:
        scatter += sign * np.einsum("ij,ij->j", rows, rows)
    else:
        add_products(scatter, sign, rows)


def _mirrored(upper: Array) -> Array:
    full = upper + upper.T
    np.fill_diagonal(full, np.diagonal(upper))
    return full
