"""Kernel Fisher analysis (Mika et al., 1999) by the Nystrom method (Williams and Seeger, 2001).

A row becomes its m kernel values with some landmarks, and LDA is fitted on those. A ridge on the
norm of each discriminant in the kernel's space takes the place of shrinkage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.kernel_map import KernelMap, centres_and_scales, landmarks_of
from ldaspark.core.data import BlockData, Data
from ldaspark.core.limits import MAX_CELLS, MAX_FEATURES
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.normal_scores import fit_on_normal_scores
from ldaspark.core.methods.shared_options import (
    Grouping,
    Projecting,
    Scaling,
)
from ldaspark.core.moments.accumulator import gather_moments, moments_of
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import above, between, one_of, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import ExtendedRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.solve.whitening import informative_features
from ldaspark.core.validation.held_out import FOLDS
from ldaspark.core.validation.ridge_choice import RidgeFit, fit_ridge, validation_size
from ldaspark.core.variables import Variable
from ldaspark.errors import require

# Over the number of features. Two standardised rows are 2 d apart in squared distance on average,
# so their kernel is then exp(-3): far rows hardly count, and near ones do.
_DEFAULT_GAMMA = 1.5
_NARROWING = 4  # of gamma, which halves the kernel's width
_RIDGES = (10.0 ** np.arange(-3, 2.1, 0.5)).tolist()
_RIDGES_FOR_GROUPS = [*_RIDGES, 1e3, 1e4, 1e5]  # many rows may then be worth only one


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelRule(ExtendedRule):
    map: KernelMap
    ridge: float | None = None  # unknown in format 1

    @property
    def cells_per_row(self) -> int:
        return max(len(self.classes), len(self.map.landmarks))

    def project(self, features: Array) -> Array:
        return self.linear.project(self.map(features))

    def own_log_likelihoods(self, features: Array) -> Array:
        return self.linear.log_likelihoods(self.map(features))


@dataclass(frozen=True, kw_only=True)
class KernelMethod(Grouping, Scaling, Projecting, Method):
    kernel: str = option(
        "rbf", "'rbf', 'polynomial' or 'linear'", one_of("rbf", "polynomial", "linear")
    )
    landmarks: int = option(
        1000,
        "rows that span the kernel's space",
        details="They are sampled, and a fit holds a matrix with a row and a column for each.",
    )
    gamma: float | None = option(
        None, "the kernel's scale on standardised features; by default 1.5 / d, or more", above(0)
    )
    degree: int = option(3, "of the polynomial kernel", between(1, 10))
    ridge: float | None = option(
        None, "the penalty on each discriminant's norm; by default from the data", above(0)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        # With groups, a task holds a matrix for each fold.
        most = int(np.sqrt(MAX_CELLS / FOLDS)) if self.group_col else MAX_FEATURES
        require(2 <= self.landmarks <= most, "landmarks", self.landmarks, f"from 2 to {most:,}")

    def fit(self, data: Data) -> Fit:
        """Three passes: the features' moments, a sample, and the moments of the kernel values.

        With groups, one more deals them into folds. If the kernel proves too wide, one more
        gathers the values of a narrower one.
        """
        with data.cached():
            if self.scaling == "normal-scores":
                return fit_on_normal_scores(self._fit, data, self.seed)
            return self._fit(data)

    def fit_sampled(
        self,
        data: Data,
        sample: Sample,
        kernel_map: KernelMap,
        folds: Folds | None,
        moments: Moments | None = None,
    ) -> Fit:
        """The last pass, which also gathers the features' moments if they are not known."""
        fit = fit_ridge(data, kernel_map, self.ridges, sample, folds, moments)
        if self._is_too_wide(fit):
            narrowed = self._narrowed(kernel_map, sample.as_table(), data.names, folds, fit.moments)
            if narrowed is not kernel_map:
                kernel_map = narrowed
                fit = fit_ridge(data, kernel_map, self.ridges, sample, folds, fit.moments)
        linear = fit.linear_rule(self.priors, self.k)
        rule = KernelRule(
            classes=linear.classes,
            priors=linear.priors,
            linear=linear,
            map=kernel_map,
            ridge=fit.ridge,
        )
        return Fit(rule.with_calibration(fit.calibration), fit.moments)

    def map_of(
        self,
        sample: Sample,
        variables: Sequence[Variable],
        moments: Moments | None = None,
        used: Array | None = None,
    ) -> KernelMap:
        """By default the sample stands in for the moments, and all that varies in it is used."""
        moments = moments or moments_of([sample.rows], "diagonal")
        used = np.flatnonzero(moments.varying) if used is None else used
        centres, scales = centres_and_scales(moments, sample.rows)
        variances = np.ones(moments.width)
        if self.scaling == "normal-scores":  # then a rare level weighs less than a number
            marks = [each for one in variables for each in one.features if each != one.number]
            scales[marks] = 1
            variances[marks] = moments.total_deviation[marks] ** 2
        factors = np.zeros(moments.width)
        factors[used] = 1 / scales[used]
        standardised = sample.mapped(lambda features: (features - centres) * factors)
        return KernelMap(
            kernel=self.kernel,
            gamma=self.gamma or _DEFAULT_GAMMA / variances[used].sum(),
            degree=self.degree,
            center=centres,
            factors=factors,
            landmarks=landmarks_of(standardised, moments.counts, self.landmarks),
        )

    @property
    def ridges(self) -> list[float]:
        if self.ridge:
            return [self.ridge]
        return _RIDGES_FOR_GROUPS if self.group_col else _RIDGES

    def _fit(self, data: Data) -> Fit:
        moments = gather_moments(data, "pooled")
        resolve_priors(self.priors, moments)  # so that wrong ones are refused before more passes
        used = informative_features(moments, data.names)
        rows, least = validation_size(moments.width, len(moments.classes))
        sample = draw_sample(
            data,
            moments.classes,
            moments.counts,
            max(self.landmarks, rows),
            self.seed,
            least=least,
            spare=rows,
            hashed=used,
        )
        folds = Folds(FOLDS, self.seed, by_group=True).planned_for(data) if self.group_col else None
        kernel_map = self.map_of(sample, data.variables, moments, used)
        return self.fit_sampled(data, sample, kernel_map, folds, moments)

    def _is_too_wide(self, fit: RidgeFit) -> bool:
        """Whether the rows ask for more detail than the least ridge gives a default kernel."""
        is_default = self.kernel == "rbf" and self.gamma is None and self.ridge is None
        return is_default and fit.ridge == _RIDGES[0]

    def _narrowed(
        self,
        kernel_map: KernelMap,
        sample: Sample,
        names: Sequence[str],
        folds: Folds | None,
        moments: Moments,
    ) -> KernelMap:
        """Halve its width for as long as that gains more than one held-out row of the sample."""
        data = BlockData(sample.rows, names)
        fit = fit_ridge(data, kernel_map, self.ridges, sample, folds, moments)
        while self._is_too_wide(fit):
            narrower = replace(kernel_map, gamma=_NARROWING * kernel_map.gamma)
            narrower_fit = fit_ridge(data, narrower, self.ridges, sample, folds, moments)
            if fit.loss - narrower_fit.loss <= 1 / sample.draws.sum():
                break
            kernel_map = narrower
            fit = narrower_fit
        return kernel_map
