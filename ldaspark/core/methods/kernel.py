"""Kernel Fisher analysis by the Nystrom method: LDA on each row's kernel with some landmarks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from ldaspark.core.accumulator import gather_moments, moments_of
from ldaspark.core.data import Array, Block, Data
from ldaspark.core.methods.calibration import Calibration, calibrated
from ldaspark.core.methods.fisher import ExtendedRule, fisher_rule, held_out_scores, squared_gaps
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import MAX_FEATURES, Moments
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.whitening import (
    DEPENDENT,
    MatrixWhitener,
    ordered_cholesky,
    warn_of_flat_features,
    warn_of_redundant,
)
from ldaspark.errors import require, require_one_of

_DEFAULT_GAMMA = 1.5  # over the number of features, as squared distances grow with it
_RIDGES = 10.0 ** np.arange(-3, 2.1, 0.5)
_JUDGED_ROWS, _JUDGED_ROWS_A_CLASS, _JUDGED_CELLS = 5000, 300, 10_000_000
_JUDGED_SCORES = 500_000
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
        return self.between((features - self.center) * self.factors)

    def between(self, standardised: Array) -> Array:
        if self.kernel == "rbf":
            values = squared_gaps(standardised, self.landmarks)
            values *= -self.gamma
            # Clipped, because subnormal numbers and their products slow BLAS a hundredfold.
            return np.exp(np.maximum(values, -300.0, out=values), out=values)
        products = standardised @ self.landmarks.T
        return products if self.kernel == "linear" else (self.gamma * products + 1) ** self.degree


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
        with data.cached():
            moments = gather_moments(data, "pooled")
            priors = resolve_priors(self.priors, moments)
            used = _informative(moments, data.names)
            sample = self._sample(data, moments, used)
            kernel_map = self._map(sample, moments, used)
            size = len(kernel_map.landmarks)
            summarise = partial(_mapped_moments, kernel_map)
            mapped = data.aggregate(
                summarise, add, "kernel moments", lambda _: size * (size + len(priors))
            )
        path = _RidgePath(kernel_map, mapped)
        ridge, calibration = self._validate(path, sample)
        linear = fisher_rule(mapped, path.whitener(ridge), priors, self.k)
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

    def _sample(self, data: Data, moments: Moments, used: Array) -> Sample:
        """Rows to judge the fit by, of which the first are the landmarks."""
        classes = moments.classes
        judged = min(_JUDGED_ROWS, _JUDGED_CELLS // moments.width)
        least = max(min(_JUDGED_ROWS_A_CLASS, judged // len(classes)), 1)
        size = max(self.landmarks, judged)
        return draw_sample(data, classes, moments.counts, size, self.seed, least=least, hashed=used)

    def _map(self, sample: Sample, moments: Moments, used: Array) -> KernelMap:
        factors = np.zeros(moments.width)
        factors[used] = 1 / _deviations(sample, moments)[used]
        # By the root of their shares, since a rare class needs landmarks of its own.
        rows = sample.rows.features[sample.first(np.sqrt(moments.counts), self.landmarks)]
        if len(rows) > self.landmarks:  # each of many small classes had one
            rows = np.random.default_rng(self.seed).choice(rows, self.landmarks, replace=False)
        gamma, center = self.gamma or _DEFAULT_GAMMA / len(used), moments.center
        return KernelMap(
            self.kernel, gamma, self.degree, center, factors, (rows - center) * factors
        )

    def _validate(self, path: "_RidgePath", sample: Sample) -> tuple[float, Calibration]:
        """The ridge whose calibrated leave-one-out probabilities are best on the sample."""
        counts = path.moments.counts
        most = _JUDGED_SCORES // len(counts)
        rows = sample.first(np.bincount(sample.rows.codes), most)
        rows = np.random.default_rng(self.seed).permutation(rows)[:most]
        judged, units = sample.rows.take(rows), sample.units[rows]
        points = path.points(judged.features)
        # A table that is a smaller one multiplied needs its ridges multiplied too.
        scale = 1.0 if path.moments.relative else float(np.median(units))
        trials = []
        for ridge in [self.ridge] if self.ridge else (_RIDGES[::-1] * scale).tolist():
            scores = path.held_out(points, judged.codes, units, ridge)
            trials.append((ridge, calibrated(scores, judged, sample.draws[rows], counts)))
        return min(trials, key=lambda trial: float(f"{trial[1].loss:.3e}"))  # the largest of equals


class _RidgePath:
    """S_w + ridge K for any ridge, where K is the landmarks' kernel: a penalty on the norm of w."""

    def __init__(self, kernel_map: KernelMap, mapped: Moments) -> None:
        gram = kernel_map.between(kernel_map.landmarks)
        values, vectors = linalg.eigh(gram, driver="evd")
        spanned = values > DEPENDENT * values[-1]
        basis = vectors[:, spanned] / np.sqrt(values[spanned])
        scatter = basis.T @ mapped.scatter @ basis
        # This outweighs the rounding in the scatter, however many rows there are.
        scatter[np.diag_indices_from(scatter)] += 1e-15 * np.trace(mapped.scatter) / values[spanned]
        spectrum, axes = linalg.eigh(scatter, driver="evd")
        self.moments, self._map, self._axes = mapped, kernel_map, basis @ axes
        self._spectrum = np.maximum(spectrum, 0)
        self._ridge_unit = np.diagonal(gram).mean() * mapped.unit
        self._means = (mapped.means - mapped.center) @ self._axes

    def whitener(self, ridge: float) -> MatrixWhitener:
        return MatrixWhitener(self._axes * self._scales(ridge))

    def points(self, features: Array) -> Array:
        return (self._map(features) - self.moments.center) @ self._axes

    def held_out(self, points: Array, truth: Array, left_out: Array, ridge: float) -> Array:
        scales = self._scales(ridge)
        means = self._means * scales
        present, places = np.unique(truth, return_inverse=True)
        distances, gaps = squared_gaps(points * scales, means), squared_gaps(means[present], means)
        return held_out_scores(distances, gaps[places], truth, self.moments, left_out)[0]

    def _scales(self, ridge: float) -> Array:
        return np.sqrt(self.moments.dof / (self._spectrum + ridge * self._ridge_unit))


def _deviations(sample: Sample, moments: Moments) -> Array:
    """The features' spread, except that a row which is repeated en masse does not set the scale."""
    masses = sample.draws > _MASS * np.median(sample.draws)
    if not masses.any():
        return moments.total_deviation
    features, weights = (
        sample.rows.features,
        sample.rows.frequencies / np.where(masses, sample.draws, 1),
    )
    squares = (features - np.average(features, 0, weights)) ** 2
    spread = np.sqrt(np.average(squares, 0, weights))
    return np.where(np.ptp(features, axis=0) > 0, spread, moments.total_deviation)


def _informative(moments: Moments, names: Sequence[str]) -> Array:
    """The features that vary and, where there are rows enough to tell, repeat no others."""
    warn_of_flat_features(moments, names)
    used = np.flatnonzero(moments.varying)
    if not moments.is_determined:
        return used
    scale = moments.total_deviation[used] * np.sqrt(moments.total_dof)
    total = (moments.within + moments.between)[np.ix_(used, used)]
    independent, _ = ordered_cholesky(total / scale / scale[:, None])
    warn_of_redundant(used[~independent], names, "are combinations of earlier columns")
    return used[independent]


def _mapped_moments(kernel_map: KernelMap, blocks: Iterable[Block]) -> Moments:
    parts = (part for block in blocks for part in block.split(len(kernel_map.landmarks)))
    return moments_of(replace(part, features=kernel_map(part.features)) for part in parts)
