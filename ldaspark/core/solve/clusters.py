"""Finding each class's clusters in a sample, as the start of a mixture.

Among noise columns k-means clusters the noise, and EM crawls from there over a plateau. So k-means
also looks along the few directions that are least Gaussian, and EM runs from every start.

The likelihood would prefer a split on any flag, whose variance then vanishes. So the columns whose
values tie are blurred (see `ties`), which is a prior on the covariance as in Fraley and Raftery
(2007). Starts without the blur are tried too, and taken if they clearly classify better.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ldaspark.core.arrays import Array, pairwise_squared_distances, rows_by_code

LEAST_VARIANCE = 1e-6  # of that within classes; subclasses could otherwise collapse a direction
_MOST_EM_STEPS = 100  # on a sample they are cheap,
_EM_TOLERANCE = 1e-4  # so this is a tenth of the default `tol` for all rows
_DIRECTIONS = 3  # least Gaussian ones; each adds up to four starts
_PURSUIT_STEPS = 15  # FastICA's steps converge at least quadratically
_JUDGING_CLASSES = 200  # starts are compared on so many, as that costs the square of their number
_MOST_SCORES = 2_000_000  # at a time, which is 16 MB
# The result is only a start for EM, so the runs can be short. Each dimension adds local optima.
# Of k-means.
_STARTS = 3  # and one for each dimension,
_MOST_STARTS = 10  # up to scikit-learn's classic number
_MOST_STEPS = 20


@dataclass(frozen=True, eq=False)
class ClassRows:
    """A sample by class, with each feature in units of its standard deviation."""

    deviations: Array  # n x d, from the class means
    means: Array  # K x d
    codes: Array
    weights: Array  # which sum to 1
    draws: Array  # how many observations each row is

    def of_widest_classes(self, count: int) -> "ClassRows":
        scatters = np.bincount(self.codes, self.weights * (self.deviations**2).sum(axis=1))
        classes = np.sort(np.argsort(-scatters)[:count])
        rows = np.isin(self.codes, classes)
        return ClassRows(
            deviations=self.deviations[rows],
            means=self.means[classes],
            codes=np.searchsorted(classes, self.codes[rows]),
            weights=self.weights[rows] / self.weights[rows].sum(),
            draws=self.draws[rows],
        )


def best_subclasses(
    sample: ClassRows, blur: Array, subclasses: int, seed: int
) -> tuple[Array, bool]:
    """n x S shares of each row in the subclasses of its class, and whether they need the blur."""
    judged = sample.of_widest_classes(_JUDGING_CLASSES)
    starts = _starts(judged, blur, subclasses, seed)
    best = next(starts)
    for start in starts:
        if _is_clearly_better(start.losses, best.losses, judged):
            best = start
    memberships = best.memberships
    if len(judged.means) < len(sample.means):  # the others share the covariance that was found
        view = sample.deviations @ best.mixture.subclass_whitener(memberships)
        memberships = _SampleMixture.of(sample, best.blur).fit(view, subclasses, seed)
    return memberships, bool(best.blur.any())


@dataclass(frozen=True, eq=False)
class _Start:
    blur: Array
    mixture: "_SampleMixture"
    memberships: Array
    losses: Array


def _starts(sample: ClassRows, full_blur: Array, subclasses: int, seed: int) -> Iterator[_Start]:
    for blur in [full_blur, 0 * full_blur] if full_blur.any() else [full_blur]:
        mixture = _SampleMixture.of(sample, blur)
        for view in _views(sample, blur, mixture.whitener):
            memberships = mixture.fit(sample.deviations @ view, subclasses, seed)
            yield _Start(blur, mixture, memberships, mixture.log_losses(memberships))


def _is_clearly_better(losses: Array, old_losses: Array, sample: ClassRows) -> bool:
    """By three standard errors, a fifth of the loss and 0.001, since many starts are tried."""
    weights = sample.weights
    gains = old_losses - losses
    gain = weights @ gains
    standard_error = np.sqrt(weights**2 / sample.draws @ (gains - gain) ** 2)
    return bool(gain > max(3 * standard_error, 0.2 * weights @ old_losses, 1e-3))


@dataclass(frozen=True, eq=False)
class _Subclasses:
    counts: Array  # K x S
    offsets: Array  # K x S x d, of the subclass means from their class's
    root: Array  # R, with Sigma^-1 = I + R R'
    log_determinant: float  # of Sigma

    def linear_scores(self, centres: Array) -> tuple[Array, Array]:
        """The slopes and intercepts of the log densities of subclasses with these centres."""
        slopes = centres + centres @ self.root @ self.root.T
        with np.errstate(divide="ignore"):
            log_counts = np.log(self.counts).reshape(centres.shape[:-1])
        return slopes, log_counts - (slopes * centres).sum(axis=-1) / 2


@dataclass(frozen=True, eq=False)
class _SampleMixture:
    """EM in the space where the sample's blurred covariance is the identity.

    The subclasses' covariance is there the identity less a matrix of low rank.
    """

    whitener: Array  # into that space
    points: Array  # n x d, less their class means
    means: Array  # K x d
    weights: Array
    class_rows: list[Array]

    @classmethod
    def of(cls, sample: ClassRows, blur: Array) -> "_SampleMixture":
        covariance = (sample.deviations.T * sample.weights) @ sample.deviations + np.diag(blur)
        values, vectors = linalg.eigh(covariance)
        whitener = vectors / np.sqrt(np.maximum(values, LEAST_VARIANCE))
        class_rows = [rows for _, rows in rows_by_code(sample.codes)]
        points = sample.deviations @ whitener
        return cls(whitener, points, sample.means @ whitener, sample.weights, class_rows)

    def fit(self, view: Array, subclasses: int, seed: int) -> Array:
        """n x S memberships, by EM from k-means on this view of the rows."""
        clusters = np.empty(len(view), np.intp)
        for rows in self._rows_outwards:
            random = np.random.default_rng(seed)
            clusters[rows] = k_means(view[rows], self.weights[rows], subclasses, random)
        return self.run_em(np.eye(subclasses)[clusters])

    def run_em(self, memberships: Array) -> Array:
        """From n x S memberships to those at which EM stops."""
        previous = -np.inf
        for _ in range(_MOST_EM_STEPS):
            memberships, likelihood = self._expect(self._maximise(memberships))
            if likelihood - previous < _EM_TOLERANCE:
                break
            previous = likelihood
        return memberships

    def log_losses(self, memberships: Array) -> Array:
        """Each row's, as the mixture classifies it."""
        subclasses = self._maximise(memberships)
        shape = subclasses.counts.shape
        total = subclasses.counts.size
        centres = (subclasses.offsets + self.means[:, None]).reshape(total, -1)
        slopes, intercepts = subclasses.linear_scores(centres)
        own = np.empty(len(self.points))
        for code, own_rows in enumerate(self.class_rows):
            for rows in np.array_split(own_rows, len(own_rows) * total // _MOST_SCORES + 1):
                scores = (self.points[rows] + self.means[code]) @ slopes.T + intercepts
                probabilities = special.softmax(scores, axis=1).reshape(len(rows), *shape)
                own[rows] = probabilities[:, code].sum(axis=1)
        return -np.log(np.maximum(own, np.finfo(float).tiny))

    def subclass_whitener(self, memberships: Array) -> Array:
        """A with A A' the inverse of the subclasses' covariance, in the sample's own units."""
        return np.hstack([self.whitener, self.whitener @ self._maximise(memberships).root])

    @cached_property
    def _rows_outwards(self) -> list[Array]:
        """Each class's rows, in an order that no unit, origin or name has a part in."""
        distances = (self.points**2).sum(axis=1).round(7)
        return [rows[np.argsort(distances[rows], kind="stable")] for rows in self.class_rows]

    def _maximise(self, memberships: Array) -> _Subclasses:
        members = memberships * self.weights[:, None]
        counts = np.array([members[rows].sum(axis=0) for rows in self.class_rows])
        sums = np.array([members[rows].T @ self.points[rows] for rows in self.class_rows])
        offsets = sums / np.maximum(counts, np.finfo(float).tiny)[..., None]
        # Sigma = I - E'E, so its eigenvalues follow from the singular values of the small E.
        explained = (offsets * np.sqrt(counts)[..., None]).reshape(counts.size, -1)
        _, singular, axes = linalg.svd(explained, full_matrices=False)
        variances = np.maximum(1 - singular**2, LEAST_VARIANCE)
        root = axes.T * np.sqrt(1 / variances - 1)
        return _Subclasses(counts, offsets, root, np.log(variances).sum())

    def _expect(self, subclasses: _Subclasses) -> tuple[Array, float]:
        """The memberships, and the mean log likelihood up to a constant."""
        slopes, intercepts = subclasses.linear_scores(subclasses.offsets)
        scores = np.empty((len(self.points), subclasses.counts.shape[1]))
        for code, rows in enumerate(self.class_rows):
            scores[rows] = self.points[rows] @ slopes[code].T + intercepts[code]
        peaks = scores.max(axis=1, keepdims=True)
        densities = np.exp(scores - peaks)
        totals = densities.sum(axis=1, keepdims=True)
        likelihood = self.weights @ (peaks + np.log(totals))[:, 0]
        likelihood -= ((subclasses.root**2).sum() + subclasses.log_determinant) / 2
        return densities / totals, likelihood


def _views(sample: ClassRows, blur: Array, whitener: Array) -> Iterator[Array]:
    """d x v matrices: all features, and then the least Gaussian features or combinations of them.

    Those come singly and a few together.
    """
    weights = sample.weights
    yield np.diag(1 / np.sqrt(1 + blur))
    variances = np.maximum(weights @ sample.deviations**2 + blur, LEAST_VARIANCE)
    features = np.diag(1 / np.sqrt(variances))
    combinations = whitener @ _pursued(sample.deviations @ whitener, weights)
    for axes in (features, combinations):
        # Clusters have light tails. This is the excess kurtosis, to which a blur adds nothing.
        squares = (sample.deviations @ axes) ** 2
        kurtosis = weights @ squares**2 - 3 * (weights @ squares) ** 2
        lightest = axes[:, np.argsort(kurtosis.round(6), kind="stable")[:_DIRECTIONS]]
        for axis in range(lightest.shape[1]):
            yield lightest[:, [axis]]
        for count in range(2, lightest.shape[1] + 1):
            yield lightest[:, :count]


def _pursued(white: Array, weights: Array) -> Array:
    """Orthonormal directions of low kurtosis.

    They start from the fourth moments (Cardoso, 1989), and are sharpened by the symmetric steps of
    FastICA (Hyvarinen, 1999).
    """
    fourth_moments = (white.T * (weights * (white**2).sum(axis=1))) @ white
    _, vectors = linalg.eigh(fourth_moments)
    axes = vectors[:, : 3 * _DIRECTIONS]
    for _ in range(_PURSUIT_STEPS):
        along = np.tanh(white @ axes)
        steps = (white.T * weights) @ along - axes * (weights @ (1 - along**2))
        left, _, right = linalg.svd(steps, full_matrices=False)
        axes = left @ right
    return axes


def k_means(points: Array, weights: Array, clusters: int, random: np.random.Generator) -> Array:
    """Each point's cluster, from the best of a few starts of weighted k-means.

    It takes Lloyd's steps from k-means++ starts (Arthur and Vassilvitskii, 2007).
    """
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
