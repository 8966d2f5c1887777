"""What LDA and QDA share: shrinkage, selection of features and the robust fit."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Data
from ldaspark.core.methods.contestant import Contestant
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.methods.shared_options import (
    Shrinking,
)
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.options import Check, at_least, one_of, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Rule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.solve.rare_levels import with_level_ridge
from ldaspark.core.solve.robust import moments_without_outliers
from ldaspark.core.solve.selection import SelectionStep, select_features
from ldaspark.core.solve.shrinkage import ledoit_wolf_shrinkage
from ldaspark.core.solve.whitening import warn_of_separating_features
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.variables import Variable, select_variables
from ldaspark.errors import InputError, listing, warn

_NOTABLE_LOSS = 0.1  # of a class's rows; so many are more likely a cluster of their own than faults


@dataclass(frozen=True, kw_only=True)
class GaussianMethod(Shrinking, MomentMethod, Contestant):
    """One pass for the moments, unless an option asks to see the rows again."""

    robust: bool = option(False, "leave outliers out of the means and covariances")
    selection: str = option(
        "none",
        "'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda",
        one_of("none", "forward", "backward", "stepwise"),
    )
    selection_level: float = option(
        0.2,
        "the p-value at which a feature enters or leaves",
        Check(lambda level: 0 < level <= 1, "in (0, 1]"),
    )
    max_features: int | None = option(None, "the most features that selection keeps", at_least(1))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_features is not None and self.selection == "none":
            raise InputError("maxFeatures limits a selection, so it needs selection to be set.")
        if self.robust and self.shrinkage == "ledoit-wolf":
            raise InputError(
                "robust cannot be combined with shrinkage='ledoit-wolf', whose fourth moments "
                "outliers dominate.",
                "Use shrinkage='auto'.",
            )

    @property
    def rereading_option(self) -> str | None:
        if self.robust:
            return "robust"
        return "shrinkage='ledoit-wolf'" if self.shrinkage == "ledoit-wolf" else None

    @abstractmethod
    def rule(self, moments: Moments, names: Sequence[str]) -> Rule:
        """Solve for all features of these moments."""

    def fit(self, data: Data) -> Fit:
        if not self.rereads:
            return self.solve(gather_moments(data, self.form), data.names, data.variables)
        with data.cached():
            moments = gather_moments(data, self.form)
            if self.robust:
                return self._fit_robustly(data, moments)
            return self.solve(moments, data.names, data.variables, data)

    def solve(
        self,
        moments: Moments,
        names: Sequence[str],
        variables: Sequence[Variable],
        data: Data | None = None,
    ) -> Fit:
        """Select features, and solve for those. Only Ledoit and Wolf's shrinkage needs `data`."""
        chosen = None
        steps: tuple[SelectionStep, ...] = ()
        if self.selection != "none":
            chosen, steps = select_features(
                moments, names, self.selection, self.selection_level, self.max_features
            )
            moments = moments.select(np.array(chosen))
            names = [names[feature] for feature in chosen]
        method = self
        if data is not None:
            data = data if chosen is None else data.choose(chosen)
            shrinkage = ledoit_wolf_shrinkage(data, moments, self.shrinkage_target)
            method = replace(self, shrinkage=shrinkage)
        shrunken = with_level_ridge(moments, select_variables(variables, chosen))
        if shrunken is not moments:  # in which they would no longer show
            warn_of_separating_features(moments, names)
        return Fit(method.rule(shrunken, names), moments, chosen, steps)

    def fit_winner(self, data: Data, sample: Sample, folds: Folds | None, won: Outcome) -> Fit:
        fit = self.fit(data)
        return replace(fit, rule=fit.rule.with_calibration(won.calibration))

    @staticmethod
    def _training_moments(held_out: HeldOut, moments: FoldMoments) -> dict[int, Moments]:
        """With the ridge on rare levels, which all candidates share."""
        training = moments.training().items()
        return {fold: with_level_ridge(each, held_out.variables) for fold, each in training}

    @classmethod
    def _try_on_moments(
        cls, held_out: HeldOut, params: Mapping[str, Any], training: Mapping[int, Moments]
    ) -> list[Outcome]:
        method = cls.from_params(params)
        rules = {fold: method.rule(each, held_out.names) for fold, each in training.items()}
        return [held_out.judge_rules(cls.name, params, rules)]

    def _fit_robustly(self, data: Data, moments: Moments) -> Fit:
        # An outlier is still a member of its class, so it counts towards the priors.
        method = replace(self, priors=resolve_priors(self.priors, moments).tolist())
        kept = moments_without_outliers(data, moments, self.seed)
        check_fittable(kept)
        outlier_rows = moments.table_rows - kept.table_rows
        outlier_weights = (moments.counts - kept.counts) * (outlier_rows > 0)
        _warn_of_losses(moments, outlier_weights / moments.counts)
        fit = method.solve(kept, data.names, data.variables)
        whole = moments if fit.chosen is None else moments.select(np.array(fit.chosen))
        return replace(
            fit,
            outlier_rows=outlier_rows,
            outlier_weights=outlier_weights,
            with_outliers=whole.pooled(),
        )


def _warn_of_losses(moments: Moments, lost_shares: Array) -> None:
    codes = np.flatnonzero(lost_shares > _NOTABLE_LOSS)
    if len(codes):
        worst_first = codes[np.argsort(-lost_shares[codes])]
        warn(
            f"The robust fit left out over {_NOTABLE_LOSS:.0%} of the class "
            f"{listing(moments.classes[code] for code in worst_first)} (up to "
            f"{lost_shares.max():.0%}). If those rows are no faults, fit without robust."
        )
