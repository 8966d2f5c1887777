"""Kernel Fisher analysis (Mika et al., 1999) by the Nystrom method (Williams and Seeger, 2001).

A row becomes its m kernel values with some landmarks, and LDA is fitted on those. A ridge on the
norm of each discriminant in the kernel's space takes the place of shrinkage.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from ldaspark.core.accumulator import Accumulator, gather_moments
from ldaspark.core.arrays import Array, pairwise_squared_distances
from ldaspark.core.data import Block, Data
from ldaspark.core.fit import Fit
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.linear_rule import ExtendedRule
from ldaspark.core.methods.calibration import Calibration, calibrate
from ldaspark.core.methods.downdate import linear_scores_without
from ldaspark.core.methods.fisher import fisher_rule
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import Moments
from ldaspark.core.priors import resolve_priors
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.whitening import (
    DEPENDENT,
    MatrixWhitener,
    ordered_cholesky,
    warn_of_flat_features,
    warn_of_redundant,
)
from ldaspark.errors import require, require_one_of

# Over the number of features. Two standardised rows are 2 d apart in squared distance on average,
# so their kernel is then exp(-3): far rows hardly count, and near ones do.
_DEFAULT_GAMMA = 1.5
_RIDGES = 10.0 ** np.arange(-3, 2.1, 0.5)
_LEAST_EXPONENT = -300.0  # subnormal numbers and their products slow BLAS a hundredfold
# The sample that chooses the ridge. It tells an error rate to within 1%, and takes at most 80 MB.
_VALIDATION_ROWS = 5000
_VALIDATION_ROWS_A_CLASS = 300
_VALIDATION_CELLS = 10_000_000
_VALIDATION_SCORES = 500_000  # rows x classes, which every step of every calibration goes through
_MASS = 1000  # times as often as the usual row


@dataclass(frozen=True, eq=False)
class KernelMap:
    """Standardises rows, and gives their kernel with each landmark."""

    kernel: str
    gamma: float
    degree: int
    center: Array
    factors: Array  # 1 / standard deviation, or 0 for a redundant feature
    landmarks: Array  # m x d, standardised

    def __call__(self, features: Array) -> Array:
        return self.of_standardised((features - self.center) * self.factors)

    def of_standardised(self, rows: Array) -> Array:
        """n x m kernel values."""
        if self.kernel == "rbf":
            exponents = pairwise_squared_distances(rows, self.landmarks)
            exponents *= -self.gamma
            np.maximum(exponents, _LEAST_EXPONENT, out=exponents)
            return np.exp(exponents, out=exponents)
        products = rows @ self.landmarks.T
        if self.kernel == "linear":
            return products
        return (self.gamma * products + 1) ** self.degree


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelRule(ExtendedRule):
    map: KernelMap
    ridge: float | None = None  # unknown in format 1
    sharpness: float = 1.0  # with `offsets`, what makes the probabilities true on held-out rows
    offsets: Array | None = None

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), len(self.map.landmarks))

    def project(self, features: Array) -> Array:
        return self.linear.project(self.map(features))

    def log_likelihoods(self, features: Array) -> Array:
        scores = self.linear.log_likelihoods(self.map(features))
        return scores if self.offsets is None else self.sharpness * scores + self.offsets


@dataclass(frozen=True, kw_only=True)
class KernelMethod(Method):
    k: int | None = None
    kernel: str = "rbf"
    landmarks: int = 1000
    gamma: float | None = None
    degree: int = 3
    ridge: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("kernel", self.kernel, "rbf", "polynomial", "linear")
        size = self.landmarks
        require(2 <= size <= MAX_FEATURES, "landmarks", size, f"from 2 to {MAX_FEATURES:,}")
        require(self.gamma is None or 0 < self.gamma < np.inf, "gamma", self.gamma, "above 0")
        require(1 <= self.degree <= 10, "degree", self.degree, "from 1 to 10")
        require(self.ridge is None or 0 < self.ridge < np.inf, "ridge", self.ridge, "above 0")

    def fit(self, data: Data) -> Fit:
        """Three passes: the features' moments, a sample, and the moments of the kernel values."""
        with data.cached():
            moments = gather_moments(data, "pooled")
            priors = resolve_priors(self.priors, moments)
            used = _informative_features(moments, data.names)
            sample = self._draw_sample(data, moments, used)
            kernel_map = self._kernel_map(sample, moments, used)
            kernel_moments = _gather_kernel_moments(data, kernel_map, len(priors))
        path = _RidgePath(kernel_map, kernel_moments)
        ridge, calibration = self._choose_ridge(path, sample)
        linear = fisher_rule(kernel_moments, path.whitener(ridge), priors, self.k)
        rule = KernelRule(
            classes=moments.classes,
            priors=priors,
            linear=linear.trimmed(()),
            map=kernel_map,
            ridge=ridge,
            sharpness=calibration.sharpness,
            offsets=calibration.offsets,
        )
        return Fit(rule, moments)

    def _draw_sample(self, data: Data, moments: Moments, used: Array) -> Sample:
        """Rows to validate the fit on, of which the first are the landmarks."""
        classes = moments.classes
        rows = min(_VALIDATION_ROWS, _VALIDATION_CELLS // moments.width)
        least = max(min(_VALIDATION_ROWS_A_CLASS, rows // len(classes)), 1)
        size = max(self.landmarks, rows)
        return draw_sample(data, classes, moments.counts, size, self.seed, least=least, hashed=used)

    def _kernel_map(self, sample: Sample, moments: Moments, used: Array) -> KernelMap:
        factors = np.zeros(moments.width)
        factors[used] = 1 / _deviations(sample, moments)[used]
        # By the root of their shares, since a rare class needs landmarks of its own.
        rows = sample.rows.features[sample.subsample(np.sqrt(moments.counts), self.landmarks)]
        if len(rows) > self.landmarks:  # each of many small classes had one
            rows = np.random.default_rng(self.seed).choice(rows, self.landmarks, replace=False)
        return KernelMap(
            kernel=self.kernel,
            gamma=self.gamma or _DEFAULT_GAMMA / len(used),
            degree=self.degree,
            center=moments.center,
            factors=factors,
            landmarks=(rows - moments.center) * factors,
        )

    def _choose_ridge(self, path: "_RidgePath", sample: Sample) -> tuple[float, Calibration]:
        """The ridge whose calibrated leave-one-out probabilities are best on the sample."""
        counts = path.moments.counts
        most = _VALIDATION_SCORES // len(counts)
        chosen = sample.subsample(np.bincount(sample.rows.codes), most)
        chosen = np.random.default_rng(self.seed).permutation(chosen)[:most]
        rows = sample.rows.take(chosen)
        units = sample.units[chosen]
        points = path.points(rows.features)

        # A table that is a smaller one multiplied needs its ridges multiplied too.
        scale = 1.0 if path.moments.relative else float(np.median(units))
        ridges = [self.ridge] if self.ridge else (_RIDGES[::-1] * scale).tolist()
        calibrations = {}
        for ridge in ridges:
            scores = path.held_out_scores(points, rows.codes, units, ridge)
            calibrations[ridge] = calibrate(scores, rows, sample.draws[chosen], counts)
        # To four digits, so that the largest of equally good ridges wins.
        best = min(ridges, key=lambda ridge: float(f"{calibrations[ridge].loss:.3e}"))
        return best, calibrations[best]


class _RidgePath:
    """The whitener of S_w + ridge K for any ridge, where K is the landmarks' own kernel matrix.

    On one set of axes K is the identity and S_w is diagonal, so a ridge only rescales those axes.
    """

    def __init__(self, kernel_map: KernelMap, moments: Moments) -> None:
        gram = kernel_map.of_standardised(kernel_map.landmarks)
        values, vectors = linalg.eigh(gram, driver="evd")
        spanned = values > DEPENDENT * values[-1]
        basis = vectors[:, spanned] / np.sqrt(values[spanned])
        scatter = basis.T @ moments.scatter @ basis
        # This outweighs the rounding in the scatter, however many rows there are.
        jitter = 1e-15 * np.trace(moments.scatter) / values[spanned]
        scatter[np.diag_indices_from(scatter)] += jitter
        spectrum, rotation = linalg.eigh(scatter, driver="evd")

        self.moments = moments
        self._map = kernel_map
        self._axes = basis @ rotation
        self._spectrum = np.maximum(spectrum, 0)
        self._ridge_unit = np.diagonal(gram).mean() * moments.unit
        self._means = (moments.means - moments.center) @ self._axes

    def whitener(self, ridge: float) -> MatrixWhitener:
        return MatrixWhitener(self._axes * self._scales(ridge))

    def points(self, features: Array) -> Array:
        """Rows on the axes."""
        return (self._map(features) - self.moments.center) @ self._axes

    def held_out_scores(self, points: Array, truth: Array, left_out: Array, ridge: float) -> Array:
        """n x K log likelihoods, each row's from the fit without its weight `left_out`."""
        scales = self._scales(ridge)
        means = self._means * scales
        distances = pairwise_squared_distances(points * scales, means)
        present, codes = np.unique(truth, return_inverse=True)
        mean_distances = pairwise_squared_distances(means[present], means)[codes]
        scores, _ = linear_scores_without(distances, mean_distances, truth, self.moments, left_out)
        return scores

    def _scales(self, ridge: float) -> Array:
        return np.sqrt(self.moments.dof / (self._spectrum + ridge * self._ridge_unit))


def _deviations(sample: Sample, moments: Moments) -> Array:
    """The features' spread, except that a row which is repeated en masse does not set the scale."""
    masses = sample.draws > _MASS * np.median(sample.draws)
    if not masses.any():
        return moments.total_deviation
    features = sample.rows.features
    weights = sample.rows.row_weights / np.where(masses, sample.draws, 1)
    squares = (features - np.average(features, 0, weights)) ** 2
    spread = np.sqrt(np.average(squares, 0, weights))
    return np.where(np.ptp(features, axis=0) > 0, spread, moments.total_deviation)


def _informative_features(moments: Moments, names: Sequence[str]) -> Array:
    """The features that vary and, where there are rows enough to tell, repeat no others."""
    warn_of_flat_features(moments, names)
    varying = np.flatnonzero(moments.varying)
    if not moments.is_determined:
        return varying
    scale = moments.total_deviation[varying] * np.sqrt(moments.total_dof)
    total_scatter = (moments.within + moments.between)[np.ix_(varying, varying)]
    independent, _ = ordered_cholesky(total_scatter / scale / scale[:, None])
    warn_of_redundant(varying[~independent], names, "are combinations of earlier columns")
    return varying[independent]


def _gather_kernel_moments(data: Data, kernel_map: KernelMap, classes: int) -> Moments:
    size = len(kernel_map.landmarks)
    summarise = partial(_kernel_moments_of, kernel_map)
    return data.aggregate(summarise, add, "kernel moments", lambda _: size * (size + classes))


def _kernel_moments_of(kernel_map: KernelMap, blocks: Iterable[Block]) -> Moments:
    accumulator = Accumulator("pooled")
    for block in blocks:
        for part in block.split(len(kernel_map.landmarks)):
            accumulator.add(replace(part, features=kernel_map(part.features)))
    return accumulator.moments()
