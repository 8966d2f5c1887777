"""Moments of dense rows, updated in place: the inner loop of nearly every fit."""

import ctypes
from typing import Literal

import numpy as np
from scipy.linalg import cython_blas

from ldaspark.core.arrays import FEW_CLASSES, Array, class_sums, rows_by_code, take_rows
from ldaspark.core.data import Block, Label
from ldaspark.core.limits import Form, check_size
from ldaspark.core.moments.moments import MOST_CANCELLATION, Moments


class DenseAccumulator:
    """Folds blocks into running moments, so that a block costs nothing for absent classes.

    This is Welford's update (1962), a block at a time. Rows are taken as deviations D from their
    class's running mean. With s their sum and n the class's new count, the mean grows by s / n and
    the scatter by D'D - s s' / n. A new class starts from its first row, which keeps a constant
    column exact.

    Classes get a slot in the arrays as they appear.
    """

    def __init__(self, form: Form) -> None:
        self._form = form
        self._slots: dict[Label, int] = {}
        self._counts = np.zeros(0)
        self._rows = np.zeros(0)
        self._typical_weights = np.zeros(0)
        self._relative = False
        self._means = np.zeros((0, 0))
        self._scatters: list[Array] = []  # one, or one a class; only upper triangles are filled

    @property
    def is_empty(self) -> bool:
        return not self._slots

    def add(self, block: Block) -> None:
        # From here on, `codes` number only the classes that have rows in this block.
        class_weights = np.bincount(block.codes, block.weights)
        present = np.flatnonzero(class_weights)
        codes = (np.cumsum(class_weights > 0) - 1)[block.codes]
        added = class_weights[present]

        classes_before = len(self._slots)
        slots = self._find_slots(block, present, codes)
        has_new_class = len(self._slots) > classes_before
        self._count_rows(block, codes, slots, added)

        if self._form == "per-class":
            weights = block.row_weights
            for code, rows in rows_by_code(codes):
                self._add_to_class(slots[code], take_rows(block.features, rows), weights[rows])
        elif block.weights is None and not has_new_class and self._is_near_zero(slots):
            self._add_uncentred(block, codes, slots, added)
        else:
            self._add_centred(block, codes, slots, added)

    def moments(self) -> Moments:
        classes = tuple(sorted(self._slots))
        order = [self._slots[label] for label in classes]
        if self._form == "per-class":
            scatter = np.stack([_symmetric(self._scatters[slot]) for slot in order])
        elif self._form == "pooled":
            scatter = _symmetric(self._scatters[0])
        else:
            scatter = self._scatters[0]
        return Moments(
            classes=classes,
            counts=self._counts[order],
            means=self._means[order],
            scatter=scatter,
            rows=self._rows[order],
            row_weights=self._typical_weights[order],
            relative=self._relative,
        )

    def _add_centred(self, block: Block, codes: Array, slots: Array, added: Array) -> None:
        """Welford's update of the shared scatter. `added` is each class's weight in the block."""
        # In the features' own memory order, since subtracting across orders is slow.
        order: Literal["C", "F"] = "F" if block.features.flags.f_contiguous else "C"
        deviations = take_rows(np.asarray(self._means[slots], order=order), codes)
        np.subtract(block.features, deviations, out=deviations)
        sums = class_sums(deviations, codes, len(slots), block.row_weights)
        if block.weights is not None:
            deviations *= np.sqrt(block.weights)[:, None]

        self._counts[slots] += added
        counts = self._counts[slots, None]
        self._means[slots] += sums / added[:, None] * (added[:, None] / counts)
        _add_outer_products(self._scatters[0], 1.0, deviations)
        _add_outer_products(self._scatters[0], -1.0, sums / np.sqrt(counts))

    def _add_uncentred(self, block: Block, codes: Array, slots: Array, added: Array) -> None:
        """Take the block's own scatter from raw products, and merge it as `Moments.__add__` does.

        This saves a copy of the block, and is safe only for rows near zero.
        """
        sums = class_sums(block.features, codes, len(slots), block.row_weights)
        before = self._counts[slots, None]
        self._counts[slots] += added
        after = self._counts[slots, None]
        added = added[:, None]
        gaps = sums / added - self._means[slots]

        self._means[slots] += gaps * (added / after)
        _add_outer_products(self._scatters[0], 1.0, block.features)
        _add_outer_products(self._scatters[0], -1.0, sums / np.sqrt(added))
        _add_outer_products(self._scatters[0], 1.0, gaps * np.sqrt(before * added / after))

    def _add_to_class(self, slot: int, rows: Array, weights: Array) -> None:
        """Welford's update of one class's own scatter. It overwrites `rows`."""
        rows -= self._means[slot]
        sums = weights @ rows
        if (weights != 1).any():
            rows *= np.sqrt(weights)[:, None]
        self._counts[slot] += weights.sum()
        self._means[slot] += sums / self._counts[slot]
        _add_outer_products(self._scatters[slot], 1.0, rows)
        _add_outer_products(self._scatters[slot], -1.0, sums[None] / np.sqrt(self._counts[slot]))

    def _is_near_zero(self, slots: Array) -> bool:
        """Whether these classes' means are so near zero that centring is not worth its time."""
        if self._form != "pooled" or len(slots) > FEW_CLASSES:
            return False
        raw_squares = self._means[slots] ** 2 * self._counts.sum()
        return bool((raw_squares <= MOST_CANCELLATION * np.diagonal(self._scatters[0])).all())

    def _count_rows(self, block: Block, codes: Array, slots: Array, added: Array) -> None:
        """Update each class's number of rows, and its typical weight sum w^2 / sum w."""
        self._relative = self._relative or block.is_relative
        # As a running mean, since squares of weights on an extreme scale would overflow.
        totals = self._counts[slots] + added
        self._typical_weights[slots] *= self._counts[slots] / totals
        if block.weights is None:
            self._rows[slots] += added
            self._typical_weights[slots] += added / totals
        else:
            self._rows[slots] += np.bincount(codes)
            shares = block.weights / totals[codes]
            self._typical_weights[slots] += np.bincount(codes, shares * block.weights)

    def _find_slots(self, block: Block, present: Array, codes: Array) -> Array:
        """The slot of each class in the block. A new class's mean starts at its first row."""
        known = len(self._slots)
        labels = [block.classes[code] for code in present.tolist()]
        slots = np.array([self._slots.setdefault(label, len(self._slots)) for label in labels])
        if len(self._slots) > known:
            self._make_room(block.features.shape[1])
            is_new = slots >= known
            _, first_rows = np.unique(codes, return_index=True)
            self._means[slots[is_new]] = block.features[first_rows[is_new]]
        return slots

    def _make_room(self, width: int) -> None:
        classes = len(self._slots)
        check_size(self._form, classes, width)
        room = len(self._counts)
        if classes > room:
            extra = max(classes - room, room // 2)  # by half at least, so that copies are rare
            self._counts = np.pad(self._counts, (0, extra))
            self._rows = np.pad(self._rows, (0, extra))
            self._typical_weights = np.pad(self._typical_weights, (0, extra))
            self._means = np.pad(self._means.reshape(room, width), ((0, extra), (0, 0)))

        shape = (width,) if self._form == "diagonal" else (width, width)
        scatters = classes if self._form == "per-class" else 1
        while len(self._scatters) < scatters:
            self._scatters.append(np.zeros(shape, order="F"))


def _add_outer_products(scatter: Array, sign: float, rows: Array) -> None:
    """Add sign * rows'rows, or its diagonal, in place and without copying the rows."""
    if scatter.ndim == 1:
        scatter += sign * np.einsum("ij,ij->j", rows, rows)
    else:
        add_products(scatter, sign, rows)


def _symmetric(upper: Array) -> Array:
    full = upper + upper.T
    np.fill_diagonal(full, np.diagonal(upper))
    return full


def _blas_function(name: str, arguments: int) -> "ctypes._CFunctionType":
    """A BLAS routine whose arguments are all pointers. Cython keeps its address in a capsule."""
    capsule = cython_blas.__pyx_capi__[name]
    name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_name = name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    address = get_pointer(capsule, get_name(capsule))
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(address)


_DSYRK = _blas_function("dsyrk", arguments=10)


def add_products(upper: Array, sign: float, rows: Array) -> None:
    """Add sign * rows'rows to the upper triangle of a d x d matrix of doubles in column order.

    This is BLAS's dsyrk, in place and without the GIL. NumPy's product is not in place, and SciPy's
    Python wrapper holds the GIL, which would leave threads taking turns. SciPy's Cython interface
    has the bare function.
    """
    count, width = rows.shape
    assert upper.flags.f_contiguous and upper.shape == (width, width) and upper.dtype == float
    if not rows.size:
        return
    n = ctypes.byref(ctypes.c_int(count))
    d = ctypes.byref(ctypes.c_int(width))
    alpha = ctypes.byref(ctypes.c_double(sign))
    beta = ctypes.byref(ctypes.c_double(1.0))
    if rows.flags.f_contiguous:
        rows = np.asarray(rows, np.float64, "F")
        _DSYRK(b"U", b"T", d, n, alpha, rows.ctypes.data, n, beta, upper.ctypes.data, d)
    else:  # to Fortran, a matrix in row order is its own transpose
        rows = np.asarray(rows, np.float64, "C")
        _DSYRK(b"U", b"N", d, n, alpha, rows.ctypes.data, d, beta, upper.ctypes.data, d)
