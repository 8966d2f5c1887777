"""Finding each class's clusters in a sample, as the start of a mixture.

Among noise columns k-means clusters the noise, and EM crawls from there over a plateau. So k-means
also looks along the few directions that are least Gaussian, and EM runs from every start. The
likelihood would prefer a split on any indicator, so the start that classifies best is taken.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from ldaspark.core.data import Array, Block, rows_by_code
from ldaspark.core.methods.fisher import squared_gaps

LEAST_VARIANCE = 1e-6  # of that within classes; subclasses could otherwise collapse a direction
_STARTS, _STEPS = 4, 20
_EM_STEPS, _EM_TOLERANCE = 100, 1e-4
_DIRECTIONS, _PURSUIT_STEPS = 3, 15
_MOST_CLASSES_COMPARED, _MOST_SCORES = 200, 2_000_000


def best_subclasses(
    white: Block, means: Array, standardised: Array, draws: Array, subclasses: int, seed: int
) -> Array:
    """n x S shares of each row in the subclasses of its class.

    `white` and `standardised` are the rows less their class means; `white` and `means` are in the
    space where the pooled covariance is the identity. The weights sum to 1.
    """
    random, weights = np.random.default_rng(seed), white.frequencies
    groups = [rows for _, rows in rows_by_code(white.codes)]

    def start(view: Array) -> Array:
        clusters = np.empty(len(view), np.intp)
        for rows in groups:
            clusters[rows] = k_means(view[rows], weights[rows], subclasses, random)
        return np.eye(subclasses)[clusters]

    if subclasses == 1 or len(groups) > _MOST_CLASSES_COMPARED:
        return start(standardised)
    # In the sample's own white space, the covariance is the identity less a matrix of low rank.
    values, vectors = linalg.eigh((white.features.T * weights) @ white.features)
    rewhiten = (vectors / np.sqrt(np.maximum(values, LEAST_VARIANCE))) @ vectors.T
    mixture = _SampleMixture(white.features @ rewhiten, means @ rewhiten, weights, groups)

    best, least = mixture.fitted(start(standardised))
    for view in _views(mixture.points, standardised, weights):
        memberships, losses = mixture.fitted(start(view))
        gains = least - losses
        gain = weights @ gains
        if gain > max(
            3 * np.sqrt(weights**2 / draws @ (gains - gain) ** 2), 0.2 * weights @ least, 1e-3
        ):
            best, least = memberships, losses
    return best


class _SampleMixture:
    def __init__(self, points: Array, means: Array, weights: Array, groups: list[Array]) -> None:
        self.points, self._means, self._weights, self._groups = points, means, weights, groups

    def fitted(self, memberships: Array) -> tuple[Array, Array]:
        """Run EM. Also gives each row's probability of a wrong class."""
        before = -np.inf
        for _ in range(_EM_STEPS):
            counts, offsets, root, log_volume = self._maximise(memberships)
            slopes = offsets + offsets @ root @ root.T
            with np.errstate(divide="ignore"):
                intercepts = np.log(counts) - (slopes * offsets).sum(axis=2) / 2
            scores = np.empty_like(memberships)
            for code, rows in enumerate(self._groups):
                scores[rows] = self.points[rows] @ slopes[code].T + intercepts[code]
            peaks = scores.max(axis=1, keepdims=True)
            memberships = np.exp(scores - peaks)
            totals = memberships.sum(axis=1, keepdims=True)
            memberships /= totals
            likelihood = self._weights @ (peaks + np.log(totals))[:, 0]
            likelihood -= ((root**2).sum() + log_volume) / 2
            if likelihood - before < _EM_TOLERANCE:
                break
            before = likelihood
        return memberships, self._doubts(memberships)

    def _maximise(self, memberships: Array) -> tuple[Array, Array, Array, float]:
        """Subclass counts and offsets, R with Sigma^-1 = I + R R', and log det Sigma."""
        members = memberships * self._weights[:, None]
        counts = np.array([members[rows].sum(axis=0) for rows in self._groups])
        sums = np.array([members[rows].T @ self.points[rows] for rows in self._groups])
        offsets = sums / np.maximum(counts, np.finfo(float).tiny)[..., None]
        explained = (offsets * np.sqrt(counts)[..., None]).reshape(counts.size, -1)
        _, singular, axes = linalg.svd(explained, full_matrices=False)
        variances = np.maximum(1 - singular**2, LEAST_VARIANCE)
        return counts, offsets, axes.T * np.sqrt(1 / variances - 1), np.log(variances).sum()

    def _doubts(self, memberships: Array) -> Array:
        counts, offsets, root, _ = self._maximise(memberships)
        centres = (offsets + self._means[:, None]).reshape(counts.size, -1)
        slopes = centres + centres @ root @ root.T
        with np.errstate(divide="ignore"):
            intercepts = np.log(counts.ravel()) - (slopes * centres).sum(axis=1) / 2
        doubts = np.empty(len(self.points))
        for code, group in enumerate(self._groups):
            for rows in np.array_split(group, len(group) * counts.size // _MOST_SCORES + 1):
                scores = (self.points[rows] + self._means[code]) @ slopes.T + intercepts
                shares = special.softmax(scores, axis=1).reshape(len(rows), *counts.shape)
                doubts[rows] = 1 - shares[:, code].sum(axis=1)
        return doubts


def _views(white: Array, standardised: Array, weights: Array) -> Iterator[Array]:
    """Single directions and a few together: of the features, and of any combinations of them."""
    spreads = np.sqrt(weights @ standardised**2)
    features = standardised[:, spreads > 1e-6] / spreads[spreads > 1e-6]
    for axes in (features, _pursued(white, weights)):
        # Clusters have light tails. Those of an indicator are the lightest, so it comes last.
        kurtosis = (weights @ axes**4).round(6)
        is_two_valued = kurtosis - (weights @ axes**3) ** 2 < 1.02
        lightest = axes[:, np.lexsort((kurtosis, is_two_valued))[:_DIRECTIONS]]
        yield from (lightest[:, [axis]] for axis in range(lightest.shape[1]))
        yield from (lightest[:, :count] for count in range(2, lightest.shape[1] + 1))


def _pursued(white: Array, weights: Array) -> Array:
    """The rows along directions of low kurtosis: from fourth moments, sharpened as in FastICA."""
    fourth = (white.T * (weights * (white**2).sum(axis=1))) @ white
    axes = linalg.eigh(fourth)[1][:, : 3 * _DIRECTIONS]
    for _ in range(_PURSUIT_STEPS):
        along = np.tanh(white @ axes)
        steps = (white.T * weights) @ along - axes * (weights @ (1 - along**2))
        left, _, right = linalg.svd(steps, full_matrices=False)
        axes = left @ right
    return white @ axes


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
