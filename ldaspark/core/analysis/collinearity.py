"""Features that the others nearly determine within classes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.whitening import DEPENDENT, within_deviations

_HIGH_INFLATION = 10.0  # the textbooks' mark: the others explain nine tenths of the feature
# Of the features that explain it, these few are named.
_MOST_PARTNERS = 5
_LEAST_SHARE_OF_LARGEST = 0.2


@dataclass(frozen=True)
class CollinearFeature:
    feature: int
    inflation: float  # the variance inflation factor, 1 / (1 - R^2); infinite if it is redundant
    partners: list[int]


def collinear_features(moments: Moments, whitener: Array) -> Iterator[CollinearFeature]:
    """`whitener` is that of the pooled covariance, with rows of zeros for redundant features."""
    deviations = within_deviations(moments)
    scaled = whitener * deviations[:, None]
    inverse_correlation = scaled @ scaled.T
    inflations = np.where(whitener.any(axis=1), np.diagonal(inverse_correlation), np.inf)
    for feature in np.flatnonzero(inflations > _HIGH_INFLATION).tolist():
        # The standardised slopes of its regression on the others.
        if np.isinf(inflations[feature]) and deviations[feature]:
            covariances = moments.within[feature] / moments.dof
            slopes = scaled @ (covariances @ whitener) / deviations[feature]
        else:
            slopes = inverse_correlation[feature] / inflations[feature]
        sizes = np.abs(slopes)
        sizes[feature] = 0
        least = max(_LEAST_SHARE_OF_LARGEST * sizes.max(), DEPENDENT)
        partners = [other for other in np.argsort(-sizes)[:_MOST_PARTNERS] if sizes[other] > least]
        yield CollinearFeature(feature, inflations[feature], partners)
