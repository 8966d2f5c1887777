"""Moments that outliers cannot move: a trimmed start on a sample, then passes that drop them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np
from scipy import special

from ldaspark.core.accumulator import Accumulator, moments_of
from ldaspark.core.data import Array, Block, Data, rows_by_code
from ldaspark.core.moments import Form, Moments, expected_cells
from ldaspark.core.rule import Rule
from ldaspark.core.sample import draw_sample, proportional_quotas
from ldaspark.errors import quietly

_SAMPLE_ROWS, _SAMPLE_CELLS = 20_000, 20_000_000
_TRUSTED_SHARE = 0.75  # of each class at the start, so up to a quarter may be outliers
_CUTOFF = 4.0  # in robust standard deviations of the distances' cube roots, which are near normal
_FALSE_ALARMS = 1e-4
_BORROWED_ROWS = 4  # for each feature
_STEPS_ON_SAMPLE = 10
_PASSES = 2


def moments_without_outliers(
    data: Data, moments: Moments, solve: Callable[[Moments], Rule], seed: int
) -> Moments:
    """`moments` are those of all rows, and `solve` gives the rule whose distances judge them."""
    size = min(_SAMPLE_ROWS, _SAMPLE_CELLS // moments.width)
    least = max(min(10 * moments.width, size // len(moments.classes)), 3)
    quotas = proportional_quotas(moments.counts, size, least)
    sample = draw_sample(data, moments.classes, quotas, seed).rows
    form = moments.form

    with quietly():
        distances = _distances_from_medians(sample)
        # Concentration steps, as in the minimum covariance determinant; then inliers come back.
        for limits_of in (_trusted_limits, partial(_outlier_limits, form=form)):
            kept = None
            for _ in range(_STEPS_ON_SAMPLE):
                kept, before = distances <= limits_of(distances, sample)[sample.codes], kept
                if before is not None and (kept == before).all():
                    break
                rule = solve(_steadied(moments_of([sample.take(kept)], form)))
                distances = own_distances(rule, sample)

        for number in range(1, _PASSES + 1):
            limits = _outlier_limits(own_distances(rule, sample), sample, form)
            summarise = partial(_inlier_moments, rule, limits, form)
            purpose = f"moments without outliers, {number} of {_PASSES}"
            moments = data.aggregate(summarise, add, purpose, partial(expected_cells, form))
            rule = solve(_steadied(moments)) if number < _PASSES else rule
    return moments


def _steadied(moments: Moments) -> Moments:
    """A small class borrows pooled covariance, or a good row once left out would never return."""
    if moments.form != "per-class":
        return moments
    borrowed, own = _BORROWED_ROWS * moments.width, np.maximum(moments.counts - 1, 0)[:, None, None]
    scatter = moments.scatter + borrowed * moments.within / moments.dof
    return replace(moments, scatter=scatter * (own / (own + borrowed)))


def _inlier_moments(
    rule: Rule, limits: Array, form: Form, blocks: Iterable[Block]
) -> Moments | None:
    accumulator = Accumulator(form)
    for block in blocks:
        near = own_distances(rule, block) <= limits[block.codes_in(rule.classes)]
        accumulator.add(block.take(near))
    return None if accumulator.is_empty else accumulator.moments()


def own_distances(rule: Rule, block: Block) -> Array:
    """Each row's squared distance to its own class."""
    distances = [
        rule.squared_distances(part.features)[np.arange(len(part)), part.codes_in(rule.classes)]
        for part in block.split(rule.cells_per_row)
    ]
    return np.concatenate(distances)


def _distances_from_medians(sample: Block) -> Array:
    medians = _class_quantiles(sample.features, sample, 0.5)
    gaps = np.abs(sample.features - medians[sample.codes])
    scale = _quantile(gaps, sample.frequencies, 0.5)
    scale = np.where(scale > 0, scale, np.average(gaps, axis=0, weights=sample.frequencies))
    return ((gaps / np.where(scale > 0, scale, 1.0)) ** 2).sum(axis=1)


def _trusted_limits(distances: Array, sample: Block) -> Array:
    return _with_slack(_class_quantiles(distances, sample, _TRUSTED_SHARE))


def _outlier_limits(distances: Array, sample: Block, form: Form) -> Array:
    """For each class, the squared distance beyond which a row is an outlier.

    It is what Gaussian rows rarely exceed or, if that is further, what these distances suggest,
    which also holds under shrinkage and heavier tails. Every class keeps its nearer half.
    """
    roots, weights = np.cbrt(distances), sample.frequencies
    medians = _class_quantiles(roots, sample, 0.5)
    overall = np.full(len(medians), _quantile(roots, weights, 0.5))
    middle = medians if form == "per-class" else overall
    gaps = np.abs(roots - middle[sample.codes])
    spread = _quantile(gaps, weights, 0.5)
    if form == "per-class":
        spread = np.maximum(spread, _class_quantiles(gaps, sample, 0.5))
    observed = np.maximum(middle + _CUTOFF * 1.4826 * spread, medians) ** 3

    # The distance of a row from a covariance that was estimated without it is a scaled F.
    counts, width = _TRUSTED_SHARE * np.bincount(sample.codes, weights), sample.features.shape[1]
    dof = counts - 1 if form == "per-class" else counts.sum() - len(counts)
    spare = np.maximum(dof - width + 1, width)
    gaussian = width * np.minimum(dof / spare, 2) * special.fdtri(width, spare, 1 - _FALSE_ALARMS)
    return _with_slack(np.maximum(observed, gaussian))


def _with_slack(limits: Array) -> Array:
    """So that rounding never decides about a row that lies exactly on its limit."""
    return limits * (1 + 1e-9) + 1e-9


def _class_quantiles(values: Array, sample: Block, share: float) -> Array:
    groups = rows_by_code(sample.codes)
    return np.array(
        [_quantile(values[rows], sample.frequencies[rows], share) for _, rows in groups]
    )


def _quantile(values: Array, weights: Array, share: float) -> Array:
    """The weighted quantile along the first axis."""
    order = np.argsort(values, axis=0)
    below = (np.cumsum(weights[order], axis=0) < share * weights.sum()).sum(axis=0, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, below, axis=0), axis=0)[0]
