"""Nearest shrunken centroids (Tibshirani, Hastie, Narasimhan and Chu, 2002)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Data
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.moments.accumulator import gather_support_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import at_least, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.rare_levels import with_level_ridge
from ldaspark.core.solve.whitening import within_variances
from ldaspark.core.solve.wide import DualWhitener
from ldaspark.core.variables import Variable, select_variables, shrunken_ones
from ldaspark.errors import warn


@dataclass(frozen=True, kw_only=True)
class CentroidsMethod(MomentMethod):
    """Each gap mu_cj - mu_j moves towards zero by delta * m_c * (s_j + s_0), and stops there.

    s_j is the feature's deviation within classes, s_0 the median of those, and m_c the standard
    error of a gap in such units. The shrunken means then classify as in diagonal LDA.
    """

    form = "diagonal"
    usual_grid = {"delta": [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 15.0]}

    delta: float = option(
        1.0,
        "standard errors by which class means move to the centre",
        at_least(0),
        details="A feature drops out when all its class means have arrived.",
    )

    def fit(self, data: Data) -> Fit:
        gathered = gather_support_moments(data)
        variables = select_variables(shrunken_ones(data.variables), gathered.support.tolist())
        fit = self.fit_moments(gathered.moments, (), variables)
        chosen = gathered.support[list(fit.chosen or ())]
        return replace(fit, chosen=tuple(chosen.tolist()))

    def solve(self, moments: Moments, names: Sequence[str], variables: Sequence[Variable]) -> Fit:
        moments = replace(moments, scatter=moments.within_diagonal)
        priors = resolve_priors(self.priors, moments)
        deviations = np.sqrt(within_variances(with_level_ridge(moments, variables)))
        # The median keeps a feature from standing out merely because it hardly varies.
        deviations += np.median(deviations[moments.varying])
        gaps = (moments.means - moments.center) * moments.varying
        standard_errors = _unit_standard_errors(moments)[:, None] * deviations

        chosen = self._surviving((np.abs(gaps) / standard_errors).max(axis=0))
        kept = moments.select(chosen)
        gaps = gaps[:, chosen]
        moves = self.delta * standard_errors[:, chosen]
        shrunken = replace(kept, means=kept.center + gaps - gaps.clip(-moves, moves))
        rule = fisher_rule(shrunken, DualWhitener.diagonal(1 / deviations[chosen]), priors)
        return Fit(rule, kept, tuple(chosen.tolist()))

    def _surviving(self, strengths: Array) -> Array:
        """The features with a gap of over `delta` standard errors, or else the strongest."""
        chosen = np.flatnonzero(strengths > self.delta)
        if len(chosen):
            return chosen
        warn(
            f"delta={self.delta:g} leaves no feature, so the priors alone decide. The strongest "
            f"stays below a delta of {strengths.max():.4g}."
        )
        return np.array([strengths.argmax()])


def _unit_standard_errors(moments: Moments) -> Array:
    """m_c, of a class mean less the centre. Without weights it is sqrt(1 / N_c - 1 / N)."""
    shares = moments.counts / moments.total
    in_center = shares**2 / moments.effective_rows  # each class's part of the centre's variance
    return np.sqrt((1 - shares) ** 2 / moments.effective_rows + in_center.sum() - in_center)
