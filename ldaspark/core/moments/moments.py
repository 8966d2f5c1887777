"""Class counts, means and scatter: the mergeable statistics that every model is solved from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.limits import Form, check_size
from ldaspark.core.moments.powers import indicator_sums, shifted_sums
from ldaspark.core.moments.ranges import joint_ranges
from ldaspark.errors import InputError

# Raw squares over the scatter about the mean. Up to here, not centring costs two digits at most.
MOST_CANCELLATION = 100.0
_INDICATOR_TOLERANCE = 1e-6  # far above the rounding of a sum, and far below a third value's effect


@dataclass(frozen=True, eq=False)
class Moments:
    """What one pass learns about a set of rows. ``a + b`` gives the moments of both sets.

    With row weights w, class c has the count N_c = sum w, the mean mu_c = sum w x / N_c and the
    scatter S_c = sum w (x - mu_c)(x - mu_c)'. S_w is the sum of the S_c. The scatter is taken about
    the class means, because raw sums of squares cancel.

    Sums keep the scale of the weights. Divide them by `dof` or `class_dofs`, and take a number of
    observations from `effective_dof` or `effective_rows`; then relative weights have no scale.
    """

    classes: tuple[Label, ...]  # sorted
    counts: Array  # K
    means: Array  # K x d
    scatter: Array  # d, d x d or K x d x d; see `form`
    rows: Array | None = None  # K numbers of table rows; unknown in format 1
    row_weights: Array | None = None  # K typical weights, sum w^2 / sum w; unknown in format 1
    relative: bool = False  # the weights do not count rows
    row_keys: Array | None = None  # hashes of the distinct rows, while those limit the rank
    powers: Array | None = None  # 3 x K x d, sum w (x - mu_c)^p for p = 2, 3, 4; in statistics only
    ranges: Array | None = None  # 2 x d, each feature's least and greatest value, for drift

    @property
    def form(self) -> Form:
        forms: dict[int, Form] = {1: "diagonal", 2: "pooled", 3: "per-class"}
        return forms[self.scatter.ndim]

    @property
    def width(self) -> int:
        """d"""
        return int(self.means.shape[1])

    @property
    def total(self) -> float:
        """N, the weight of all rows."""
        return float(self.counts.sum())

    @property
    def table_rows(self) -> Array:
        """K numbers of rows. Where they are unknown, each unit of weight is a row."""
        return self.counts if self.rows is None else self.rows

    @property
    def units(self) -> Array:
        """K weights of one observation: 1, unless the weights are relative."""
        return self._typical_weights if self.relative else np.ones(len(self.classes))

    @property
    def unit(self) -> float:
        """The weight of one observation, over all classes."""
        return float(self.units @ (self.counts / self.total)) if self.relative else 1.0

    @property
    def effective_rows(self) -> Array:
        """K numbers of observations. For relative weights, Kish's (sum w)^2 / sum w^2."""
        return self.counts / self.units

    @property
    def class_dofs(self) -> Array:
        """N_c - 1, the divisors of the classes' own covariances."""
        has_spread = self.effective_rows > 1 + 1e-12
        return np.where(has_spread, self.counts - self.units, 0.0)

    @property
    def dof(self) -> float:
        """N - K, the divisor of the pooled covariance."""
        return float(self.class_dofs.sum()) if self.relative else self.total - len(self.classes)

    @property
    def total_dof(self) -> float:
        """N - 1, kept above zero."""
        return max(self.total - self.unit, 1e-12 * self.total)

    @property
    def effective_dof(self) -> float:
        """The observations behind the pooled covariance, by Satterthwaite's approximation."""
        if not (self.relative and self.dof):
            return self.dof
        mean_unit = self.units @ (self.class_dofs / self.dof)
        return round(float(self.dof / mean_unit), 9)

    @property
    def distinct_rows(self) -> float:
        """Exact where they are few for the features; otherwise the rows with their repeats."""
        return float(self.table_rows.sum()) if self.row_keys is None else len(self.row_keys)

    @property
    def is_determined(self) -> bool:
        """Whether there are rows enough, and distinct ones enough, to span the features."""
        varying = self.varying_within
        available = self.table_rows.sum() - len(self.classes) if self.relative else self.dof
        if varying.sum() > available:
            return False
        if self.row_keys is None:
            return True
        # Indicators count half: a category whose levels each lie in one class takes up to two
        # columns for a degree of freedom, and that is a real separation, not a lack of rows.
        needed = varying.sum() - (varying & self.indicators).sum() / 2
        return bool(needed <= len(self.row_keys) - len(self.classes))

    @property
    def indicators(self) -> Array:
        """Which features are 0 or 1: those whose scatter is sum N_c mu_c (1 - mu_c)."""
        expected = self.counts @ (self.means * (1 - self.means))
        return np.abs(self.within_diagonal - expected) <= _INDICATOR_TOLERANCE * np.abs(expected)

    @property
    def center(self) -> Array:
        """mu, the mean of all rows."""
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
        """The K x d matrix B with S_b = B'B. Row c is sqrt(N_c) (mu_c - mu)."""
        return np.sqrt(self.counts)[:, None] * (self.means - self.center)

    @property
    def between(self) -> Array:
        """S_b = sum N_c (mu_c - mu)(mu_c - mu)'"""
        root = self.between_root
        return root.T @ root

    @property
    def total_deviation(self) -> Array:
        """Each feature's standard deviation over all rows, ignoring the classes."""
        squares = self.within_diagonal + (self.between_root**2).sum(axis=0)
        return np.sqrt(np.maximum(squares, 0) / self.total_dof)

    @cached_property
    def varying(self) -> Array:
        """Which features are not constant, to the precision that doubles hold."""
        return self.total_deviation > _rounding_error(self.center)

    @cached_property
    def varying_within(self) -> Array:
        """Which features vary inside at least one class."""
        rounding = _rounding_error(np.abs(self.means).max(axis=0))
        return self.varying & (self.within_diagonal > self.dof * rounding**2)

    def pooled(self) -> "Moments":
        """With S_w in place of a matrix for each class."""
        return replace(self, scatter=self.within)

    def power_sums(self) -> Array:
        """`powers` or, where those were not kept, what Gaussian features and indicators have."""
        if self.powers is not None:
            return self.powers
        counts = self.counts[:, None]
        if self.form == "per-class":
            squares = np.diagonal(self.scatter, axis1=1, axis2=2)
        else:
            squares = self.within_diagonal * self.class_dofs[:, None] / (self.dof or 1.0)
        of_gaussians = np.array([squares, 0 * squares, 3 * squares**2 / counts])
        of_indicators = indicator_sums(self.counts, np.clip(self.means, 0, 1))
        return np.where(self.indicators, of_indicators, of_gaussians)

    def select(self, features: Array) -> "Moments":
        """The moments of these features alone, in this order."""
        scatter = self.scatter[..., features]
        if self.form != "diagonal":
            scatter = scatter[..., features, :]
        powers = None if self.powers is None else self.powers[..., features]
        ranges = None if self.ranges is None else self.ranges[:, features]
        return replace(
            self, means=self.means[:, features], scatter=scatter, powers=powers, ranges=ranges
        )

    def of_classes(self, codes: Array) -> "Moments":
        """Without the other classes. A pooled scatter keeps their spread, which it cannot tell."""
        return replace(
            self,
            classes=tuple(self.classes[code] for code in codes),
            counts=self.counts[codes],
            means=self.means[codes],
            scatter=self.scatter[codes] if self.form == "per-class" else self.scatter,
            rows=None if self.rows is None else self.rows[codes],
            row_weights=None if self.row_weights is None else self.row_weights[codes],
            powers=None if self.powers is None else self.powers[:, codes],
        )

    def for_tests(self) -> "Moments":
        """The same means and covariances, counted in the observations that stand behind them."""
        if not self.relative:
            return self
        rows = self.effective_rows
        if self.form == "per-class":
            dof = float((rows - 1).sum())
            scatter = self.scatter / self.units[:, None, None]
        else:
            dof = self.effective_dof
            scatter = self.within * (dof / self.dof)
        return _EffectiveMoments(self.classes, rows, self.means, scatter, observed_dof=dof)

    def __add__(self, other: "Moments") -> "Moments":
        """Merge by the pairwise update of Chan, Golub and LeVeque (1979).

        For a class with counts a and b whose means differ by g, the mean moves by g b / (a + b),
        and the scatter is the sum of the two and g g' a b / (a + b).
        """
        classes = tuple(sorted({*self.classes, *other.classes}))
        check_size(self.form, len(classes), self.width)
        mine = positions(self.classes, classes)
        theirs = positions(other.classes, classes)

        def in_all_classes(values: Array) -> Array:
            padded = np.zeros((len(classes), *values.shape[1:]))
            padded[mine] = values
            return padded

        counts = in_all_classes(self.counts)
        means = np.zeros((len(classes), self.width))
        means[theirs] = other.means  # so that a class which only they have has no gap
        means[mine] = self.means

        gaps = other.means - means[theirs]
        their_shares = other.counts / (counts[theirs] + other.counts)
        gap_roots = gaps * np.sqrt(counts[theirs] * their_shares)[:, None]
        counts[theirs] += other.counts
        means[theirs] += gaps * their_shares[:, None]

        if self.form == "per-class":
            scatter = in_all_classes(self.scatter)
            scatter[theirs] += other.scatter + gap_roots[:, :, None] * gap_roots[:, None, :]
        else:
            is_pooled = self.form == "pooled"
            scatter = gap_roots.T @ gap_roots if is_pooled else (gap_roots**2).sum(axis=0)
            scatter += self.scatter
            scatter += other.scatter

        rows = in_all_classes(self.table_rows)
        rows[theirs] += other.table_rows
        my_shares = (counts[theirs] - other.counts) / counts[theirs]
        typical = in_all_classes(self._typical_weights)
        typical[theirs] = my_shares * typical[theirs] + their_shares * other._typical_weights

        powers = None
        if self.powers is not None or other.powers is not None:
            powers = np.zeros((3, *means.shape))
            powers[:, mine] = self._power_sums_about(means[mine])
            powers[:, theirs] += other._power_sums_about(means[theirs])

        return Moments(
            classes=classes,
            counts=counts,
            means=means,
            scatter=scatter,
            rows=rows,
            row_weights=typical,
            relative=self.relative or other.relative,
            row_keys=union_if_few(self.row_keys, other.row_keys, len(classes) + self.width),
            powers=powers,
            ranges=joint_ranges(self.ranges, other.ranges),
        )

    def _power_sums_about(self, centres: Array) -> Array:
        zeros = np.zeros_like(self.means)
        sums = np.array([zeros + self.counts[:, None], zeros, *self.power_sums()])
        return shifted_sums(sums, centres - self.means)

    @property
    def _typical_weights(self) -> Array:
        return np.ones(len(self.classes)) if self.row_weights is None else self.row_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class _EffectiveMoments(Moments):
    observed_dof: float  # under N - K where some classes weigh more in the pooled covariance

    @property
    def dof(self) -> float:
        return self.observed_dof


def union_if_few(first: Array | None, second: Array | None, enough: int) -> Array | None:
    """The row keys of both, or None once there are `enough` that they no longer matter."""
    if first is None or second is None:
        return None
    keys = np.union1d(first, second)
    return keys if len(keys) < enough else None


def check_fittable(moments: Moments) -> None:
    """Refuse moments from which no method can be fitted, and say why."""
    if len(moments.classes) == 1:
        raise InputError(
            f"All rows have the same label, {moments.classes[0]!r}: two classes are needed."
        )
    if np.allclose(moments.effective_rows, 1, rtol=1e-12, atol=0):
        raise InputError(
            f"Every class has one row ({len(moments.classes):,} classes), so the spread within "
            "classes is unknown.",
            "Is the label an id or a continuous value?",
        )
    if moments.dof <= 0:
        raise InputError(
            f"The weights sum to {moments.total:g}, no more than the {len(moments.classes)} "
            "classes.",
            "As frequencies they count rows: set weightKind='relative' if they do not.",
        )
    if not (np.isfinite(moments.scatter).all() and np.isfinite(moments.total_deviation).all()):
        raise InputError("Some features are so large that their squares overflow: rescale them.")
    if not moments.varying.any():
        raise InputError("Every feature is constant, so nothing separates the classes.")


def _rounding_error(magnitude: Array) -> Array:
    """A few units in the last place, which is what taking a mean can leave behind."""
    return 4 * np.finfo(float).eps * np.abs(magnitude)
