"""Class counts, means and scatter: the mergeable statistics that every model is solved from."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ldaspark.core.data import Array, Label, positions
from ldaspark.errors import InputError, counted

Form: TypeAlias = Literal["diagonal", "pooled", "per-class"]

MAX_FEATURES = 8192
MAX_CLASSES = 100_000
MAX_CELLS = 120_000_000  # just under the 1 GiB that Spark lets a job send to the driver


@dataclass(frozen=True, eq=False)
class Moments:
    """What one pass learns about a set of rows. ``a + b`` gives the moments of both sets.

    The scatter is taken about the class means, because raw sums of squares cancel. Its shape is
    d (the diagonal of S_w), d x d (S_w) or K x d x d (a matrix for each class).
    """

    classes: tuple[Label, ...]  # sorted
    counts: Array  # K sums of weights
    means: Array  # K x d
    scatter: Array

    @property
    def form(self) -> Form:
        forms: tuple[Form, ...] = ("diagonal", "pooled", "per-class")
        return forms[self.scatter.ndim - 1]

    @property
    def width(self) -> int:
        return int(self.means.shape[1])

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    @property
    def dof(self) -> float:
        """N - K, the divisor of the pooled covariance."""
        return self.total - len(self.classes)

    @property
    def center(self) -> Array:
        # Measured from one of the means, so that a constant column comes out exactly.
        return self.means[0] + self.counts @ (self.means - self.means[0]) / self.total

    @property
    def within(self) -> Array:
        """S_w, or only its diagonal if no more was kept."""
        return self.scatter.sum(axis=0) if self.form == "per-class" else self.scatter

    @property
    def within_diagonal(self) -> Array:
        return self.scatter if self.form == "diagonal" else np.diagonal(self.within)

    @property
    def between_root(self) -> Array:
        """The K x d matrix B with S_b = B'B."""
        return np.sqrt(self.counts)[:, None] * (self.means - self.center)

    @property
    def between(self) -> Array:
        root = self.between_root
        return root.T @ root

    @property
    def total_deviation(self) -> Array:
        """Each feature's standard deviation over all rows, ignoring the classes."""
        squares = self.within_diagonal + (self.between_root**2).sum(axis=0)
        return np.sqrt(np.maximum(squares, 0) / (self.total - 1))

    @property
    def varying(self) -> Array:
        """Which features are not constant, to the precision that doubles hold."""
        return self.total_deviation > _rounding(self.center)

    @property
    def varying_within(self) -> Array:
        """Which features vary inside at least one class."""
        rounding = _rounding(np.abs(self.means).max(axis=0))
        return self.varying & (self.within_diagonal > self.dof * rounding**2)

    def pooled(self) -> "Moments":
        return replace(self, scatter=self.within)

    def select(self, features: Array) -> "Moments":
        """The moments of these features alone, in this order."""
        scatter = self.scatter[..., features]
        if self.form != "diagonal":
            scatter = scatter[..., features, :]
        return replace(self, means=self.means[:, features], scatter=scatter)

    def __add__(self, other: "Moments") -> "Moments":
        """Merge pairwise, after Chan, Golub and LeVeque."""
        classes = tuple(sorted({*self.classes, *other.classes}))
        check_size(self.form, len(classes), self.width)
        mine, theirs = positions(self.classes, classes), positions(other.classes, classes)
        counts, means = np.zeros(len(classes)), np.zeros((len(classes), self.width))
        means[theirs] = other.means
        counts[mine], means[mine] = self.counts, self.means

        gap = other.means - means[theirs]
        share = other.counts / (counts[theirs] + other.counts)
        spread = gap * np.sqrt(counts[theirs] * share)[:, None]
        counts[theirs] += other.counts
        means[theirs] += gap * share[:, None]

        if self.form == "per-class":
            scatter = np.zeros((len(classes), self.width, self.width))
            scatter[mine] = self.scatter
            scatter[theirs] += other.scatter + spread[:, :, None] * spread[:, None, :]
        else:
            scatter = spread.T @ spread if self.form == "pooled" else (spread**2).sum(axis=0)
            scatter += self.scatter
            scatter += other.scatter
        return Moments(classes, counts, means, scatter)


def check_fittable(moments: Moments) -> None:
    if len(moments.classes) == 1:
        raise InputError(
            f"All rows have the same label, {moments.classes[0]!r}: two classes are needed."
        )
    if (moments.counts == 1).all():
        raise InputError(
            f"Every class has one row ({len(moments.classes):,} classes), so the spread within "
            "classes is unknown. Is the label an id or a continuous value?"
        )
    if moments.dof <= 0:
        raise InputError(
            f"The weights sum to {moments.total:g}, no more than the {len(moments.classes)} "
            "classes. Weights count rows: scale them to sum to the number of rows."
        )
    if not (np.isfinite(moments.scatter).all() and np.isfinite(moments.total_deviation).all()):
        raise InputError("Some features are so large that their squares overflow: rescale them.")
    if not moments.varying.any():
        raise InputError("Every feature is constant, so nothing separates the classes.")


def check_size(form: Form, classes: int, width: int) -> None:
    if classes > MAX_CLASSES:
        raise InputError(
            f"The label has more than {MAX_CLASSES:,} classes. Is it an id or a continuous value?"
        )
    if form != "diagonal" and width > MAX_FEATURES:
        raise TooWideError(
            f"{width:,} features need a {8 * width**2 / 1e9:.1f} GB scatter matrix, and the limit "
            f"is {MAX_FEATURES:,} features. Use fewer, or plain LDA with shrinkage."
        )
    cells = _cells(form, classes, width)
    if cells > MAX_CELLS:
        remedy = "LDA, which pools them" if form == "per-class" else "fewer features or classes"
        raise InputError(
            f"The moments of {counted(classes, 'class')} with {width:,} features take "
            f"{8 * cells / 1e9:.1f} GB; the limit is {8 * MAX_CELLS / 1e9:.1f} GB. Use {remedy}."
        )


class TooWideError(InputError):
    """There are too many features for a d x d matrix."""


def expected_cells(form: Form, width: int) -> float:
    """The size of one `Moments` with generously many classes, before their number is known."""
    return _cells(form, 100 if form == "per-class" else 20_000, width)


def _cells(form: Form, classes: int, width: int) -> int:
    scatter = {"diagonal": width, "pooled": width**2, "per-class": classes * width**2}[form]
    return scatter + classes * width


def _rounding(magnitude: Array) -> Array:
    return 4 * np.finfo(float).eps * np.abs(magnitude)
