"""Kernel Fisher analysis (Mika et al., 1999) by the Nystrom method (Williams and Seeger, 2001).

A row becomes its m kernel values with some landmarks, and LDA is fitted on those. A ridge on the
norm of each discriminant in the kernel's space takes the place of shrinkage.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.kernel_map import KernelMap, centres_and_scales, landmarks_of
from ldaspark.core.data import BlockData, Data
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.methods.contestant import Candidates, narrowed
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.normal_scores import fit_on_normal_scores
from ldaspark.core.methods.penalized import PenalizedMethod, PenalizedRule
from ldaspark.core.methods.shared_options import (
    SCALINGS,
    Projecting,
    Scaling,
)
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import above, between, one_of, option
from ldaspark.core.rules.fit import Fit
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.solve.rare_levels import with_level_ridge
from ldaspark.core.solve.whitening import informative_features
from ldaspark.core.validation.budget import affordable
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.validation.ridge_choice import RidgeFit, fit_ridge, validation_size
from ldaspark.core.variables import Variable, shrunken_ones
from ldaspark.errors import require

# Over the number of features. Two standardised rows are 2 d apart in squared distance on average,
# so their kernel is then exp(-3): far rows hardly count, and near ones do.
_DEFAULT_GAMMA = 1.5
_NARROWING = 4  # of gamma, which halves the kernel's width
_ROWS_A_DEVIATION = 50  # of a shrunken level, for each that it may lie from the others
_RIDGES = (10.0 ** np.arange(-3, 2.1, 0.5)).tolist()
_RIDGES_FOR_GROUPS = [*_RIDGES, 1e3, 1e4, 1e5]  # many rows may then be worth only one
# What the automatic choice tries.
_TRIAL_GAMMAS = (1 / 4, 1, 1 / 16, 4)  # times the default; the last are dropped first
_TRIAL_LANDMARKS = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelRule(PenalizedRule):
    map: KernelMap
    ridge: float | None = None  # unknown in format 1

    @property
    def feature_map(self) -> KernelMap:
        return self.map


@dataclass(frozen=True, kw_only=True)
class KernelMethod(PenalizedMethod, Scaling, Projecting, Method):
    name = "kernel"

    kernel: str = option(
        "rbf", "'rbf', 'polynomial' or 'linear'", one_of("rbf", "polynomial", "linear")
    )
    landmarks: int = option(
        1000,
        "rows that span the kernel's space",
        details=f"They are sampled. A fit holds their matrix, so {MAX_FEATURES:,} are the most.",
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
        most = self._most_derived_features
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
            narrower = self._narrowed(kernel_map, sample.as_table(), data.names, folds, fit.moments)
            if narrower is not kernel_map:
                kernel_map = narrower
                fit = fit_ridge(data, kernel_map, self.ridges, sample, folds, fit.moments)
        linear = fit.linear_rule(self.priors, self.k)
        rule = KernelRule(
            classes=linear.classes,
            priors=linear.priors,
            linear=linear,
            map=kernel_map,
            ridge=fit.ridge,
        )
        reference = fit.reference(rule.priors)
        return Fit(rule.with_calibration(fit.calibration), fit.moments, reference=reference)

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
            dummies = [each for one in variables for each in one.dummies]
            scales[dummies] = 1
            variances[dummies] = moments.total_deviation[dummies] ** 2
        # Standardised, a rare level would put its rows far from all others.
        shrunken = [each for one in shrunken_ones(variables) for each in one.dummies]
        shares = np.minimum(moments.center, 1 - moments.center)[shrunken]
        rows = shares * moments.effective_rows.sum()
        scales[shrunken] = np.maximum(scales[shrunken], 1 / (1 + rows / _ROWS_A_DEVIATION))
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
        return _RIDGES_FOR_GROUPS if self.has_groups else _RIDGES

    @classmethod
    def candidates(cls, held_out: HeldOut) -> Iterator[Candidates]:
        folds = held_out.folds
        group = "group" if folds.by_group or folds.in_time else None
        trials = affordable(len(_TRIAL_GAMMAS) * len(SCALINGS), held_out.sample.rows)
        for scaling in SCALINGS[: math.ceil(trials / len(_TRIAL_GAMMAS))]:
            scaled = narrowed(held_out).scaled(scaling)
            method = cls(landmarks=_TRIAL_LANDMARKS, scaling=scaling, group_col=group)
            usual = method.map_of(scaled.sample, scaled.variables)
            for factor in sorted(_TRIAL_GAMMAS[:trials]):
                kernel_map = replace(usual, gamma=float(f"{factor * usual.gamma:.3g}"))
                params = {"scaling": scaling, "gamma": kernel_map.gamma}
                yield partial(method._try_ridges, scaled, params, kernel_map)

    def finalists(self, held_out: HeldOut) -> list[Outcome]:
        scaled = narrowed(held_out).scaled(self.scaling)
        params = {"scaling": self.scaling, "gamma": self.gamma}
        return self._try_ridges(scaled, params, self.map_of(scaled.sample, scaled.variables))

    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        return self.fit_sampled(data, sample, self.map_of(sample, data.variables), folds)

    def _fit(self, data: Data) -> Fit:
        moments = self._gather_moments(data)
        used = informative_features(with_level_ridge(moments, data.variables), data.names)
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
        folds = self._plan_folds(data)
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
