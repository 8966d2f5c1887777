"""Weighted k-means on a sample, which SciPy's does not offer."""

import numpy as np

from ldaspark.core.data import Array
from ldaspark.core.methods.fisher import squared_gaps

_STARTS, _STEPS = 4, 20


def k_means(points: Array, weights: Array, clusters: int, random: np.random.Generator) -> Array:
    """Each point's cluster, from the best of a few k-means++ starts."""
    if len(points) <= clusters:
        return np.arange(len(points))
    trials = (
        _lloyd(points, weights, _seeds(points, weights, clusters, random)) for _ in range(_STARTS)
    )
    # Rounded, so that the first of equally good starts wins whatever the last digits say.
    return min(trials, key=lambda trial: np.float32(trial[0]))[1]


def _seeds(points: Array, weights: Array, clusters: int, random: np.random.Generator) -> Array:
    centres, chances = points[:0], weights
    while len(centres) < clusters and chances.any():
        centres = np.vstack([centres, random.choice(points, p=chances / chances.sum())])
        chances = weights * squared_gaps(points, centres).min(axis=1)
    return centres


def _lloyd(points: Array, weights: Array, centres: Array) -> tuple[float, Array]:
    nearest = None
    for _ in range(_STEPS):
        gaps = squared_gaps(points, centres).round(9)
        nearest, before = gaps.argmin(axis=1), nearest
        if before is not None and (nearest == before).all():
            break
        members = (nearest == np.unique(nearest)[:, None]) * weights
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return float(weights @ gaps.min(axis=1)), gaps.argmin(axis=1)
