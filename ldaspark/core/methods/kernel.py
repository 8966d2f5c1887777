"""Kernel Fisher analysis (Mika et al., 1999) by the Nystrom method (Williams and Seeger, 2001).

A row becomes its m kernel values with some landmarks, and LDA is fitted on those. A ridge on the
norm of each discriminant in the kernel's space takes the place of shrinkage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.arrays import Array
from ldaspark.core.data import BlockData, Data
from ldaspark.core.fit import Fit
from ldaspark.core.limits import MAX_CELLS, MAX_FEATURES
from ldaspark.core.linear_rule import ExtendedRule
from ldaspark.core.methods.fisher import fisher_rule
from ldaspark.core.methods.kernel_map import KernelMap, centred_landmarks, centres_and_scales
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.validation import RidgeFit, fit_ridge
from ldaspark.core.moments import Moments
from ldaspark.core.priors import resolve_priors
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.whitening import informative_features
from ldaspark.errors import require, require_one_of

# Over the number of features. Two standardised rows are 2 d apart in squared distance on average,
# so their kernel is then exp(-3): far rows hardly count, and near ones do.
_DEFAULT_GAMMA = 1.5
_NARROWING = 4  # of gamma, which halves the kernel's width
_RIDGES = (10.0 ** np.arange(-3, 2.1, 0.5)).tolist()
_RIDGES_FOR_GROUPS = [*_RIDGES, 1e3, 1e4, 1e5]  # many rows may then be worth only one
_FOLDS = 5  # of groups
# The sample that chooses the ridge. It tells an error rate to within 1%, and takes at most 80 MB.
_VALIDATION_ROWS = 5000
_VALIDATION_ROWS_A_CLASS = 300
_VALIDATION_CELLS = 10_000_000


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
    group_col: str | None = None  # if set, the blocks have groups

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("kernel", self.kernel, "rbf", "polynomial", "linear")
        # With groups, a task holds a matrix for each fold.
        most = int(np.sqrt(MAX_CELLS / _FOLDS)) if self.group_col else MAX_FEATURES
        require(2 <= self.landmarks <= most, "landmarks", self.landmarks, f"from 2 to {most:,}")
        require(self.gamma is None or 0 < self.gamma < np.inf, "gamma", self.gamma, "above 0")
        require(1 <= self.degree <= 10, "degree", self.degree, "from 1 to 10")
        require(self.ridge is None or 0 < self.ridge < np.inf, "ridge", self.ridge, "above 0")

    def fit(self, data: Data) -> Fit:
        """Three passes: the features' moments, a sample, and the moments of the kernel values.

        With groups, one more deals them into folds. If the kernel proves too wide, one more
        gathers the values of a narrower one.
        """
        with data.cached():
            moments = gather_moments(data, "pooled")
            priors = resolve_priors(self.priors, moments)
            used = informative_features(moments, data.names)
            sample = self._draw_sample(data, moments, used)
            kernel_map = self._kernel_map(sample, moments, used)
            folds = None
            if self.group_col:
                folds = Folds(_FOLDS, self.seed, by_group=True).planned_for(data)
            fit = fit_ridge(data, kernel_map, self._ridges, sample, folds)
            if self._is_too_wide(fit):
                narrowed = self._narrowed(kernel_map, sample.as_table(), data.names, folds)
                if narrowed is not kernel_map:
                    kernel_map = narrowed
                    fit = fit_ridge(data, kernel_map, self._ridges, sample, folds)

        linear = fisher_rule(fit.path.moments, fit.path.whitener(fit.ridge), priors, self.k)
        rule = KernelRule(
            classes=moments.classes,
            priors=priors,
            linear=linear.trimmed(()),
            map=kernel_map,
            ridge=fit.ridge,
            sharpness=fit.calibration.sharpness,
            offsets=fit.calibration.offsets,
        )
        return Fit(rule, moments)

    @property
    def _ridges(self) -> list[float]:
        if self.ridge:
            return [self.ridge]
        return _RIDGES_FOR_GROUPS if self.group_col else _RIDGES

    def _is_too_wide(self, fit: RidgeFit) -> bool:
        """Whether the rows ask for more detail than the least ridge gives a default kernel."""
        is_default = self.kernel == "rbf" and self.gamma is None and self.ridge is None
        return is_default and fit.ridge == _RIDGES[0]

    def _narrowed(
        self, kernel_map: KernelMap, sample: Sample, names: Sequence[str], folds: Folds | None
    ) -> KernelMap:
        """Halve its width for as long as that gains more than one held-out row of the sample."""
        data = BlockData(sample.rows, names)
        fit = fit_ridge(data, kernel_map, self._ridges, sample, folds)
        while self._is_too_wide(fit):
            narrower = replace(kernel_map, gamma=_NARROWING * kernel_map.gamma)
            narrower_fit = fit_ridge(data, narrower, self._ridges, sample, folds)
            if fit.calibration.loss - narrower_fit.calibration.loss <= 1 / sample.draws.sum():
                break
            kernel_map = narrower
            fit = narrower_fit
        return kernel_map

    def _draw_sample(self, data: Data, moments: Moments, used: Array) -> Sample:
        """Rows to validate the fit on, of which the first are the landmarks."""
        classes = moments.classes
        rows = min(_VALIDATION_ROWS, _VALIDATION_CELLS // moments.width)
        least = max(min(_VALIDATION_ROWS_A_CLASS, rows // len(classes)), 1)
        size = max(self.landmarks, rows)
        return draw_sample(data, classes, moments.counts, size, self.seed, least=least, hashed=used)

    def _kernel_map(self, sample: Sample, moments: Moments, used: Array) -> KernelMap:
        centres, scales = centres_and_scales(moments, sample.rows)
        factors = np.zeros(moments.width)
        factors[used] = 1 / scales[used]
        # By the root of their shares, since a rare class needs landmarks of its own.
        chosen = sample.subsample(np.sqrt(moments.counts), self.landmarks)
        standardised = replace(sample.rows, features=(sample.rows.features - centres) * factors)
        return KernelMap(
            kernel=self.kernel,
            gamma=self.gamma or _DEFAULT_GAMMA / len(used),
            degree=self.degree,
            center=centres,
            factors=factors,
            landmarks=centred_landmarks(standardised, chosen),
        )
