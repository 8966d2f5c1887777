"""Moments that outliers cannot move: a trimmed start on a sample, then passes that drop them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import special

from ldaspark.core.accumulator import Accumulator, moments_of
from ldaspark.core.arrays import Array
from ldaspark.core.data import Block, Data
from ldaspark.core.limits import Form, expected_cells
from ldaspark.core.methods.screening import MAD_TO_SD, Screen, class_quantiles, quantile
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Rule
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.errors import quietly

_SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 20_000_000
_TRUSTED_SHARE = 0.75  # of each class at the start, so up to a quarter may be outliers
_CUTOFF = 4.5  # in robust standard deviations of the distances' cube roots, which are near normal
_FALSE_ALARMS = 1e-4
_BORROWED_ROWS = 4  # for each feature
_STEPS_ON_SAMPLE = 10


@dataclass(frozen=True, eq=False)
class _Judge:
    screen: Screen
    rule: Rule | None = None  # on the screen's measurements, if there are any
    limits: Array | None = None  # K squared distances

    def inliers(self, block: Block) -> Block:
        near = self.screen.passes(block)
        if self.rule is not None and self.limits is not None:
            distances = own_distances(self.rule, self.screen.measurements(block))
            near &= distances <= self.limits[block.codes_in(self.rule.classes)]
        return block.take(near)


def moments_without_outliers(
    data: Data, moments: Moments, solve: Callable[[Moments], Rule], seed: int
) -> Moments:
    """`moments` are those of all rows, and `solve` gives the rule whose distances judge them."""
    size = min(_SAMPLE_ROWS, _SAMPLE_CELLS // moments.width)
    least = max(min(10 * moments.width, size // len(moments.classes)), 3)
    drawn = draw_sample(data, moments.classes, moments.counts, size, seed, least=least)
    rows = drawn.observations()
    form = moments.form
    judge = _Judge(Screen.fitted(rows))

    def gathered(judge: _Judge, measured: bool, purpose: str) -> Moments:
        summarise = partial(_inlier_moments, judge, form, measured)
        found = data.aggregate(summarise, add, purpose, partial(expected_cells, form))
        return replace(found, relative=moments.relative)

    if len(judge.screen.measured):
        sample = judge.screen.measurements(rows)

        def judge_by(rule: Rule) -> _Judge:
            limits = _outlier_limits(own_distances(rule, sample), sample, form)
            return _Judge(judge.screen, rule, limits)

        with quietly():
            judge = judge_by(_concentrated(sample, form, solve))
            if not drawn.complete:  # all rows give a steadier rule than the sample did
                judge = judge_by(solve(_steadied(gathered(judge, True, "finding the outliers"))))
    return gathered(judge, False, "moments without outliers")


def own_distances(rule: Rule, block: Block) -> Array:
    """Each row's squared distance to its own class."""
    distances = [
        rule.squared_distances(part.features)[np.arange(len(part)), part.codes_in(rule.classes)]
        for part in block.split(rule.cells_per_row)
    ]
    return np.concatenate(distances)


def _concentrated(sample: Block, form: Form, solve: Callable[[Moments], Rule]) -> Rule:
    """Concentration steps, as in the minimum covariance determinant; then inliers come back."""
    distances = _distances_from_medians(sample)
    for limits_of in (_trusted_limits, partial(_outlier_limits, form=form)):
        kept: Array | None = None
        for _ in range(_STEPS_ON_SAMPLE):
            before = kept
            kept = distances <= limits_of(distances, sample)[sample.codes]
            if before is not None and (kept == before).all():
                break
            rule = solve(_steadied(moments_of([sample.take(kept)], form)))
            distances = own_distances(rule, sample)
    return rule


def _steadied(moments: Moments) -> Moments:
    """A small class borrows pooled covariance, or a good row once left out would never return."""
    if moments.form != "per-class":
        return moments
    borrowed = _BORROWED_ROWS * moments.width
    own = moments.class_dofs[:, None, None]
    units = moments.units[:, None, None]
    scatter = moments.scatter + borrowed * units * moments.within / moments.dof
    return replace(moments, scatter=scatter * (own / (own + borrowed * units)))


def _inlier_moments(
    judge: _Judge, form: Form, measured: bool, blocks: Iterable[Block]
) -> Moments | None:
    accumulator = Accumulator(form)
    for block in map(judge.inliers, blocks):
        accumulator.add(judge.screen.measurements(block) if measured else block)
    return None if accumulator.is_empty else accumulator.moments()


def _distances_from_medians(sample: Block) -> Array:
    medians = class_quantiles(sample.features, sample, 0.5)
    gaps = np.abs(sample.features - medians[sample.codes])
    return ((gaps / quantile(gaps, sample.row_weights, 0.5)) ** 2).sum(axis=1)


def _trusted_limits(distances: Array, sample: Block) -> Array:
    return _with_slack(class_quantiles(distances, sample, _TRUSTED_SHARE))


def _outlier_limits(distances: Array, sample: Block, form: Form) -> Array:
    """For each class, the squared distance beyond which a row is an outlier.

    It is what Gaussian rows rarely exceed or, if that is further, what these distances suggest,
    which also holds under shrinkage and heavier tails. Every class keeps its nearer half.
    """
    roots = np.cbrt(distances)
    weights = sample.row_weights
    medians = class_quantiles(roots, sample, 0.5)
    overall = np.full(len(medians), quantile(roots, weights, 0.5))
    middle = medians if form == "per-class" else overall
    gaps = np.abs(roots - middle[sample.codes])
    spread = quantile(gaps, weights, 0.5)
    if form == "per-class":
        spread = np.maximum(spread, class_quantiles(gaps, sample, 0.5))
    observed = np.maximum(middle + _CUTOFF * MAD_TO_SD * spread, medians) ** 3

    # The distance of a row from a covariance that was estimated without it is a scaled F.
    counts = _TRUSTED_SHARE * np.bincount(sample.codes, weights)
    width = sample.features.shape[1]
    dof = counts - 1 if form == "per-class" else counts.sum() - len(counts)
    spare = np.maximum(dof - width + 1, width)
    gaussian = width * np.minimum(dof / spare, 2) * special.fdtri(width, spare, 1 - _FALSE_ALARMS)
    return _with_slack(np.maximum(observed, gaussian))


def _with_slack(limits: Array) -> Array:
    """So that rounding never decides about a row that lies exactly on its limit."""
    return limits * (1 + 1e-9) + 1e-9
