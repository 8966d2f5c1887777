"""The moments that the same rows would have with other fills or other levels.

Both changes are affine maps of the features, so they are exact.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.moments.moments import Moments
from ldaspark.core.moments.powers import indicator_sums, shifted_sums
from ldaspark.core.moments.ranges import ranges_of


def refilled(moments: Moments, numbers: Array, flags: Array, old: Array, new: Array) -> Moments:
    """Where a flag is 1, its number has the new fill in place of the old."""
    if not len(numbers):
        return moments
    moves = sparse.csr_array((new - old, (flags, numbers)), (moments.width, moments.width))
    means = moments.means + moments.means @ moves

    old_means = moments.means[:, numbers]
    filled = moments.counts[:, None] * moments.means[:, flags]
    before = moments.power_sums()
    sums = np.zeros((5, *old_means.shape))
    sums[0] = moments.counts[:, None]
    sums[2:] = before[..., numbers]
    for power in range(1, len(sums)):
        sums[power] += filled * ((new - old_means) ** power - (old - old_means) ** power)
    powers = before.copy()
    powers[..., numbers] = shifted_sums(sums, means[:, numbers] - old_means)

    if moments.form == "diagonal":
        scatter = moments.scatter + (powers[0] - before[0]).sum(axis=0)
    else:
        scatter = _mapped(moments.scatter, moves + sparse.eye(moments.width))
    kept_powers = None if moments.powers is None else powers
    return replace(moments, means=means, scatter=scatter, powers=kept_powers)


def with_indicators(moments: Moments, numbers: Array, matrix: Matrix, offsets: Array) -> Moments:
    """The moments of these numbers, and then of the indicators ``x @ matrix + offsets``."""
    of_numbers = moments.select(numbers)
    if not len(offsets):
        return of_numbers
    shares = np.clip(moments.means @ matrix + offsets, 0, 1)
    of_indicators = indicator_sums(moments.counts, shares)
    if moments.form == "diagonal":
        scatter = np.r_[of_numbers.scatter, of_indicators[0].sum(axis=0)]
    else:
        copies = sparse.csc_array(sparse.eye(moments.width))[:, numbers]
        scatter = _mapped(moments.scatter, sparse.hstack([copies, matrix], "csr"))
    powers = None
    if of_numbers.powers is not None:
        powers = np.concatenate([of_numbers.powers, of_indicators], axis=2)
    means = np.hstack([of_numbers.means, shares])
    ranges = _with_ranges(of_numbers, np.outer([0, 1], np.ones(len(offsets))))
    return replace(moments, means=means, scatter=scatter, powers=powers, ranges=ranges)


def with_number(moments: Moments, indicators: Array, values: Array) -> Moments:
    """With one more feature, which has a value for each level of a category.

    The first level has no indicator.
    """
    slopes = np.zeros((moments.width, 1))
    slopes[indicators, 0] = values[1:] - values[0]
    mean = values[0] + moments.means @ slopes
    shares = moments.means[:, indicators]
    counts = moments.counts[:, None] * np.c_[1 - shares.sum(axis=1), shares]
    sums = np.array([(counts * (values - mean) ** power).sum(axis=1) for power in (2, 3, 4)])
    if moments.form == "diagonal":
        scatter = np.append(moments.scatter, sums[0].sum())
    else:
        scatter = _mapped(
            moments.scatter, sparse.hstack([sparse.eye(moments.width), slopes], "csr")
        )
    powers = None if moments.powers is None else np.dstack([moments.powers, sums])
    means = np.hstack([moments.means, mean])
    ranges = _with_ranges(moments, ranges_of(values[:, None]))
    return replace(moments, means=means, scatter=scatter, powers=powers, ranges=ranges)


def _with_ranges(moments: Moments, more: Array) -> Array | None:
    return None if moments.ranges is None else np.hstack([moments.ranges, more])


def _mapped(scatter: Array, matrix: Matrix) -> Array:
    if scatter.ndim == 3:
        return np.array([_mapped(of_class, matrix) for of_class in scatter])
    return np.asarray(matrix.T @ (scatter @ matrix))
