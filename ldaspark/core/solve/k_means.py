"""Weighted k-means, by Lloyd's steps from k-means++ starts (Arthur and Vassilvitskii, 2007)."""

import numpy as np

from ldaspark.core.arrays import Array, pairwise_squared_distances

# The result is only a start for EM, so the runs can be short. Each dimension adds local optima.
_STARTS = 3  # and one for each dimension,
_MOST_STARTS = 10  # up to scikit-learn's classic number
_MOST_STEPS = 20


def k_means(points: Array, weights: Array, clusters: int, random: np.random.Generator) -> Array:
    """Each point's cluster, from the best of a few starts."""
    if len(points) <= clusters:
        return np.arange(len(points))
    assignments = []
    costs = []
    for _ in range(min(_STARTS + points.shape[1], _MOST_STARTS)):
        centres = _first_centres(points, weights, clusters, random)
        distances = _lloyd(points, weights, centres)
        assignments.append(distances.argmin(axis=1))
        costs.append(weights @ distances.min(axis=1))
    # Rounded, so that the first of equally good starts wins whatever the last digits say.
    return assignments[np.array(costs, np.float32).argmin()]


def _first_centres(
    points: Array, weights: Array, clusters: int, random: np.random.Generator
) -> Array:
    centres = points[:0]
    chances = weights
    while len(centres) < clusters and chances.any():
        centres = np.vstack([centres, random.choice(points, p=chances / chances.sum())])
        chances = weights * pairwise_squared_distances(points, centres).min(axis=1)
    return centres


def _lloyd(points: Array, weights: Array, centres: Array) -> Array:
    """The squared distances from each point to the final centres."""
    previous = None
    for _ in range(_MOST_STEPS):
        distances = pairwise_squared_distances(points, centres).round(9)
        nearest = distances.argmin(axis=1)
        if previous is not None and (nearest == previous).all():
            break
        members = (nearest == np.unique(nearest)[:, None]) * weights
        centres = members @ points / members.sum(axis=1, keepdims=True)
        previous = nearest
    return distances
