"""How far two slices of data differ, beyond what their own noise explains, and free of units.

Every comparison is of a mean between two samples: of a feature, or of its squared deviation. The
noise of the difference is the larger of two estimates. One is its variance if the rows were dealt
to the slices at random, which is exact for any distribution. The other is Welch's, from each
slice's own variance, which guards a small slice against one stray row. What that noise would reach
once in 1,000 comparisons is taken off in quadrature, so that a clear change keeps its size.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from ldaspark.core.analysis.moves import CHANCE, Judge, growth
from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.whitening import FLOOR, cholesky_whitener, within_variances
from ldaspark.errors import InputError


@dataclass(frozen=True)
class Drift:
    """How far the data moved from one batch to a later one. Equal batches have all measures 0.

    Attributes:
        shares: the total variation distance between the class proportions, from 0 to 1.
        means: the largest Mahalanobis distance that a class mean moved, in standard deviations.
        covariance: the largest factor by which a standard deviation changed, less 1.
        movedClass: the class behind `means`.
        movedFeature: its feature that moved most.
        newClasses: those that only the later batch has.
        lostClasses: those that only the earlier batch has.
        newLevels: by category, the levels that only the later batch has.
        lostLevels: by category, those that only the earlier batch has.
        growth: how much a class's share grew, as in `model.drift`: 0.27 from 1% to 2%.

    >>> import pandas as pd
    >>> monday = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15] * 50, "label": [*"aaaabbbb"] * 50})
    >>> tuesday = monday.assign(x=monday.x + 3)
    >>> ClassStatistics.compute(monday).compare(ClassStatistics.compute(tuesday)).movedFeature
    'x'
    """

    shares: float
    means: float
    covariance: float
    movedClass: Label | None
    movedFeature: str | None
    newClasses: tuple[Label, ...]
    lostClasses: tuple[Label, ...]
    newLevels: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    lostLevels: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    growth: float = 0.0


def drift_between(before: Moments, after: Moments, names: list[str]) -> Drift:
    if min(before.dof, after.dof) <= 0:
        raise InputError("Each batch needs more rows than classes for a comparison.")
    if before.form == "diagonal":
        raise InputError(f"Drift needs a d x d matrix, which {before.width:,} features do not get.")
    both = before.pooled() + after.pooled()
    old_shares = _class_shares(before, both.classes)
    new_shares = _class_shares(after, both.classes)
    rows = (before.effective_rows.sum(), after.effective_rows.sum())
    old_roots = np.sqrt(old_shares)
    new_roots = old_roots + Judge(len(both.classes)).share_gaps(old_shares, new_shares, rows)
    common = sorted(set(before.classes) & set(after.classes))

    varying = np.flatnonzero(both.varying)
    moves = np.zeros(0)
    stretch = 1.0
    if len(varying):
        scales = _scales(before, after, both)[varying]
        first = _Side.of(before.select(varying), common, scales)
        second = _Side.of(after.select(varying), common, scales)
        union = both.select(varying).within / both.dof / scales / scales[:, None]
        single_moves = _single_moves(first, second)
        moves = np.maximum(single_moves.max(axis=1), _joint_moves(first, second, union))
        stretch = _stretch(first, second)

    moved_class = None
    moved_feature = None
    if moves.any():
        moved = moves.argmax()
        moved_class = common[moved]
        gaps = np.abs(second.means[moved] - first.means[moved])
        moved_feature = names[varying[np.lexsort((gaps, single_moves[moved]))[-1]]]
    return Drift(
        shares=float(np.abs(new_shares - old_shares).sum() / 2),
        means=float(moves.max(initial=0.0)),
        covariance=stretch - 1,
        movedClass=moved_class,
        movedFeature=moved_feature,
        newClasses=tuple(sorted(set(after.classes) - set(common))),
        lostClasses=tuple(sorted(set(before.classes) - set(common))),
        growth=float(growth(old_roots**2, new_roots**2).max()),
    )


def _class_shares(moments: Moments, classes: Sequence[Label]) -> Array:
    return np.bincount(
        positions(moments.classes, classes), moments.counts / moments.total, len(classes)
    )


@dataclass(frozen=True, eq=False)
class _Spreads:
    """Some estimated variances, each with the fourth moment and degrees of freedom behind it."""

    variances: Array
    fourths: Array
    dofs: Array

    @classmethod
    def of(
        cls, squares: Array, fourths: Array, counts: Array, divisors: Array, dofs: Array
    ) -> "_Spreads":
        """From sums. Deviations from an estimated mean are too small by divisor / count."""
        return cls(squares / divisors, fourths / divisors * (counts / divisors), dofs)

    @property
    def variance_of_squares(self) -> Array:
        """Of one squared deviation. The second term is all there is for an even coin."""
        return np.maximum(self.fourths - self.variances**2, 0) + 2 * self.variances**2 / self.dofs


@dataclass(frozen=True, eq=False)
class _Side:
    """One slice in standard units. C is the number of classes that both slices have."""

    rows: Array  # C x 1 observations
    means: Array  # C x d
    variances: Array  # C x d, with the divisor n
    class_scatters: list[Array]  # C, each d x d. Where only S_w was kept, that bounds them.
    class_counts: Array  # C
    covariance: Array  # d x d, pooled
    pooled: _Spreads  # d
    by_class: _Spreads  # C x d

    @classmethod
    def of(cls, moments: Moments, classes: list[Label], scales: Array) -> "_Side":
        codes = positions(classes, moments.classes)
        squares, _, fourths = moments.power_sums()
        squares = np.maximum(squares, 0) / scales**2
        fourths = np.maximum(fourths, 0) / scales**2 / scales**2
        scatter = moments.scatter / scales / scales[:, None]
        is_per_class = moments.form == "per-class"
        counts = moments.counts[codes, None]
        rows = moments.effective_rows[codes, None]
        units = moments.units[codes, None]
        class_dofs = np.maximum(rows - 1, 1)
        return cls(
            rows=rows,
            means=moments.means[codes] / scales,
            variances=squares[codes] / counts,
            class_scatters=list(scatter[codes]) if is_per_class else [scatter] * len(codes),
            class_counts=moments.counts[codes],
            covariance=(scatter.sum(axis=0) if is_per_class else scatter) / moments.dof,
            pooled=_Spreads.of(
                squares=squares.sum(axis=0),
                fourths=fourths.sum(axis=0),
                counts=np.array(moments.total),
                divisors=np.array(moments.dof),
                dofs=np.array(moments.effective_dof),
            ),
            by_class=_Spreads.of(
                squares[codes], fourths[codes], counts, class_dofs * units, class_dofs
            ),
        )


def _scales(before: Moments, after: Moments, both: Moments) -> Array:
    """Each feature's spread within the slices, which a shift of the means does not widen."""
    variances = [moments.within_diagonal / moments.dof for moments in (before, after)]
    pooled = np.average(variances, 0, [before.effective_dof, after.effective_dof])
    has_spread = before.varying_within | after.varying_within
    return np.sqrt(np.where(has_spread, pooled, within_variances(both)))


def _pooled_covariance(first: _Side, second: _Side) -> Array:
    """Within the slices. A direction without spread gets a floor, so a move along it is large."""
    dofs = [first.pooled.dofs, second.pooled.dofs]
    covariance = np.average([first.covariance, second.covariance], 0, dofs)
    return covariance + FLOOR * np.eye(len(covariance))


def _noises(
    first: Array, second: Array, gap_squared: Array, first_rows: Array, second_rows: Array
) -> tuple[Array, Array]:
    """The two estimates of the variance of a difference of means, from the samples' own variances.

    The arguments may also be covariance matrices, with the gap's outer product.
    """
    rows = first_rows + second_rows
    share = first_rows / rows
    of_all_rows = share * first + (1 - share) * second + share * (1 - share) * gap_squared
    by_permutation = of_all_rows / (share * (1 - share) * np.maximum(rows - 1, 1))
    by_welch = first / np.maximum(first_rows - 1, 1) + second / np.maximum(second_rows - 1, 1)
    return by_permutation, by_welch


def _beyond_chance(gaps: Array, noises: tuple[Array, Array], comparisons: int) -> Array:
    """What is left of each gap's size. Noise that overflowed leaves nothing."""
    return np.abs(Judge(max(comparisons, 1)).beyond_chance(gaps, np.maximum(*noises)))


def _single_moves(first: _Side, second: _Side) -> Array:
    """C x d moves of the class means, one feature at a time."""
    gaps = second.means - first.means
    noises = _noises(first.variances, second.variances, gaps**2, first.rows, second.rows)
    deviations = np.sqrt(np.diagonal(_pooled_covariance(first, second)))
    return _beyond_chance(gaps, noises, gaps.size) / deviations


def _joint_moves(first: _Side, second: _Side, union: Array) -> Array:
    """C Mahalanobis distances that the class means moved.

    A move is judged by the covariance of all rows, `union`, which no dealing of them changes. Its
    square is then near a scaled chi-square with the same mean and variance (Box, 1954).
    """
    whitener = cholesky_whitener(union + FLOOR * np.eye(len(union)))
    gaps = second.means - first.means
    sizes = ((gaps @ cholesky_whitener(_pooled_covariance(first, second))) ** 2).sum(axis=1)
    first_covariances = _white_covariances(first, whitener)
    second_covariances = _white_covariances(second, whitener)

    moves = np.zeros(len(gaps))
    for code, gap in enumerate(gaps @ whitener):
        noises = _noises(
            first=next(first_covariances),
            second=next(second_covariances),
            gap_squared=np.outer(gap, gap),
            first_rows=first.rows[code],
            second_rows=second.rows[code],
        )
        by_chance = max(_critical_square(noise, CHANCE / len(gaps)) for noise in noises)
        if gap @ gap > by_chance:
            moves[code] = np.sqrt(sizes[code] * (1 - by_chance / (gap @ gap)))
    return moves


def _white_covariances(side: _Side, whitener: Array) -> Iterator[Array]:
    """Each class's, with the divisor n. A scatter that the classes share is whitened once."""
    previous = None
    for scatter, count in zip(side.class_scatters, side.class_counts, strict=True):
        if scatter is not previous:
            white = whitener.T @ scatter @ whitener
            previous = scatter
        yield white / count


def _critical_square(covariance: Array, chance: float) -> float:
    """The squared length that a Gaussian vector with this covariance passes by that chance."""
    trace = np.trace(covariance)
    if trace <= 0:
        return 0.0
    dof = max(1 / ((covariance / trace) ** 2).sum(), 1)
    return float(trace / dof * special.chdtri(dof, chance))


def _stretch(first: _Side, second: _Side) -> float:
    """The largest factor between the two slices' standard deviations.

    Features are compared in each class and pooled, and so are the pooled covariances in the
    directions where they differ most.
    """
    floor = FLOOR * np.eye(len(first.covariance))
    _, directions = linalg.eigh(second.covariance + floor, first.covariance + floor)
    directions /= np.linalg.norm(directions, axis=0)
    pairs = [
        (first.by_class, second.by_class),
        (first.pooled, second.pooled),
        (_spreads_along(first, directions), _spreads_along(second, directions)),
    ]
    comparisons = sum(old.variances.size for old, _ in pairs)
    return max(float(_factors(old, new, comparisons).max(initial=1.0)) for old, new in pairs)


def _spreads_along(side: _Side, directions: Array) -> _Spreads:
    """The fourth moment along a direction is not kept, but Minkowski's inequality bounds it."""
    variances = np.maximum(((side.covariance @ directions) * directions).sum(axis=0), 0)
    fourths = (side.pooled.fourths**0.25 @ np.abs(directions)) ** 4
    return _Spreads(variances, fourths, side.pooled.dofs)


def _factors(old: _Spreads, new: _Spreads, comparisons: int) -> Array:
    """Between the standard deviations, once chance's part is off the gap in the variances."""
    gaps = new.variances - old.variances
    noises = _noises(
        old.variance_of_squares, new.variance_of_squares, gaps**2, old.dofs + 1, new.dofs + 1
    )
    half_gaps = _beyond_chance(gaps, noises, comparisons) / 2
    middles = (old.variances + new.variances) / 2 + FLOOR
    return np.sqrt((middles + half_gaps) / (middles - half_gaps))
