"""Estimates of how far to shrink a covariance.

Both work on the covariance scaled by its target, which makes the target the identity.
"""

from collections.abc import Iterable
from functools import partial
from operator import add

import numpy as np

from ldaspark.core.data import Array, Block, Data
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import target_variances


def standardiser(moments: Moments, target: str) -> Array:
    """Factors that give the scatter a mean diagonal of 1; 0 for features flat within classes."""
    squares = target_variances(moments.within_diagonal * moments.varying_within, target)
    return np.divide(1.0, np.sqrt(squares), out=np.zeros_like(squares), where=squares > 0)


def oas(moments: Moments, target: str) -> float:
    """Oracle approximating shrinkage (Chen, Wiesel, Eldar and Hero, 2010), from the moments."""
    factors = standardiser(moments, target)
    features = int(np.count_nonzero(factors))
    return oas_from(_squared_norm(moments, factors), features, moments.effective_dof)


def oas_from(squared_norm: float, features: int, dof: float) -> float:
    excess = (dof + 1) * (squared_norm - features)
    return float(min((squared_norm + features**2) / excess, 1.0)) if excess > 0 else 1.0


def ledoit_wolf_pass(data: Data, moments: Moments, target: str) -> float:
    """Ledoit and Wolf's estimate (2004), which needs the rows again for their fourth powers."""
    factors = standardiser(moments, target)
    summarise = partial(_fourth_powers, moments.classes, moments.means, factors, moments.relative)
    fourth = data.aggregate(summarise, add, "Ledoit-Wolf shrinkage", lambda _: 1)
    features = int(np.count_nonzero(factors))
    rows = moments.total / moments.unit
    return ledoit_wolf_from(_squared_norm(moments, factors), features, rows, fourth)


def ledoit_wolf_from(squared_norm: float, features: int, rows: float, fourth: float) -> float:
    distance, noise = squared_norm - features, fourth - squared_norm / rows
    return float(np.clip(noise / distance, 0.0, 1.0)) if distance > 0 else 1.0


def _squared_norm(moments: Moments, factors: Array) -> float:
    return float(((moments.within * factors * factors[:, None]) ** 2).sum())


def _fourth_powers(
    classes: tuple[object, ...],
    means: Array,
    factors: Array,
    relative: bool,
    blocks: Iterable[Block],
) -> float:
    total = 0.0
    for block in blocks:
        scaled = (block.features - means[block.codes_in(classes)]) * factors
        total += fourth_powers(block.frequencies * (scaled**2).sum(axis=1), block, relative)
    return total


def fourth_powers(weighted_squares: Array, block: Block, relative: bool) -> float:
    """A frequency is that many observations; a relative weight is one, that many times as large."""
    return float((weighted_squares**2 / (1.0 if relative else block.frequencies)).sum())
