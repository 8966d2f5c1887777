"""Products of ramps and indicators, as in MARS (Friedman, 1991)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from ldaspark.core.arrays import Array, Matrix, dense_columns
from ldaspark.core.variables import Variable


@dataclass(frozen=True)
class Factor:
    """It is 0 at `start` and 1 at `end`, straight between them and flat beyond."""

    column: int  # its variable's position
    start: float
    end: float  # below `start` if it falls
    level: int | None = None  # it is of this level's indicator, and not of the number
    mean: float = 0.0  # over the training rows, once a rule is fitted

    @property
    def complement(self) -> "Factor":
        return Factor(self.column, self.end, self.start, self.level)

    def at(self, values: Array) -> Array:
        heights = values - self.start
        heights /= self.end - self.start
        return np.clip(heights, 0, 1, out=heights)

    def __call__(self, features: Matrix, variable: Variable) -> Array:
        if self.level is None:
            assert variable.number is not None
            return self.at(_column(features, variable.number))
        if self.level:
            return self.at(_column(features, variable.dummies[self.level - 1]))
        return self.at(1 - dense_columns(features, variable.dummies).sum(axis=1))


# Of up to three columns. With one alone, it is a step in that column's curve.
Product: TypeAlias = tuple[Factor, ...]


class Part(NamedTuple):
    """`scale` times the product of some factors, each less its mean."""

    factors: Product
    scale: float

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(factor.column for factor in self.factors)


def parts_of(product: Product) -> Iterator[Part]:
    """With the product of the means they add up to it, as in an analysis of variance.

    So what it does through one column alone shows in that column's curve.
    """
    in_order = sorted(product, key=lambda factor: factor.column)
    for size in range(1, len(product) + 1):
        for factors in combinations(in_order, size):
            yield Part(factors, prod(each.mean for each in product if each not in factors))


def _column(features: Matrix, feature: int) -> Array:
    is_dense = isinstance(features, np.ndarray)
    return features[:, feature] if is_dense else dense_columns(features, [feature])[:, 0]
