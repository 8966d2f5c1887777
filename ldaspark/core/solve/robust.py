"""Moments that outliers cannot move.

On a sample, the tightest three quarters of each class are found by the concentration steps of the
minimum covariance determinant (Rousseeuw and Van Driessen, 1999). The other rows then come back for
as long as the tail of their class's own distances reaches them, as in the forward search (Atkinson,
Riani and Cerioli, 2004). One more pass gathers the moments of all rows within those limits.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.limits import Form, expected_cells
from ldaspark.core.moments.accumulator import Accumulator, moments_of
from ldaspark.core.moments.moments import Moments
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.core.solve.ties import medians, quantiles, tied_shares, typical_steps
from ldaspark.core.solve.whitening import FLOOR, cholesky_whitener, informative_features
from ldaspark.errors import quietly

# Enough for a covariance and a tail, in at most 160 MB.
_SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 20_000_000
# The usual rule for estimating a covariance. A rare class is drawn with so many, and every
# covariance borrows as many from a simpler one, which steadies it where it has few of its own.
_ROWS_A_FEATURE = 10
_TRUSTED_SHARE = 0.75  # of each class at the start, so up to a quarter may be outliers
_FALSE_ALARMS = 1e-4
_MOST_STEPS = 30  # a guard only: the rows stop changing after about ten
_SLACK = 1 + 1e-9  # so that rounding never decides about a row that lies on its limit


@dataclass(frozen=True, eq=False)
class _Metric:
    """Squared Mahalanobis distances from each class's mean, as expected of blurred values."""

    means: Array  # K x d
    whiteners: Sequence[Array]  # K, each d x d
    blur_distances: Array  # K, what the blur adds
    counts: Array  # K, of the rows behind the means
    divisors: Array  # K, of the scatter in each covariance

    def distances(self, features: Array, codes: Array) -> Array:
        distances = self.blur_distances[codes]
        for code, rows in rows_by_code(codes):
            white = (features[rows] - self.means[code]) @ self.whiteners[code]
            distances[rows] += np.einsum("ij,ij->i", white, white)
        return distances

    def held_out_distances(self, sample: Block, kept: Array) -> Array:
        """With each kept row left out in turn, so that it has no advantage over the others.

        This is Sherman and Morrison's formula, as in `downdate`.
        """
        codes = sample.codes
        own = self.distances(sample.features, codes) - self.blur_distances[codes]
        left_out = kept * np.minimum(sample.row_weights, 1)
        stretch = self.counts[codes] / np.maximum(self.counts[codes] - left_out, FLOOR)
        remainder = 1 - left_out * stretch * own / self.divisors[codes]
        return stretch**2 * own / np.maximum(remainder, FLOOR) + self.blur_distances[codes]


@dataclass(frozen=True, eq=False)
class _Fence:
    classes: Sequence[Label]
    judged: Array  # the features that count
    metric: _Metric
    limits: Array  # K squared distances

    def inliers(self, block: Block) -> Block:
        codes = block.codes_in(self.classes)
        distances = self.metric.distances(block.features[:, self.judged], codes)
        return block.take(distances <= self.limits[codes])


def moments_without_outliers(data: Data, moments: Moments, seed: int) -> Moments:
    """Make two passes. `moments` are those of all rows."""
    size = min(_SAMPLE_ROWS, _SAMPLE_CELLS // moments.width)
    least = max(min(_ROWS_A_FEATURE * moments.width, size // len(moments.classes)), 3)
    with quietly():
        used = informative_features(moments, data.names)
    drawn = draw_sample(data, moments.classes, moments.counts, size, seed, least=least, hashed=used)
    sample = drawn.as_table().rows
    judged = used[np.ptp(sample.features[:, used], axis=0) > 0]
    if not len(judged):
        return moments
    form = moments.form
    metric, limits = _search(replace(sample, features=sample.features[:, judged]), form)

    summarise = partial(_inlier_moments, _Fence(moments.classes, judged, metric, limits), form)
    kept = data.aggregate(summarise, add, "moments without outliers", partial(expected_cells, form))
    return replace(kept, relative=moments.relative)


def _search(sample: Block, form: Form) -> tuple[_Metric, Array]:
    """The metric of the sample's inliers, and each class's limit in it."""
    steps = typical_steps(sample.features, medians(sample.features, sample.row_weights))
    # The floor serves a column that is constant in every class, whose rows may be too few to tie.
    blur = (tied_shares(sample) + FLOOR) * steps**2

    def converge(
        kept: Array, limits_of: Callable[[Block, Array, Array], Array]
    ) -> tuple[Array, _Metric, Array]:
        for _ in range(_MOST_STEPS):
            metric = _metric_of(moments_of([sample.take(kept)], form), blur)
            distances = metric.held_out_distances(sample, kept)
            limits = limits_of(sample, distances, kept)
            before = kept
            kept = distances <= limits[sample.codes]
            if (kept == before).all():
                break
        return kept, metric, limits

    distances = _distances_from_medians(sample, steps)
    everything = np.ones(len(sample), dtype=bool)
    nearest = distances <= _trusted_limits(sample, distances, everything)[sample.codes]
    trusted, _, _ = converge(nearest, _trusted_limits)
    _, metric, limits = converge(trusted, _tail_limits)
    return metric, limits


def _metric_of(moments: Moments, blur: Array) -> _Metric:
    """The pooled covariance borrows from its diagonal, and a class's own from the pooled one."""
    borrowed = _ROWS_A_FEATURE * moments.width
    classes = len(moments.classes)
    dof = max(moments.dof, 1)
    pooled = (moments.within + np.diag(borrowed * moments.within_diagonal / dof)) / (dof + borrowed)
    if moments.form == "per-class":
        divisors = moments.class_dofs + borrowed
        covariances = (moments.scatter + borrowed * pooled) / divisors[:, None, None]
        whiteners = [cholesky_whitener(covariance + np.diag(blur)) for covariance in covariances]
        blur_distances = np.array([(blur @ whitener**2).sum() for whitener in whiteners])
    else:
        divisors = np.full(classes, dof + borrowed)
        whiteners = [cholesky_whitener(pooled + np.diag(blur))] * classes
        blur_distances = np.full(classes, (blur @ whiteners[0] ** 2).sum())
    return _Metric(moments.means, whiteners, blur_distances, moments.counts, divisors)


def _distances_from_medians(sample: Block, steps: Array) -> Array:
    distances = np.empty(len(sample))
    for _, rows in rows_by_code(sample.codes):
        features = sample.features[rows]
        deviations = features - medians(features, sample.row_weights[rows])
        distances[rows] = ((deviations / steps) ** 2).sum(axis=1)
    return distances


def _trusted_limits(sample: Block, distances: Array, kept: Array) -> Array:
    weights = sample.row_weights
    limits = [
        quantiles(distances[rows], weights[rows], _TRUSTED_SHARE)
        for _, rows in rows_by_code(sample.codes)
    ]
    return _SLACK * np.array(limits)


def _tail_limits(sample: Block, distances: Array, kept: Array) -> Array:
    """For each class, the squared distance that one more of its kept rows would rarely pass.

    Their distances are taken as a chi-square with their own mean, variance and skewness (Pearson,
    1959), so a wide or a skewed class gets a wide limit. Its tail is taken no lighter than that of
    all classes or of Gaussian rows, and the F distribution allows for estimates that come from few.
    """
    width = sample.features.shape[1]
    codes = sample.codes[kept]
    weights = sample.row_weights[kept]
    counts = np.bincount(codes, weights)

    def class_means(values: Array) -> Array:
        return np.bincount(codes, weights * values) / counts

    means = class_means(distances[kept])
    deviations = distances[kept] - means[codes]
    means = np.maximum(means, width)
    relative = deviations / means[codes]
    least_variance = max(np.average(relative**2, weights=weights), 2 / width)
    least_skew = max(
        np.average(relative**3, weights=weights) / least_variance**1.5, np.sqrt(8 / width)
    )
    variances = np.maximum(class_means(relative**2), least_variance)
    skews = np.maximum(class_means(relative**3) / variances**1.5, least_skew)
    dofs = 8 / skews**2
    ratios = special.fdtri(dofs, dofs * np.maximum(counts - 1, 1), 1 - _FALSE_ALARMS)
    limits = means * (1 + np.sqrt(variances * dofs / 2) * (ratios - 1))
    return np.maximum(limits, _trusted_limits(sample, distances, kept))


def _inlier_moments(fence: _Fence, form: Form, blocks: Iterable[Block]) -> Moments | None:
    accumulator = Accumulator.of(map(fence.inliers, blocks), form)
    return None if accumulator.is_empty else accumulator.moments()
