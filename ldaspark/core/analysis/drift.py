"""How far two slices of data differ, beyond what sampling alone gives, and free of units.

Means and spreads are compared in every direction and in each feature alone, which still tells
when the rows are few. What chance would reach once in 1,000 is taken off in quadrature, so that a
clear change keeps its size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Label
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import FLOOR, within_variances
from ldaspark.errors import InputError

_CHANCE = 1e-3
# A level that a handful of rows have comes and goes by chance, far more than a Gaussian would. So
# an indicator's variance is raised by that of so many rows.
_STRAY_ROWS = 25


@dataclass(frozen=True)
class Drift:
    """All three measures are 0 for equal slices."""

    shares: float  # the part of the rows that would have to change class; at most 1
    means: float  # the largest Mahalanobis move of a class mean, in standard deviations
    covariance: float  # the largest factor by which the spread in a direction changed, less 1
    movedClass: Label | None  # the class behind `means`
    movedFeature: str | None  # its feature that moved most
    newClasses: tuple[Label, ...]
    lostClasses: tuple[Label, ...]


def drift_between(before: Moments, after: Moments, names: list[str]) -> Drift:
    if min(before.dof, after.dof) <= 0:
        raise InputError("Each slice needs more rows than classes for a comparison.")
    if before.form == "diagonal":
        raise InputError(f"Drift needs a d x d matrix, which {before.width:,} features do not get.")
    before = before.pooled()
    after = after.pooled()
    both = before + after
    shares = np.zeros(len(both.classes))
    shares[positions(before.classes, both.classes)] += before.counts / before.total
    shares[positions(after.classes, both.classes)] -= after.counts / after.total

    space = _Space(before, after, both)
    common = sorted(set(before.classes) & set(after.classes))
    old, new = (positions(common, moments.classes) for moments in (before, after))
    noise = 1 / before.effective_rows[old] + 1 / after.effective_rows[new]
    lengths, features = space.moves(after.means[new] - before.means[old], noise)
    moved = int(lengths.argmax()) if lengths.any() else None
    return Drift(
        shares=float(np.abs(shares).sum() / 2),
        means=float(lengths.max(initial=0.0)),
        covariance=space.stretch() - 1,
        movedClass=None if moved is None else common[moved],
        movedFeature=None if moved is None else names[features[moved]],
        newClasses=tuple(sorted(set(after.classes) - set(common))),
        lostClasses=tuple(sorted(set(before.classes) - set(common))),
    )


class _Space:
    """The features that vary at all, in units of their spread within the slices.

    A shift of the means does not widen that. A direction without any spread gets a floor, so that
    a move along it is large.
    """

    def __init__(self, before: Moments, after: Moments, both: Moments) -> None:
        self._live = live = np.flatnonzero(both.varying)
        self._dofs = np.array([before.effective_dof, after.effective_dof])
        own = [m.scatter[np.ix_(live, live)] / m.dof for m in (before, after)]
        pooled = (self._dofs[0] * own[0] + self._dofs[1] * own[1]) / self._dofs.sum()
        varies = (before.varying_within | after.varying_within)[live]
        self._scales = np.sqrt(np.where(varies, np.diagonal(pooled), within_variances(both)[live]))
        self._own = [matrix / self._scales / self._scales[:, None] for matrix in own]
        self._pooled = pooled / self._scales / self._scales[:, None]
        is_flag = before.indicators & after.indicators & (both.center > 0) & (both.center < 1)
        self._stray = is_flag[live] / self._scales**2
        self._rank = max(int((np.linalg.eigvalsh(self._pooled) > FLOOR).sum()), 1)

    def moves(self, shifts: Array, noise: Array) -> tuple[Array, Array]:
        """Each class's move, and its feature that moved most. `noise` is 1/n + 1/n'."""
        if not shifts[:, self._live].size:
            return np.zeros(0), np.zeros(0)
        shifts = shifts[:, self._live] / self._scales
        dof = self._dofs.sum()
        rank = self._rank
        chance = _CHANCE / len(shifts)
        stray = _STRAY_ROWS / 5 * noise[:, None]
        singles = shifts**2 / (np.diagonal(self._pooled) + FLOOR + stray * self._stray)
        squares = singles.max(axis=1) - noise * special.fdtri(1, dof, 1 - chance / len(self._live))
        if dof > rank + 1:
            floored = self._pooled + FLOOR * np.eye(len(self._live))
            values, axes = linalg.eigh(np.diag(self._stray), floored)
            joint = ((shifts @ axes) ** 2 / (1 + stray * np.maximum(values, 0))).sum(axis=1)
            spare = dof - rank + 1  # Hotelling's T squared
            usual = rank * dof / spare * special.fdtri(rank, spare, 1 - chance)
            squares = np.maximum(squares, joint - noise * usual)
        return np.sqrt(np.maximum(squares, 0)), self._live[singles.argmax(axis=1)]

    def stretch(self) -> float:
        """The largest factor between the two slices' standard deviations."""
        if not len(self._live):
            return 1.0
        floor = np.diag(FLOOR + _STRAY_ROWS / self._dofs.min() * self._stray)
        first, second = (matrix + floor for matrix in self._own)
        tail = 1 - _CHANCE / (2 * len(first))
        usual = special.fdtri(self._dofs, self._dofs[::-1], tail).max()
        squares = np.log(np.diagonal(second) / np.diagonal(first)) ** 2 - np.log(usual) ** 2
        # Davidson and Szarek's bound on the singular values of a Gaussian matrix.
        reach = (np.sqrt(self._rank) + 2.5) / np.sqrt(self._dofs)
        if reach.max() < 1:
            ratios = np.maximum(linalg.eigvalsh(second, first), FLOOR**2)
            usual = ((1 + reach) / (1 - reach[::-1])).max() ** 2
            squares = np.r_[squares, np.log(ratios) ** 2 - np.log(usual) ** 2]
        return float(np.exp(np.sqrt(max(squares.max(), 0)) / 2))
