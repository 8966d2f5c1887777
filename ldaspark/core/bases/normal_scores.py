"""Normal scores: each number goes through its quantiles to a Gaussian's (van der Waerden, 1952)."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, dense_columns, positions
from ldaspark.core.data import Block, Data, T
from ldaspark.core.variables import Variable

# The map bends at the values nearest to these scores, and is straight between them.
_BENDS = np.linspace(-4, 4, 65)


@dataclass(frozen=True, eq=False)
class NormalScores:
    """Flat beyond the sample's ends. Indicators and flags stay as they are."""

    features: Array  # the positions of the numbers
    values: tuple[Array, ...]  # for each of them, ascending
    scores: tuple[Array, ...]

    @classmethod
    def of(cls, sample: Block, variables: Sequence[Variable]) -> "NormalScores":
        """The sample's weights count observations. Tied values share their mean rank."""
        numbers = [variable for variable in variables if variable.number is not None]
        values = []
        scores = []
        for variable in numbers:
            distinct, weights = present_values(sample, variable)
            exact = special.ndtri((np.cumsum(weights) - weights / 2) / weights.sum())
            exact = exact.round(9)  # so that the weights' last digits choose no bend
            below = np.searchsorted(exact, _BENDS, "right") - 1
            above = np.searchsorted(exact, _BENDS)
            bends = np.unique(np.clip(np.r_[0, below, above, len(exact)], 0, len(exact) - 1))
            values.append(distinct[bends])
            scores.append(exact[bends])
        features = np.array([variable.number for variable in numbers], np.intp)
        return cls(features, tuple(values), tuple(scores))

    def __call__(self, features: Array) -> Array:
        scaled = np.array(features, order="F")
        for feature, values, scores in zip(self.features, self.values, self.scores, strict=True):
            scaled[:, feature] = np.interp(scaled[:, feature], values, scores)
        return scaled

    def select(self, features: Sequence[int] | None) -> "NormalScores":
        """For rows that have only these features, in this order."""
        if features is None:
            return self
        kept = np.flatnonzero(np.isin(self.features, features))
        return NormalScores(
            features=positions(self.features[kept].tolist(), features),
            values=tuple(self.values[index] for index in kept),
            scores=tuple(self.scores[index] for index in kept),
        )


def present_values(sample: Block, variable: Variable) -> tuple[Array, Array]:
    """A number's distinct values, ascending, and their weights. Filled cells do not count."""
    values, *flags = dense_columns(sample.features, variable.features).T
    weights = sample.row_weights
    if flags and not flags[0].all():
        is_present = flags[0] == 0
        values = values[is_present]
        weights = weights[is_present]
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, np.bincount(codes, weights)


@dataclass(frozen=True, eq=False)
class ScaledData:
    """Rows whose numbers are their normal scores, as `Data`."""

    data: Data
    scaling: NormalScores

    @property
    def names(self) -> Sequence[str]:
        return self.data.names

    @property
    def variables(self) -> Sequence[Variable]:
        return self.data.variables

    def aggregate(
        self,
        summarise: Callable[[Iterator[Block]], Any],
        merge: Callable[[T, T], T],
        purpose: str,
        cells: Callable[[int], float],
    ) -> T:
        of_scaled = partial(_summarise_scaled, self.scaling, summarise)
        return self.data.aggregate(of_scaled, merge, purpose, cells)

    def stream(self, purpose: str) -> Iterator[Block]:
        return _scaled(self.scaling, self.data.stream(purpose))

    def cached(self) -> AbstractContextManager[object]:
        return self.data.cached()

    def choose(self, features: Sequence[int]) -> "ScaledData":
        return ScaledData(self.data.choose(features), self.scaling.select(features))

    def sparse(self) -> "ScaledData":
        return self  # a zero's score is no zero


def _summarise_scaled(
    scaling: NormalScores, summarise: Callable[[Iterator[Block]], Any], blocks: Iterator[Block]
) -> Any:
    return summarise(_scaled(scaling, blocks))


def _scaled(scaling: NormalScores, blocks: Iterator[Block]) -> Iterator[Block]:
    return (replace(block, features=scaling(block.features)) for block in blocks)
