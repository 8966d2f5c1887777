"""Estimates of how far to shrink a covariance towards its target.

Both work on the scatter S scaled by the target, so that the target is the identity and tr S = p,
the number of features that vary. They need tr S^2, the sum of its squared entries.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from operator import add

import numpy as np

from ldaspark.core.arrays import Array, inverse_roots
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.whitening import target_variances

LEAST_WIDE_SHRINKAGE = 1e-8  # for wide data, where an estimate of zero would leave Sigma singular


def standardiser(moments: Moments, target: str) -> Array:
    """Factors that give the scatter a mean diagonal of 1; 0 for features flat within classes."""
    squares = moments.within_diagonal * moments.varying_within
    return inverse_roots(target_variances(squares, target))


def oas_shrinkage(moments: Moments, target: str) -> float:
    factors = standardiser(moments, target)
    features = int(np.count_nonzero(factors))
    return oas_formula(_squared_norm(moments, factors), features, moments.effective_dof)


def oas_formula(squared_norm: float, features: int, dof: float) -> float:
    """Oracle approximating shrinkage (Chen, Wiesel, Eldar and Hero, 2010).

    It is (tr S^2 + p^2) / ((n + 1) (tr S^2 - p)): without the terms in 2 / p, as in scikit-learn.
    """
    denominator = (dof + 1) * (squared_norm - features)
    if denominator <= 0:
        return 1.0
    return float(min((squared_norm + features**2) / denominator, 1.0))


def ledoit_wolf_shrinkage(data: Data, moments: Moments, target: str) -> float:
    """Make one pass, since this estimate needs the rows' fourth powers."""
    factors = standardiser(moments, target)
    summarise = partial(
        _fourth_powers_of, moments.classes, moments.means, factors, moments.relative
    )
    fourth = data.aggregate(summarise, add, "Ledoit-Wolf shrinkage", lambda _: 1)
    features = int(np.count_nonzero(factors))
    rows = moments.total / moments.unit
    return ledoit_wolf_formula(_squared_norm(moments, factors), features, rows, fourth)


def ledoit_wolf_formula(squared_norm: float, features: int, rows: float, fourth: float) -> float:
    """Ledoit and Wolf (2004): the sampling variance of S over its squared distance from I.

    `fourth` is the sum of |x - mu_c|^4 over the scaled rows.
    """
    distance = squared_norm - features
    if distance <= 0:
        return 1.0
    variance = fourth - squared_norm / rows
    return float(np.clip(variance / distance, 0.0, 1.0))


def sum_of_fourth_powers(weighted_squares: Array, block: Block, relative: bool) -> float:
    """From each row's w |x - mu_c|^2.

    A frequency is that many observations; a relative weight is one, that many times as large.
    """
    observations = 1.0 if relative else block.row_weights
    return float((weighted_squares**2 / observations).sum())


def _squared_norm(moments: Moments, factors: Array) -> float:
    return float(((moments.within * factors * factors[:, None]) ** 2).sum())


def _fourth_powers_of(
    classes: Sequence[Label], means: Array, factors: Array, relative: bool, blocks: Iterable[Block]
) -> float:
    total = 0.0
    for block in blocks:
        scaled = (block.features - means[block.codes_in(classes)]) * factors
        weighted_squares = block.row_weights * (scaled**2).sum(axis=1)
        total += sum_of_fourth_powers(weighted_squares, block, relative)
    return total
