"""How much each column, and each set of columns, moves the scores of a rule on a basis."""

from dataclasses import replace
from math import prod

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.products import Factor
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Block


def with_factor_means(basis: Basis, sample: Block) -> Basis:
    def with_mean(factor: Factor) -> Factor:
        heights = basis.heights_of(factor, sample.features)
        return replace(factor, mean=float(np.average(heights, weights=sample.row_weights)))

    return replace(basis, products=tuple(tuple(map(with_mean, each)) for each in basis.products))


def spreads_of(basis: Basis, slopes: Array, sample: Block) -> Array:
    """The standard deviation of each term's part of the log odds, from the K x m slopes.

    With more than two classes, it is the root mean square over their pairs.
    """
    slopes = slopes - slopes.mean(axis=0)
    derived = basis(sample.features)
    weights = sample.row_weights / sample.row_weights.sum()
    curves = [places for _, places in basis.parts()]
    variances = []
    for columns, parts in basis.terms.items():
        places = curves[columns[0]] if len(columns) == 1 else slice(0)
        effects = derived[:, places] @ slopes[:, places].T
        for place, part in parts:
            centred = [basis.heights_of(each, sample.features) - each.mean for each in part.factors]
            effects += np.outer(prod(centred), part.scale * slopes[:, place])
        variances.append((weights @ (effects - weights @ effects) ** 2).sum())
    return np.sqrt(2 * np.array(variances) / (len(slopes) - 1))
