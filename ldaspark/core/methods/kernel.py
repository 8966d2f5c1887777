"""Kernel Fisher analysis by the Nystrom method: LDA on each row's kernel with some landmarks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from ldaspark.core.accumulator import gather_moments, moments_of
from ldaspark.core.data import Array, Block, Data
from ldaspark.core.methods.fisher import ExtendedRule, fisher_rule, squared_gaps
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import MAX_FEATURES, Moments
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.sample import draw_sample, proportional_quotas
from ldaspark.core.whitening import (
    DEPENDENT,
    MatrixWhitener,
    invert_lower,
    ordered_cholesky,
    warn_of_flat_features,
    warn_of_redundant,
)
from ldaspark.errors import require, require_one_of

_DEFAULT_GAMMA = 1.5  # over the number of features, as squared distances grow with it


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

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), len(self.map.landmarks))

    def project(self, features: Array) -> Array:
        return self.linear.project(self.map(features))

    def log_likelihoods(self, features: Array) -> Array:
        return self.linear.log_likelihoods(self.map(features))


@dataclass(frozen=True, kw_only=True)
class KernelMethod(Method):
    k: int | None = None
    kernel: str = "rbf"
    landmarks: int = 1000
    gamma: float | None = None
    degree: int = 3
    ridge: float = 0.03

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("kernel", self.kernel, "rbf", "polynomial", "linear")
        size = self.landmarks
        require(2 <= size <= MAX_FEATURES, "landmarks", size, f"from 2 to {MAX_FEATURES:,}")
        require(self.gamma is None or 0 < self.gamma < np.inf, "gamma", self.gamma, "above 0")
        require(1 <= self.degree <= 10, "degree", self.degree, "from 1 to 10")
        require(0 < self.ridge < np.inf, "ridge", self.ridge, "above 0")

    def fit(self, data: Data) -> Fit:
        with data.cached():
            moments = gather_moments(data, "pooled")
            priors = resolve_priors(self.priors, moments)
            kernel_map = self._map(data, moments)
            size = len(kernel_map.landmarks)
            summarise = partial(_mapped_moments, kernel_map)
            mapped = data.aggregate(
                summarise, add, "kernel moments", lambda _: size * (size + len(priors))
            )
        linear = fisher_rule(mapped, self._whitener(kernel_map, mapped), priors, self.k)
        rule = KernelRule(
            classes=moments.classes, priors=priors, linear=linear.trimmed(()), map=kernel_map
        )
        return Fit(rule, moments)

    def _map(self, data: Data, moments: Moments) -> KernelMap:
        used = _informative(moments, data.names)
        factors = np.zeros(moments.width)
        factors[used] = 1 / moments.total_deviation[used]
        quotas = proportional_quotas(moments.counts, self.landmarks)
        rows = draw_sample(data, moments.classes, quotas, self.seed, used).rows.features
        if len(rows) > self.landmarks:  # each of many small classes had one
            rows = np.random.default_rng(self.seed).choice(rows, self.landmarks, replace=False)
        gamma, center = self.gamma or _DEFAULT_GAMMA / len(used), moments.center
        return KernelMap(
            self.kernel, gamma, self.degree, center, factors, (rows - center) * factors
        )

    def _whitener(self, kernel_map: KernelMap, mapped: Moments) -> MatrixWhitener:
        """Whiten S_w + ridge K, where K is the landmarks' kernel: a penalty on the norm of w."""
        gram = kernel_map.between(kernel_map.landmarks)
        values, vectors = linalg.eigh(gram, driver="evd")
        spanned = values > DEPENDENT * values[-1]
        basis = vectors[:, spanned] / np.sqrt(values[spanned])
        scatter = basis.T @ mapped.scatter @ basis
        # The second term outweighs the rounding in the scatter, however many rows there are.
        rounding = 1e-15 * np.trace(mapped.scatter) / values[spanned]
        scatter[np.diag_indices_from(scatter)] += self.ridge * np.diagonal(gram).mean() + rounding
        factor = linalg.cholesky(scatter / mapped.dof, lower=True)
        return MatrixWhitener(basis @ invert_lower(factor).T)


def _informative(moments: Moments, names: Sequence[str]) -> Array:
    """The features that vary and, where there are rows enough to tell, repeat no others."""
    warn_of_flat_features(moments, names)
    used = np.flatnonzero(moments.varying)
    if len(used) > moments.dof:
        return used
    scale = moments.total_deviation[used] * np.sqrt(moments.total - 1)
    total = (moments.within + moments.between)[np.ix_(used, used)]
    independent, _ = ordered_cholesky(total / scale / scale[:, None])
    warn_of_redundant(used[~independent], names, "are combinations of earlier columns")
    return used[independent]


def _mapped_moments(kernel_map: KernelMap, blocks: Iterable[Block]) -> Moments:
    parts = (part for block in blocks for part in block.split(len(kernel_map.landmarks)))
    return moments_of(replace(part, features=kernel_map(part.features)) for part in parts)
