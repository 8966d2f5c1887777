"""A piecewise-linear basis for each number, beside the indicators and flags as they are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from ldaspark.core.arrays import Array, Matrix, dense_columns
from ldaspark.core.bases.normal_scores import present_values
from ldaspark.core.bases.products import Factor, Part, Product, parts_of
from ldaspark.core.data import Block
from ldaspark.core.solve.ridge import Penalty
from ldaspark.core.variables import Variable

_TAIL = 0.2  # of the first and the last piece, which gets a knot of its own
# A value that has an effect of its own has so many rows, and so many times the weight of those
# around it or their gaps.
_LEAST_CODE_ROWS = 10
_CODE_RATIO = 8
_AROUND = 11


@dataclass(frozen=True, eq=False)
class Curve:
    """A variable's part of the basis: a linear spline between each two knots, then its dummies.

    A spline rises from 0 to 1, and is flat beyond. The dummies are a flag, or the indicators.
    """

    variable: Variable
    knots: Array  # ascending; none for a category

    @property
    def splines(self) -> int:
        return len(self.knots[1:])

    @property
    def size(self) -> int:
        return self.splines + len(self.variable.dummies)

    def splines_at(self, values: Array) -> Array:
        """splines x n"""
        heights = values - self.knots[:-1, None]
        heights /= np.diff(self.knots)[:, None]
        return np.clip(heights, 0, 1, out=heights)


@dataclass(frozen=True, eq=False)
class Basis:
    curves: tuple[Curve, ...]
    products: tuple[Product, ...] = ()  # their features follow those of the curves

    @classmethod
    def of(cls, sample: Block, variables: Sequence[Variable], pieces: int) -> "Basis":
        """The sample's weights count observations."""
        return cls(tuple(Curve(each, _knots_of(sample, each, pieces)) for each in variables))

    @cached_property
    def size(self) -> int:
        return self.additive_size + len(self.products)

    @cached_property
    def additive_size(self) -> int:
        return sum(curve.size for curve in self.curves)

    @property
    def terms(self) -> dict[tuple[int, ...], list[tuple[int, Part]]]:
        """Each column, and then each set that act together, with its parts of the products.

        A part comes with its product's place among the derived features.
        """
        terms: dict[tuple[int, ...], list[tuple[int, Part]]] = {}
        terms.update({(column,): [] for column in range(len(self.curves))})
        for place, product in enumerate(self.products, self.additive_size):
            for part in parts_of(product):
                terms.setdefault(part.columns, []).append((place, part))
        return terms

    def heights_of(self, factor: Factor, features: Matrix) -> Array:
        return factor(features, self.curves[factor.column].variable)

    def parts(self) -> Iterator[tuple[Curve, slice]]:
        """Each curve, with its place among the derived features."""
        start = 0
        for curve in self.curves:
            yield curve, slice(start, start + curve.size)
            start += curve.size

    @cached_property
    def variables(self) -> list[Variable]:
        """The flags and the categories, by their places among the derived features."""
        variables = []
        for curve, part in self.parts():
            if curve.variable.dummies:
                places = tuple(range(part.start + curve.splines, part.stop))
                variables.append(replace(curve.variable, number=None, flag=None, indicators=places))
        return variables

    def penalty(self) -> Penalty:
        """On the squares of the splines' rises, and of the products' slopes."""
        return Penalty.on_levels(self.variables, self.size)

    def __call__(self, features: Matrix) -> Matrix:
        """Sparse rows stay so."""
        if sparse.issparse(features):
            return self._of_sparse(sparse.csc_array(features))
        features = np.asfortranarray(features)
        derived = np.empty((self.size, len(features)))
        for curve, part in self.parts():
            own = derived[part]
            if curve.splines:
                own[: curve.splines] = curve.splines_at(features[:, curve.variable.number])
            own[curve.splines :] = features.T[curve.variable.dummies]
        self.put_products(self.products, features, derived[self.additive_size :])
        return derived.T

    def put_products(self, products: Sequence[Product], features: Matrix, out: Array) -> Array:
        """`out` has a row for each product."""
        values: dict[Factor, Array] = {}
        for product, row in zip(products, out, strict=True):
            for factor in set(product) - values.keys():
                values[factor] = self.heights_of(factor, features)
            row[:] = values[product[0]]
            for factor in product[1:]:
                row *= values[factor]
        return out

    def _of_sparse(self, features: Matrix) -> Matrix:
        parts = []
        for curve in self.curves:
            if curve.variable.number is not None:
                numbers = dense_columns(features, [curve.variable.number])[:, 0]
                parts.append(sparse.csc_array(curve.splines_at(numbers).T))
            parts.append(features[:, np.array(curve.variable.dummies, np.intp)])
        products = np.empty((len(self.products), features.shape[0]))
        parts.append(sparse.csc_array(self.put_products(self.products, features, products).T))
        return sparse.csr_array(sparse.hstack(parts, "csc"))


def _knots_of(sample: Block, variable: Variable, pieces: int) -> Array:
    """Values at even shares of the rows, and at the ends.

    No value counts for more than one piece, so a common one such as 0 leaves knots for the rest.
    """
    if variable.number is None:
        return np.zeros(0)
    values, weights = present_values(sample, variable)
    if len(values) <= pieces + 1:
        return values
    if not pieces:
        return values[[0, -1]]
    codes = _codes_among(values, weights, pieces)
    beside_codes = values[np.clip(np.r_[codes - 1, codes, codes + 1], 0, len(values) - 1)]
    lightest = np.sort(weights)
    heavy = np.arange(pieces)
    most = (np.cumsum(lightest)[::-1][heavy] / (pieces - heavy)).min()
    weights = np.minimum(weights, most)
    shares = (np.cumsum(weights) - weights / 2) / weights.sum()
    wanted = np.r_[0, _TAIL, 1:pieces, pieces - _TAIL, pieces] / pieces
    gaps = np.abs(shares - wanted[:, None]).round(9)
    # Midway between two values that are equally near, as a median lies.
    lower = values[gaps.argmin(axis=1)]
    upper = values[::-1][gaps[:, ::-1].argmin(axis=1)]
    return np.union1d(lower + (upper - lower) / 2, beside_codes)


def _codes_among(values: Array, weights: Array, most: int) -> Array:
    """The positions of common values that stand out, as -9999 does for "not asked"."""
    usual_weights = ndimage.median_filter(weights, _AROUND, mode="mirror")
    gaps = np.diff(values)
    nearest = np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps])
    stands_out = (weights >= _CODE_RATIO * usual_weights) | (
        nearest >= _CODE_RATIO * np.median(gaps)
    )
    codes = np.flatnonzero(stands_out & (weights.round(6) >= _LEAST_CODE_ROWS))
    return codes[np.argsort(-weights[codes].round(6), kind="stable")[:most]]
