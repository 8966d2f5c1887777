"""Column sums with no rounding, so that they are the same however the rows are partitioned.

Each round cuts off the values' highest bits, at a place where their sum cannot round (Rump, Ogita
and Oishi, 2008). A few rounds leave nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix

_LARGEST = 1e280  # a fit refuses far smaller values, whose squares overflow


@dataclass(frozen=True, eq=False)
class ExactSums:
    terms: Array  # a few rows, whose columns have the same sums as the matrix's

    @classmethod
    def of(cls, matrix: Matrix) -> "ExactSums":
        """The matrix must be finite."""
        high = matrix.astype(float)
        high_values = high.data if sparse.issparse(high) else high
        rest = np.clip(high_values, -_LARGEST, _LARGEST)
        terms = [np.zeros(matrix.shape[1])]
        while rest.any():
            _, exponent = math.frexp(max(rest.max(), -rest.min()))
            cut = math.ldexp(1, exponent + matrix.shape[0].bit_length() + 1)
            np.add(rest, cut, out=high_values)
            high_values -= cut
            rest -= high_values
            terms.append(high.sum(axis=0))
        return cls(np.array(terms))

    def __add__(self, other: "ExactSums") -> "ExactSums":
        return ExactSums.of(np.vstack([self.terms, other.terms]))

    @property
    def totals(self) -> Array:
        """Each rounded once."""
        return np.array([math.fsum(column) for column in self.terms.T.tolist()])
