"""Which products might lower a rule's loss, from sums of its residuals in each column's bins.

This is the FAST screen of Lou, Caruana, Gehrke and Hooker (2013), with ramps in place of cuts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, dense_columns
from ldaspark.core.bases.products import Factor, Product
from ldaspark.core.data import Block
from ldaspark.core.variables import Variable

_BINS = 48
_WIDTHS = (1, 4, 16, _BINS)  # of ramps, in bins
_MOST_LEVELS = 30  # of a category: the commonest
_MOST_PARENTS = 100  # of all numbers together, though each has one
_PARENTS_A_NUMBER = 7
_LEAST_ROWS = 10  # of a level


@dataclass(frozen=True, eq=False)
class _Binned:
    """A number, or a flag or category."""

    codes: Array  # each row's bin
    factors: list[Factor]
    shapes: Array  # each factor's value in each bin
    parents: list[Factor]  # the few that others are tried with


@dataclass(frozen=True, eq=False)
class Screen:
    parents: list[Factor]
    factors: list[Factor]
    bins: sparse.csc_array  # bins x n indicators
    shapes: sparse.csr_array  # factors x bins
    firsts: Array  # the position of each binned column's first factor

    @classmethod
    def of(cls, rows: Block, variables: Sequence[Variable], order: Sequence[int]) -> "Screen":
        """Of the variables at the positions `order`, in which they break ties."""
        numbers = sum(variables[column].number is not None for column in order)
        parents = int(np.clip(_MOST_PARENTS // max(numbers, 1), 1, _PARENTS_A_NUMBER))
        binned = []
        for column in order:
            variable = variables[column]
            if variable.number is not None:
                binned.append(_of_number(rows, column, variable.number, parents))
            if variable.dummies:
                binned.append(_of_levels(rows, column, variable))
        binned = [each for each in binned if each.factors]
        starts = np.cumsum([0, *(each.shapes.shape[1] for each in binned)])
        cells = np.array(
            [each.codes + start for each, start in zip(binned, starts, strict=False)], np.intp
        )
        row_starts = np.arange(len(rows) + 1) * len(binned)
        bins = sparse.csc_array(
            (np.ones(cells.size), cells.T.ravel(), row_starts), (starts[-1], len(rows))
        )
        shapes = [each.shapes for each in binned]
        return cls(
            parents=[factor for each in binned for factor in each.parents],
            factors=[factor for each in binned for factor in each.factors],
            bins=bins,
            shapes=sparse.csr_array(sparse.block_diag(shapes or [np.zeros((0, 0))])),
            firsts=np.cumsum([0, *(len(each.factors) for each in binned)])[:-1],
        )

    def best(
        self, parents: Sequence[Product], values: Array, residuals: Array, doubts: Array, most: int
    ) -> list[Product]:
        """Parents times a factor each, the most promising first.

        `values` are the n x P parents'. `residuals` and `doubts` have a row for each class.
        """
        scores = sum(self._scores(values, *each) for each in zip(residuals, doubts, strict=True))
        columns = np.array([factor.column for factor in self.factors])
        scores = np.asarray(scores)
        for place, parent in enumerate(parents):
            scores[np.isin(columns, [each.column for each in parent]), place] = 0
        scores = scores.astype(np.float32)  # so that the last digits break no tie
        by_column = np.maximum.reduceat(scores, self.firsts)
        stops = [*self.firsts[1:], len(scores)]
        products = []
        for cell in np.argsort(-by_column, axis=None, kind="stable")[:most].tolist():
            column, place = divmod(cell, len(parents))
            first = self.firsts[column]
            if by_column[column, place] > 0:
                factor = self.factors[first + scores[first : stops[column], place].argmax()]
                products.append((*parents[place], factor))
        return products

    def _scores(self, values: Array, residuals: Array, doubts: Array) -> Array:
        """Factors x parents: the score statistic of their product, once both are centred."""
        means = doubts @ values / doubts.sum()
        means *= means < 1 - 1e-9  # a parent of ones stays
        centred = values - means
        gradients = self.bins @ (centred * residuals[:, None])
        centred *= centred
        centred *= doubts[:, None]
        curvatures = self.bins @ centred
        levels = (self.shapes @ (self.bins @ doubts) / doubts.sum())[:, None]
        total_gradients = residuals @ values - means * residuals.sum()
        gradient = self.shapes @ gradients - levels * total_gradients
        curvature = (self.shapes * self.shapes) @ curvatures
        curvature -= 2 * levels * (self.shapes @ curvatures)
        return gradient**2 / (curvature + levels**2 * centred.sum(axis=0) + 1)


def _of_number(rows: Block, column: int, feature: int, parents: int) -> _Binned:
    values = dense_columns(rows.features, [feature])[:, 0]
    distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    counts = np.minimum(counts, len(values) / _BINS)  # so a common value leaves bins for the rest
    shares = (np.cumsum(counts) - counts / 2) / counts.sum()
    _, firsts, bin_of = np.unique(
        (shares * _BINS).astype(int), return_index=True, return_inverse=True
    )
    if len(distinct) <= _BINS:
        firsts = bin_of = np.arange(len(distinct))
    codes = bin_of[codes]
    # A ramp runs between the middle values of two bins.
    middles = distinct[(firsts + np.r_[firsts[1:], len(distinct)] - 1) // 2]
    last = len(middles) - 1
    spans = {
        (max(end - width, 0), min(end, last))
        for width in _WIDTHS
        for end in range(1, last + width, -(-width // 16))
    }
    factors = [
        Factor(column, float(middles[low]), float(middles[high]))
        for low, high in sorted(spans)
        if low < high
    ]
    shapes = np.array([factor.at(middles) for factor in factors]).reshape(-1, len(middles))
    cuts = np.unique(np.linspace(0, last, parents + 2).round().astype(int))
    ends = zip(cuts[:-2], cuts[2:], strict=True) if len(cuts) > 2 else [(0, last)]
    own = [
        Factor(column, float(middles[low]), float(middles[high]))
        for low, high in ends
        if low < high
    ]
    return _Binned(codes, factors, shapes, own)


def _of_levels(rows: Block, column: int, variable: Variable) -> _Binned:
    dummies = rows.features[:, np.array(variable.dummies)]
    codes = (dummies @ np.arange(1, dummies.shape[1] + 1)).round().astype(np.intp)
    counts = np.bincount(codes, minlength=dummies.shape[1] + 1)
    # Of equally common levels, that of the earlier row comes first, whatever their names.
    first_rows = np.full(len(counts), len(codes))
    np.minimum.at(first_rows, codes, np.arange(len(codes)))
    levels = np.lexsort((first_rows, -counts))[: 1 if len(counts) == 2 else _MOST_LEVELS]
    levels = levels[(counts[levels] >= _LEAST_ROWS) & (counts[levels] <= len(codes) - _LEAST_ROWS)]
    factors = [Factor(column, 0.0, 1.0, level) for level in levels.tolist()]
    bins = np.full(len(counts), len(levels))
    bins[levels] = np.arange(len(levels))
    return _Binned(
        bins[codes], factors, np.eye(len(levels), len(levels) + 1), factors[:_PARENTS_A_NUMBER]
    )
