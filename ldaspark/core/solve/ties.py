"""The scale of a column whose values repeat, such as a flag, a rating or a count.

A Gaussian fitted to most rows of such a column has no variance, so its other values seem infinitely
far. The cure is to treat each value as blurred, as dithering does, by as much as values tie.
"""

import numpy as np

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block

_ROUNDING = 1e-12  # of a value: 0.1 + 0.2 is no step from 0.3


def medians(features: Array, weights: Array) -> Array:
    return quantiles(features, weights, 0.5)


def quantiles(values: Array, weights: Array, share: float) -> Array:
    """The weighted quantile along the first axis. It is always one of the values."""
    order = np.argsort(values, axis=0)
    wanted = share * weights.sum() * (1 - 1e-12)
    below = (np.cumsum(weights[order], axis=0) < wanted).sum(axis=0, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, below, axis=0), axis=0)[0]


def typical_steps(features: Array, centres: Array) -> Array:
    """For each column, the lower quartile of the different distances from its centre, 0 apart.

    Each distance counts once however many rows have it, so neither a common value nor a common
    code such as -999 sets it. It is 1 for a flag, and a third of a deviation for a Gaussian.
    """
    distances = np.sort(np.abs(features - centres), axis=0)
    is_new = np.diff(distances, axis=0, prepend=0) > _ROUNDING * (np.abs(centres) + distances)
    numbers = np.cumsum(is_new, axis=0)
    quartile = (numbers >= np.ceil(numbers[-1] / 4)).argmax(axis=0)
    return np.where(numbers[-1] > 0, distances[quartile, np.arange(len(centres))], 0.0)


def blur_variances(sample: Block) -> Array:
    """For each column, its typical step squared, times the chance that two rows of a class tie."""
    centres = medians(sample.features, sample.row_weights)
    return tied_shares(sample) * typical_steps(sample.features, centres) ** 2


def tied_shares(sample: Block) -> Array:
    """For each column, the chance that two rows of a class tie.

    That is about 1 for a rare flag, 0 for a measurement, and smooth in between. The sample's
    weights count observations.
    """
    weights = sample.row_weights
    own_pairs = weights * np.minimum(weights, 1)  # an observation does not tie with itself
    shares = np.zeros(sample.features.shape[1])
    for _, rows in rows_by_code(sample.codes):
        pairs = weights[rows].sum() ** 2
        tied_pairs = _tied_pairs(sample.features[rows], weights[rows]) - own_pairs[rows].sum()
        shares += tied_pairs / pairs * weights[rows].sum() / weights.sum()
    return shares.round(9)


def _tied_pairs(features: Array, weights: Array) -> Array:
    """For each column, the sum over its values of their rows' weight, squared."""
    order = np.argsort(features, axis=0)
    starts_run = np.diff(np.take_along_axis(features, order, axis=0), axis=0, prepend=-np.inf) > 0
    own = weights[order]
    before = np.cumsum(own, axis=0) - own
    before_in_run = before - np.maximum.accumulate(before * starts_run, axis=0)
    return (own * (own + 2 * before_in_run)).sum(axis=0)
