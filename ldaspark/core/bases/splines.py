"""A piecewise-linear basis for each number, beside the indicators and flags as they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array
from ldaspark.core.bases.normal_scores import present_values
from ldaspark.core.data import Block
from ldaspark.core.solve.ridge import Penalty
from ldaspark.core.variables import Variable

_TAIL = 0.2  # of the first and the last piece, which gets a knot of its own


@dataclass(frozen=True, eq=False)
class Curve:
    """A variable's part of the basis: a linear spline between each two knots, then its dummies.

    A spline rises from 0 to 1, and is flat beyond. The dummies are a flag, or the indicators.
    """

    variable: Variable
    knots: Array  # ascending; none for a category

    @property
    def splines(self) -> int:
        return len(self.knots[1:])

    @property
    def dummies(self) -> list[int]:
        return [each for each in self.variable.features if each != self.variable.number]

    @property
    def size(self) -> int:
        return self.splines + len(self.dummies)

    def splines_at(self, values: Array) -> Array:
        """splines x n"""
        heights = values - self.knots[:-1, None]
        heights /= np.diff(self.knots)[:, None]
        return np.clip(heights, 0, 1, out=heights)


@dataclass(frozen=True, eq=False)
class Basis:
    curves: tuple[Curve, ...]

    @classmethod
    def of(cls, sample: Block, variables: Sequence[Variable], pieces: int) -> "Basis":
        """The sample's weights count observations."""
        return cls(tuple(Curve(each, _knots_of(sample, each, pieces)) for each in variables))

    @cached_property
    def size(self) -> int:
        return sum(curve.size for curve in self.curves)

    def parts(self) -> Iterator[tuple[Curve, slice]]:
        """Each curve, with its place among the derived features."""
        start = 0
        for curve in self.curves:
            yield curve, slice(start, start + curve.size)
            start += curve.size

    def penalty(self) -> Penalty:
        """The splines' squared rises, and the spread of a category's effects about their mean.

        So it does not matter which level is the first.
        """
        if not any(curve.variable.indicators for curve in self.curves):
            return Penalty(None, np.ones(self.size), 1.0)
        bases = []
        values = []
        for curve in self.curves:
            if curve.variable.indicators:
                levels = curve.size + 1
                of_levels = Penalty.of(np.eye(curve.size) - 1 / levels)
                bases.append(of_levels.basis)
                values.append(of_levels.values)
            else:
                bases.append(np.eye(curve.size))
                values.append(np.ones(curve.size))
        return Penalty(linalg.block_diag(*bases), np.concatenate(values), 1.0)

    def __call__(self, features: Array) -> Array:
        derived = np.empty((self.size, len(features)))
        for curve, part in self.parts():
            own = derived[part]
            if curve.splines:
                own[: curve.splines] = curve.splines_at(features[:, curve.variable.number])
            own[curve.splines :] = features[:, curve.dummies].T
        return derived.T


def _knots_of(sample: Block, variable: Variable, pieces: int) -> Array:
    """Values at even shares of the rows, and at the ends.

    No value counts for more than one piece, so a common one such as 0 leaves knots for the rest.
    """
    if variable.number is None:
        return np.zeros(0)
    values, weights = present_values(sample, variable)
    if len(values) <= pieces + 1:
        return values
    lightest = np.sort(weights)
    heavy = np.arange(pieces)
    most = (np.cumsum(lightest)[::-1][heavy] / (pieces - heavy)).min()
    weights = np.minimum(weights, most)
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    wanted = np.r_[0, _TAIL, 1:pieces, pieces - _TAIL, pieces] / pieces
    gaps = np.abs(shares - wanted[:, None]).round(9)
    # Midway between two values that are equally near, as a median lies.
    lower = values[gaps.argmin(axis=1)]
    upper = values[::-1][gaps[:, ::-1].argmin(axis=1)]
    return np.unique(lower + (upper - lower) / 2)
