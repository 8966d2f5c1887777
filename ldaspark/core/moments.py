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

    Sums keep the scale of the weights. Divide them by `dof` or `class_dofs`, and take a number of
    observations from `effective_dof` or `effective_rows`; then relative weights have no scale.
    """

    classes: tuple[Label, ...]  # sorted
    counts: Array  # K sums of weights
    means: Array  # K x d
    scatter: Array
    rows: Array | None = None  # K numbers of table rows; unknown in format 1
    row_weights: Array | None = None  # K, the sum of w^2 over the sum of w
    relative: bool = False  # the weights do not count rows
    row_keys: Array | None = None  # hashes of the different rows, while those limit the rank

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
    def units(self) -> Array:
        """K weights of one observation: 1, unless the weights are relative."""
        return self._weighing[1] if self.relative else np.ones(len(self.classes))

    @property
    def unit(self) -> float:
        """The same for all classes together."""
        return float(self.units @ (self.counts / self.total)) if self.relative else 1.0

    @property
    def effective_rows(self) -> Array:
        """K numbers of observations (Kish's)."""
        return self.counts / self.units

    @property
    def class_dofs(self) -> Array:
        """N_c - 1, the divisors of the classes' own covariances."""
        return np.where(self.effective_rows > 1 + 1e-12, self.counts - self.units, 0.0)

    @property
    def dof(self) -> float:
        """N - K, the divisor of the pooled covariance."""
        return float(self.class_dofs.sum()) if self.relative else self.total - len(self.classes)

    @property
    def effective_dof(self) -> float:
        """The observations behind the pooled covariance (Satterthwaite's)."""
        if not (self.relative and self.dof):
            return self.dof
        return round(float(self.dof / (self.units @ (self.class_dofs / self.dof))), 9)

    @property
    def different_rows(self) -> float:
        """Exact where they are few for the features; otherwise the rows with their repeats."""
        return float(self._weighing[0].sum()) if self.row_keys is None else len(self.row_keys)

    @property
    def is_determined(self) -> bool:
        """Whether there are rows enough, and different ones enough, to span the features."""
        varying = self.varying_within
        if varying.sum() > (
            self._weighing[0].sum() - len(self.classes) if self.relative else self.dof
        ):
            return False
        # Indicators count half: a category whose levels each lie in one class takes up to two
        # columns for a degree of freedom, and that is a real separation, not a lack of rows.
        needed = varying.sum() - (varying & self.indicators).sum() / 2
        return self.row_keys is None or bool(needed <= len(self.row_keys) - len(self.classes))

    @property
    def indicators(self) -> Array:
        """Which features are 0 or 1, as then the mean decides the spread."""
        expected = self.counts @ (self.means * (1 - self.means))
        return np.abs(self.within_diagonal - expected) <= 1e-6 * np.abs(expected)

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
        return np.sqrt(np.maximum(squares, 0) / self.total_dof)

    @property
    def total_dof(self) -> float:
        """N - 1"""
        return max(self.total - self.unit, 1e-12 * self.total)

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
        rows, row_weights = np.zeros((2, len(classes)))
        rows[mine], row_weights[mine] = self._weighing
        rows[theirs] += other._weighing[0]
        kept = (counts[theirs] - other.counts) / counts[theirs]
        row_weights[theirs] = kept * row_weights[theirs] + share * other._weighing[1]
        keys = few_keys(self.row_keys, other.row_keys, len(classes) + self.width)
        relative = self.relative or other.relative
        return Moments(classes, counts, means, scatter, rows, row_weights, relative, keys)

    def for_tests(self) -> "Moments":
        """The same means and covariances, counted in the observations that stand behind them."""
        if not self.relative:
            return self
        rows, dof = self.effective_rows, self.effective_dof
        scatter = self.within * (dof / self.dof)
        if self.form == "per-class":
            scatter, dof = self.scatter / self.units[:, None, None], float((rows - 1).sum())
        return _Effective(self.classes, rows, self.means, scatter, observed_dof=dof)

    @property
    def _weighing(self) -> tuple[Array, Array]:
        """`rows` and `row_weights`. Where they are unknown, each unit of weight is a row."""
        if self.rows is None or self.row_weights is None:
            return self.counts, np.ones(len(self.classes))
        return self.rows, self.row_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class _Effective(Moments):
    observed_dof: float  # under N - K where some classes weigh more in the pooled covariance

    @property
    def dof(self) -> float:
        return self.observed_dof


def few_keys(first: Array | None, second: Array | None, enough: int) -> Array | None:
    """The keys of both, or None once there are `enough`."""
    if first is None or second is None:
        return None
    keys = np.union1d(first, second)
    return keys if len(keys) < enough else None


def check_fittable(moments: Moments) -> None:
    if len(moments.classes) == 1:
        raise InputError(
            f"All rows have the same label, {moments.classes[0]!r}: two classes are needed."
        )
    if np.allclose(moments.effective_rows, 1, rtol=1e-12, atol=0):
        raise InputError(
            f"Every class has one row ({len(moments.classes):,} classes), so the spread within "
            "classes is unknown. Is the label an id or a continuous value?"
        )
    if moments.dof <= 0:
        raise InputError(
            f"The weights sum to {moments.total:g}, no more than the {len(moments.classes)} "
            "classes. As frequencies they count rows: set weightKind='relative' if they do not."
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
