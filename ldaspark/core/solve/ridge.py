"""LDA with a ridge on many derived features, such as a row's kernel values.

The discriminants b maximise b'S_b b / b'(S_w + ridge P) b, where P is a penalty matrix (Hastie,
Buja and Tibshirani, 1995).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, pairwise_squared_distances
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.downdate import linear_scores_without
from ldaspark.core.solve.rare_levels import with_level_ridge
from ldaspark.core.solve.whitening import DEPENDENT, MatrixWhitener
from ldaspark.core.variables import Variable

# The share of the ridge on levels that have one by their evidence too. With all of it, a ridge that
# stills many curves would also still a level that has hundreds of rows.
_ON_SHRUNKEN = 0.03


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
        categories = [each for each in variables if each.levels or each.shrunken]
        if not categories:
            return cls(None, np.ones(size), 1.0)
        basis = np.eye(size)
        values = np.ones(size)
        for category in categories:
            places = category.dummies
            if category.levels:
                # I - 11' / L has the eigenvalue 1 / L along the ones, and 1 on all contrasts.
                basis[np.ix_(places, places)] = linalg.helmert(len(places), full=True).T
                values[places[0]] = 1 / (len(places) + 1)
            if category.shrunken:
                values[places] *= _ON_SHRUNKEN
        basis /= np.sqrt(values)
        return cls(basis, values, 1.0)

    def on_axes(self, rows: Array) -> Array:
        return rows if self.basis is None else rows @ self.basis


class RidgePath:
    """The whitener of S_w + ridge P for any ridge.

    On one set of axes P is the identity and S_w is diagonal, so a ridge only rescales those axes.
    """

    def __init__(
        self, penalty: Penalty, moments: Moments, variables: Sequence[Variable] = ()
    ) -> None:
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
