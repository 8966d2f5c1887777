"""How far two slices of data differ, in measures that do not depend on units or on size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ldaspark.core.data import Label, positions
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import whitener_of
from ldaspark.errors import InputError, quietly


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
    before, after = before.pooled(), after.pooled()
    both = before + after
    shares = np.zeros(len(both.classes))
    shares[positions(before.classes, both.classes)] += before.counts / before.total
    shares[positions(after.classes, both.classes)] -= after.counts / after.total

    # The yardstick is the spread within the slices, so a shift of the means does not widen it.
    covariance = (before.scatter + after.scatter) / (before.dof + after.dof)
    yardstick = replace(both, scatter=covariance * both.dof)
    with quietly():
        whitener = whitener_of(yardstick, names).matrix
    first, second = (whitener.T @ m.scatter @ whitener / m.dof for m in (before, after))
    floor = 1e-12 * np.eye(len(first))
    ratios = linalg.eigvalsh(second + floor, first + floor)
    stretch = np.sqrt(max(ratios.max(), 1 / max(ratios.min(), 1e-12)))

    common = sorted(set(before.classes) & set(after.classes))
    moves = (
        after.means[positions(common, after.classes)]
        - before.means[positions(common, before.classes)]
    )
    lengths = np.linalg.norm(moves @ whitener, axis=1)
    moved = int(lengths.argmax()) if lengths.any() else None
    deviations = np.sqrt(np.maximum(yardstick.within_diagonal, np.finfo(float).tiny))
    return Drift(
        shares=float(np.abs(shares).sum() / 2),
        means=float(lengths.max(initial=0.0)),
        covariance=float(stretch - 1),
        movedClass=None if moved is None else common[moved],
        movedFeature=None if moved is None else names[np.abs(moves[moved] / deviations).argmax()],
        newClasses=tuple(sorted(set(after.classes) - set(common))),
        lostClasses=tuple(sorted(set(before.classes) - set(common))),
    )
