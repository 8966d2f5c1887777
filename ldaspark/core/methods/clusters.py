"""Finding each class's clusters in a sample, as the start of a mixture.

Among noise columns k-means clusters the noise, and EM crawls from there over a plateau. So k-means
also looks along the few directions that are least Gaussian, and EM runs from every start. The
likelihood would prefer a split on any indicator, so the start that classifies best is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block
from ldaspark.core.methods.k_means import k_means

LEAST_VARIANCE = 1e-6  # of that within classes; subclasses could otherwise collapse a direction
_MOST_EM_STEPS = 100  # on a sample they are cheap,
_EM_TOLERANCE = 1e-4  # so this is a tenth of the default `tol` for all rows
_DIRECTIONS = 3  # least Gaussian ones; each adds up to four starts
_PURSUIT_STEPS = 15  # FastICA's steps converge at least quadratically
_MOST_CLASSES_COMPARED = 200  # judging a start costs the square of their number
_MOST_SCORES = 2_000_000  # at a time, which is 16 MB


def best_subclasses(
    white: Block, means: Array, standardised: Array, draws: Array, subclasses: int, seed: int
) -> Array:
    """n x S shares of each row in the subclasses of its class.

    `white` and `standardised` are the rows less their class means; `white` and `means` are in the
    space where the pooled covariance is the identity. The weights sum to 1.
    """
    random = np.random.default_rng(seed)
    weights = white.row_weights
    class_rows = [rows for _, rows in rows_by_code(white.codes)]

    def start_from(view: Array) -> Array:
        clusters = np.empty(len(view), np.intp)
        for rows in class_rows:
            clusters[rows] = k_means(view[rows], weights[rows], subclasses, random)
        return np.eye(subclasses)[clusters]

    if subclasses == 1 or len(class_rows) > _MOST_CLASSES_COMPARED:
        return start_from(standardised)
    # In the sample's own white space, the covariance is the identity less a matrix of low rank.
    values, vectors = linalg.eigh((white.features.T * weights) @ white.features)
    rewhiten = (vectors / np.sqrt(np.maximum(values, LEAST_VARIANCE))) @ vectors.T
    mixture = _SampleMixture(white.features @ rewhiten, means @ rewhiten, weights, class_rows)

    best = mixture.run_em(start_from(standardised))
    best_losses = mixture.error_probabilities(best)
    for view in _views(mixture.points, standardised, weights):
        memberships = mixture.run_em(start_from(view))
        losses = mixture.error_probabilities(memberships)
        if _is_clearly_better(losses, best_losses, weights, draws):
            best = memberships
            best_losses = losses
    return best


def _is_clearly_better(losses: Array, old_losses: Array, weights: Array, draws: Array) -> bool:
    """By three standard errors, a fifth of the loss and 0.001, since many starts are tried."""
    gains = old_losses - losses
    gain = weights @ gains
    standard_error = np.sqrt(weights**2 / draws @ (gains - gain) ** 2)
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
    points: Array  # n x d, less their class means, with the identity as their covariance
    means: Array  # K x d
    weights: Array
    class_rows: list[Array]

    def run_em(self, memberships: Array) -> Array:
        """From n x S memberships to those at which EM stops."""
        previous = -np.inf
        for _ in range(_MOST_EM_STEPS):
            memberships, likelihood = self._expect(self._maximise(memberships))
            if likelihood - previous < _EM_TOLERANCE:
                break
            previous = likelihood
        return memberships

    def error_probabilities(self, memberships: Array) -> Array:
        """Each row's probability of a class other than its own."""
        subclasses = self._maximise(memberships)
        shape = subclasses.counts.shape
        total = subclasses.counts.size
        centres = (subclasses.offsets + self.means[:, None]).reshape(total, -1)
        slopes, intercepts = subclasses.linear_scores(centres)
        errors = np.empty(len(self.points))
        for code, own_rows in enumerate(self.class_rows):
            for rows in np.array_split(own_rows, len(own_rows) * total // _MOST_SCORES + 1):
                scores = (self.points[rows] + self.means[code]) @ slopes.T + intercepts
                probabilities = special.softmax(scores, axis=1).reshape(len(rows), *shape)
                errors[rows] = 1 - probabilities[:, code].sum(axis=1)
        return errors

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


def _views(white: Array, standardised: Array, weights: Array) -> Iterator[Array]:
    """Single directions and a few together: of the features, and of any combinations of them."""
    spreads = np.sqrt(weights @ standardised**2)
    varies = spreads > 1e-6
    features = standardised[:, varies] / spreads[varies]
    for axes in (features, _pursued(white, weights)):
        # Clusters have light tails. Those of an indicator are the lightest, so it comes last.
        kurtosis = (weights @ axes**4).round(6)
        skewness = weights @ axes**3
        is_two_valued = kurtosis - skewness**2 < 1.02  # Pearson's bound is 1, met by those alone
        lightest = axes[:, np.lexsort((kurtosis, is_two_valued))[:_DIRECTIONS]]
        for axis in range(lightest.shape[1]):
            yield lightest[:, [axis]]
        for count in range(2, lightest.shape[1] + 1):
            yield lightest[:, :count]


def _pursued(white: Array, weights: Array) -> Array:
    """The rows along directions of low kurtosis.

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
    return white @ axes
