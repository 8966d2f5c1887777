"""Which features a Gaussian distance can judge, and a fence for each of the others.

A lumpy feature, such as an indicator or a count that is mostly zero, has one value in much of each
class, and its rarer values are no faults. A skewed one is judged on a logarithmic scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block, Label

MAD_TO_SD = 1.4826
_LUMP = 0.4  # of the rows, at their class's median
_LEAST_FENCE = np.log(30)
_FENCE_DEVIATIONS = 5.0
_SKEW = 0.15  # Bowley's; an exponential has 0.26


@dataclass(frozen=True, eq=False)
class Screen:
    classes: Sequence[Label]
    lumpy: Array  # these features
    medians: Array  # K x lumpy
    fences: Array  # K x lumpy, how far from them a value may lie
    measured: Array  # the other features
    origins: Array  # for each of those: where its short tail ends,
    scales: Array  # and how far its middle is from there; 0 if it is not skewed

    @classmethod
    def fitted(cls, sample: Block) -> "Screen":
        features = sample.features
        weights = sample.row_weights
        medians = class_quantiles(features, sample, 0.5)
        departures = features - medians[sample.codes]
        is_lumpy = weights @ (departures == 0) >= _LUMP * weights.sum()
        lumpy = np.flatnonzero(is_lumpy)
        measured = np.flatnonzero(~is_lumpy)
        gaps = np.abs(departures[:, lumpy])
        fences = np.tile([_fence(gap, weights) for gap in gaps.T], (len(medians), 1))
        # Every class keeps its nearer half.
        halves = class_quantiles((gaps / fences[sample.codes]).max(axis=1, initial=0), sample, 0.5)
        fences[halves > 1] = np.inf
        shapes = _skews(features[:, measured], departures[:, measured], sample)
        return cls(sample.classes, lumpy, medians[:, lumpy], fences, measured, *shapes)

    def passes(self, block: Block) -> Array:
        codes = block.codes_in(self.classes)
        gaps = np.abs(block.features[:, self.lumpy] - self.medians[codes])
        return (gaps <= self.fences[codes]).all(axis=1)

    def measurements(self, block: Block) -> Block:
        features = block.features[:, self.measured]
        skewed = self.scales != 0
        spans = (features[:, skewed] - self.origins[skewed]) / self.scales[skewed]
        features[:, skewed] = np.where(spans > 0, np.log1p(np.abs(spans)), spans)
        return replace(block, features=features)


def class_quantiles(values: Array, sample: Block, share: float) -> Array:
    groups = rows_by_code(sample.codes)
    return np.array([quantile(values[rows], sample.row_weights[rows], share) for _, rows in groups])


def quantile(values: Array, weights: Array, share: float) -> Array:
    """The weighted quantile along the first axis."""
    order = np.argsort(values, axis=0)
    wanted = share * weights.sum() * (1 - 1e-12)
    below = (np.cumsum(weights[order], axis=0) < wanted).sum(axis=0, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, below, axis=0), axis=0)[0]


def _fence(gaps: Array, weights: Array) -> float:
    if not gaps.any():
        return np.inf
    logs = np.log(gaps[gaps > 0])
    weights = weights[gaps > 0]
    middle = quantile(logs, weights, 0.5)
    spread = MAD_TO_SD * quantile(np.abs(logs - middle), weights, 0.5)
    return float(np.exp(min(middle + max(_FENCE_DEVIATIONS * spread, _LEAST_FENCE), 700)))


def _skews(features: Array, departures: Array, sample: Block) -> tuple[Array, Array]:
    weights = sample.row_weights
    low, high = (quantile(departures, weights, share) for share in (0.25, 0.75))
    skew = (high + low) / (high - low)
    # Bowley's skewness of Gaussian rows has a standard error of about 1.4 / sqrt(n).
    is_skewed = np.abs(skew) > max(_SKEW, 3 * 1.4 / np.sqrt(weights.sum()))
    origins = np.where(
        skew > 0, quantile(features, weights, 0.05), quantile(features, weights, 0.95)
    )
    nearer = np.where(skew > 0, -low, -high)
    return origins, np.where(is_skewed, nearer / 2, 0.0)
