"""LDA with a ridge on many derived features, such as a row's kernel values.

The discriminants b maximise b'S_b b / b'(S_w + ridge P) b, where P is a penalty matrix (Hastie,
Buja and Tibshirani, 1995).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, pairwise_squared_distances
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.downdate import linear_scores_without
from ldaspark.core.solve.rare_levels import shares_by_chance, with_level_ridge
from ldaspark.core.solve.whitening import DEPENDENT, MatrixWhitener
from ldaspark.core.variables import Variable, shrunken_ones

_LEAST_ON_LEVELS = 0.03  # of the ridge


@dataclass(frozen=True, eq=False)
class Penalty:
    basis: Array | None  # m x r axes on which P is the identity; None if P is that itself
    values: Array  # r eigenvalues of P
    size: float  # the mean of its diagonal, which is the unit of a ridge

    @classmethod
    def of(cls, matrix: Array) -> "Penalty":
        values, vectors = np.linalg.eigh(matrix)  # unlike SciPy's, it lets other threads run
        spanned = values > DEPENDENT * values[-1]
        basis = vectors[:, spanned] / np.sqrt(values[spanned])
        return cls(basis, values[spanned], np.diagonal(matrix).mean())

    @classmethod
    def on_levels(cls, variables: Sequence[Variable], size: int) -> "Penalty":
        """The identity, but for a category the spread of its effects about their mean.

        So it does not matter which level is the first.
        """
        categories = [list(each.indicators) for each in variables if each.levels]
        if not categories:
            return cls(None, np.ones(size), 1.0)
        basis = np.eye(size)
        values = np.ones(size)
        for places in categories:
            # I - 11' / L has the eigenvalue 1 / L along the ones, and 1 on all contrasts.
            levels = len(places) + 1
            basis[np.ix_(places, places)] = linalg.helmert(len(places), full=True).T
            basis[:, places[0]] *= np.sqrt(levels)
            values[places[0]] = 1 / levels
        return cls(basis, values, 1.0)

    def lighter_on(self, variables: Sequence[Variable], moments: Moments) -> "Penalty":
        """On flags and categories as far as they tell, since their evidence bounds them already.

        Otherwise a ridge that stills many curves would also still a level with hundreds of rows.
        """
        if not variables:
            return self
        shares = np.ones(len(self.values))
        for variable, share in zip(variables, shares_by_chance(variables, moments), strict=True):
            shares[variable.dummies] = max(share, _LEAST_ON_LEVELS)
        basis = np.eye(len(shares)) if self.basis is None else self.basis
        return replace(self, basis=basis / np.sqrt(shares), values=self.values * shares)

    def on_axes(self, rows: Array) -> Array:
        return rows if self.basis is None else rows @ self.basis


class RidgePath:
    """The whitener of S_w + ridge P for any ridge.

    On one set of axes P is the identity and S_w is diagonal, so a ridge only rescales those axes.
    """

    def __init__(
        self, penalty: Penalty, moments: Moments, variables: Sequence[Variable] = ()
    ) -> None:
        penalty = penalty.lighter_on(shrunken_ones(variables), moments)
        scatter = with_level_ridge(moments, variables).scatter
        scatter = penalty.on_axes(penalty.on_axes(scatter).T)
        # This outweighs the rounding in the scatter, however many rows there are.
        jitter = 1e-15 * np.trace(moments.scatter) / penalty.values
        spectrum, rotation = np.linalg.eigh(scatter + np.diag(jitter))

        self.moments = moments
        self._axes = rotation if penalty.basis is None else penalty.basis @ rotation
        self._spectrum = np.maximum(spectrum, 0)
        self._ridge_unit = penalty.size * moments.unit
        self._means = self.points(moments.means)

    def whitener(self, ridge: float) -> MatrixWhitener:
        return MatrixWhitener(self._axes * self._scales(ridge))

    def points(self, derived: Array) -> Array:
        """Rows of derived features, on the axes."""
        return (derived - self.moments.center) @ self._axes

    def distances(self, points: Array, ridge: float) -> Array:
        """n x K squared ones, to the class means."""
        scales = self._scales(ridge)
        return pairwise_squared_distances(points * scales, self._means * scales)

    def scores_without(self, points: Array, truth: Array, left_out: Array, ridge: float) -> Array:
        """n x K log likelihoods, each row's from the fit without its weight `left_out`."""
        present, codes = np.unique(truth, return_inverse=True)
        distances = self.distances(points, ridge)
        mean_distances = self.distances(self._means[present], ridge)[codes]
        scores, _ = linear_scores_without(distances, mean_distances, truth, self.moments, left_out)
        return scores

    def _scales(self, ridge: float) -> Array:
        dof = max(self.moments.dof, self.moments.unit)  # a fold may leave one row a class
        return np.sqrt(dof / (self._spectrum + ridge * self._ridge_unit))
