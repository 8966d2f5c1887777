"""Partial pooling: each segment's rows are joined by some that are like those of the whole table.

That is a conjugate prior on the classes' shares, means and covariance. Its weight comes by
empirical Bayes from the regression of the classes on the features, which LDA is. So segments count
as alike where one rule serves them: on the features as they are, or less each segment's own mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array, inverse_roots, row_slices
from ldaspark.core.moments.moments import Moments
from ldaspark.core.segments.moments import StackedMoments

_WEIGHTS = 2.0 ** np.arange(0, 50, 0.25)  # in rows; the greatest leaves a segment nothing its own
_NO_VARIANCE = 1e-9  # of the greatest


@dataclass(frozen=True, eq=False)
class Borrowing:
    lent: Moments  # of all rows
    rows: float  # that each segment gets
    is_centred: bool  # they lie about the segment's own mean

    @classmethod
    def likeliest(cls, segments: StackedMoments) -> "Borrowing":
        whole = segments.joined()[0]
        forms = [segments, _centred(segments, whole.center)]
        deviances = np.array([_deviances(each, whole) for each in forms])
        best = (deviances - deviances[0, -1]).round(6).argmin()
        is_centred, weight = divmod(int(best), len(_WEIGHTS))
        return cls(forms[is_centred].joined()[0], float(_WEIGHTS[weight]), bool(is_centred))

    def joined_to(self, own: Moments) -> Moments:
        """Together they never count for more rows than the table has."""
        lent = self.lent
        if self.is_centred:
            lent = replace(lent, means=lent.means + (own.center - lent.center))
        all_rows = lent.total / lent.unit
        scale = min(all_rows / (own.total / lent.unit + self.rows), 1) / lent.unit
        return _scaled(own, scale) + _scaled(lent, scale * self.rows / all_rows)


def _centred(segments: StackedMoments, center: Array) -> StackedMoments:
    """With every segment's mean moved to this."""
    shares = segments.counts / segments.counts.sum(axis=1, keepdims=True)
    deviations = segments.means - center
    return replace(segments, means=segments.means - shares[:, None] @ deviations)


def _scaled(moments: Moments, factor: float) -> Moments:
    counts = moments.counts * factor
    return Moments(moments.classes, counts, moments.means, moments.scatter * factor)


def _deviances(segments: StackedMoments, whole: Moments) -> Array:
    """Of the marginal likelihood of the classes, for each weight.

    A segment's slopes differ from the overall ones as those of so many rows would: Zellner's prior.
    """
    squares, products = _sums_of_products(segments.joined(), slice(1), whole)
    values, vectors = np.linalg.eigh(squares * whole.unit / whole.total)
    values[values < _NO_VARIANCE * values.max(axis=-1, keepdims=True)] = 0
    whitener = vectors * inverse_roots(values)[..., None, :]
    slopes = whitener.swapaxes(-1, -2) @ products * whole.unit / whole.total

    # Along an axis that a segment's rows span, a gradient has the variance span + span^2 / weight.
    log_variances = np.zeros(len(_WEIGHTS))
    explained = np.zeros((len(_WEIGHTS), squares.shape[1]))
    for some in row_slices(len(segments), squares.size + products.size):
        squares, products = _sums_of_products(segments, some, whole)
        squares = whitener.swapaxes(-1, -2) @ squares @ whitener
        products = whitener.swapaxes(-1, -2) @ products
        spans, axes = np.linalg.eigh(squares)
        spans = spans.clip(0)
        gradients = axes.swapaxes(-1, -2) @ (products - squares @ slopes)
        scores = (gradients**2).sum(axis=-1)
        log_variances += [np.log1p(spans / weight).sum() for weight in _WEIGHTS]
        explained += [(scores / (weight + spans)).sum(axis=(0, 2)) for weight in _WEIGHTS]

    rows = whole.total / whole.unit
    noise = np.maximum(1 - (slopes[0] ** 2).sum(axis=(1, 2)) - explained / rows, _NO_VARIANCE)
    return rows * np.log(noise).sum(axis=1) + log_variances


def _sums_of_products(stacked: StackedMoments, some: slice, whole: Moments) -> tuple[Array, Array]:
    """X'X and X'Y of each segment. X is a one and the standardised features, and Y the classes.

    The second axis has one regression, or one for each feature if the scatter is diagonal.
    """
    scales = inverse_roots(whole.total_deviation**2) * whole.varying
    counts = stacked.counts[some] / whole.unit
    means = (stacked.means[some] - whole.center) * scales
    within = stacked.scatter[some] / whole.unit
    if stacked.form == "diagonal":
        means = means.transpose(0, 2, 1)[..., None]
        within = (within * scales**2)[..., None, None]
    else:
        within = within.sum(axis=1) if stacked.form == "per-class" else within
        means = means[:, None]
        within = (within * scales * scales[:, None])[:, None]
    means = np.concatenate([np.ones((*means.shape[:-1], 1)), means], axis=-1)
    products = (means * counts[:, None, :, None]).swapaxes(-1, -2)
    squares = products @ means
    squares[..., 1:, 1:] += within
    return squares, products
