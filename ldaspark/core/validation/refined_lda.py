"""The refinement of LDA: its penalty, and the rows as it reads them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Data
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.sampling.keys import in_name_order
from ldaspark.core.solve.whitening import target_variances, within_variances
from ldaspark.core.validation.refined_rules import Refiner, Start
from ldaspark.core.variables import Variable, select_variables
from ldaspark.errors import warn

_LEAST_SPREAD = 0.2  # within classes, of a feature's whole deviation over the number of classes
_FAR = 3  # standard deviations from zero


def refined_fit(data: Data, fit: Fit, target: str, tolerance: float, most_passes: int) -> Fit:
    """`target` is that of the shrinkage."""
    rule = fit.rule
    assert isinstance(rule, LinearRule)
    used = fit.chosen if fit.support is None else fit.support.tolist()
    variables = select_variables(data.variables, used)
    refiner = refiner_of(data if used is None else data.choose(used), fit.moments, variables)
    ridges = ridges_of(fit.moments, rule.shrinkage, target)
    start = Start(replace(rule, support=None), fit.moments.counts, ridges)
    (found,), has_converged = refiner.refined([start], tolerance, most_passes)
    if not has_converged:
        warn(
            f"The refinement stopped at maxIter={most_passes}, short of tol={tolerance:g}. "
            "Raise maxIter or shrinkage."
        )
    return replace(fit, rule=replace(rule, refined=found.refined))


def ridges_of(moments: Moments, shrinkage: float, target: str) -> Array:
    """On each slope's square. The floor keeps a slope finite where it separates the classes."""
    floors = _LEAST_SPREAD * moments.total_deviation / len(moments.classes)
    variances = np.maximum(within_variances(moments), floors**2)
    variances = target_variances(variances * moments.varying, target)
    return (1 + shrinkage * rows_a_class(moments)) * variances


def rows_a_class(moments: Moments) -> float:
    return moments.total / moments.unit / len(moments.classes)


def refiner_of(data: Data, moments: Moments, variables: Sequence[Variable]) -> Refiner:
    """Features that lie far from zero are centred first. They are dense anyway."""
    origin = moments.center * (np.abs(moments.center) > _FAR * moments.total_deviation)
    derive = partial(_less, origin)
    hashed = in_name_order(data.names)
    return Refiner(data.sparse(), moments, variables, moments.center, derive, origin, hashed=hashed)


def _less(origin: Array, features: Matrix) -> Matrix:
    if not origin.any():
        return features
    if not sparse.issparse(features):
        return features - origin
    ones = sparse.csr_array(np.ones((features.shape[0], 1)))
    return features - ones @ sparse.csr_array(origin[None])
