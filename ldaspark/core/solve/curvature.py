"""The scatter of rows that count by how unsure a rule is of them. It preconditions the refinement.

With such a scatter for each pair of classes, it is the Hessian of the log loss. Where those would
be too many, one scatter times a K x K matrix stands for them. It is then taken about each class's
own mean, since the rows that may be of a class lie near it. Only a sample gives the products of
features, as in sub-sampled Newton methods (Roosta-Khorasani and Mahoney, 2019).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from ldaspark.core.arrays import Array, Matrix, take_rows
from ldaspark.core.solve.rare_levels import LevelRidge
from ldaspark.core.solve.whitening import cholesky_whitener

_MOST_UNKNOWNS = 1200  # in a whole Hessian
_LEAST_DOUBT = 1e-5  # of a row, so that a rule which is sure of all still has a curvature
_CLASS_STEP = 4.0  # directions among the classes share a factorisation within this ratio
_JITTER = 1e-10  # of the diagonal, which outweighs its rounding


@dataclass(frozen=True, eq=False)
class SlopePenalty:
    """Half of b'Pb for each class's slopes b."""

    ridges: Array  # m, on the diagonal of P
    levels: LevelRidge

    @classmethod
    def beside(cls, levels: LevelRidge, ridges: Array) -> "SlopePenalty":
        """The `ridges` are for the features that are no levels."""
        return cls(np.where(np.isin(np.arange(len(ridges)), levels.features), 0, ridges), levels)

    def block(self, features: Array) -> Array:
        return self.levels.block(features) + np.diag(self.ridges[features])

    def times(self, slopes: Array) -> Array:
        return self.ridges[:, None] * slopes + self.levels.times(slopes)


@dataclass(frozen=True, eq=False)
class Curvature:
    """Weighted sums. ``a + b`` is of the rows of both."""

    weight: float
    squares: Array  # m
    sample_weight: float
    sample_classes: Array  # K x K
    sample_products: Array  # B x n x B x n, of a one and the narrow features. B is K - 1 or 1
    sample_sums: Array  # n x K, of those, by the doubt about each class

    @classmethod
    def of(
        cls, features: Matrix, probabilities: Array, weights: Array, sampled: Array, narrow: Array
    ) -> "Curvature":
        classes = probabilities.shape[1]
        probabilities = (1 - _LEAST_DOUBT) * probabilities + _LEAST_DOUBT / classes
        doubts = weights * (1 - (probabilities**2).sum(axis=1))
        rows = take_rows(features, sampled)
        rows = rows if len(narrow) == rows.shape[1] else rows[:, narrow]
        rows = rows.toarray() if sparse.issparse(rows) else rows
        rows = np.hstack([np.ones((len(rows), 1)), rows])
        chances = probabilities[sampled]
        weighted = chances * weights[sampled, None]
        if is_whole(classes, len(narrow)):
            products = _by_pairs(rows, chances, weights[sampled])
        else:
            products = _scatter(rows, doubts[sampled])[None, :, None]
        return cls(
            weight=float(doubts.sum()),
            squares=doubts @ (features * features),
            sample_weight=float(doubts[sampled].sum()),
            sample_classes=np.diag(weighted.sum(axis=0)) - weighted.T @ chances,
            sample_products=products,
            sample_sums=rows.T @ (weighted * (1 - chances)),
        )

    def __add__(self, other: "Curvature") -> "Curvature":
        return Curvature(**{name: value + vars(other)[name] for name, value in vars(self).items()})


def is_whole(classes: int, narrow: int) -> bool:
    """Whether each pair of classes gets its own scatter."""
    return 2 < classes <= 12 and (classes - 1) * narrow <= _MOST_UNKNOWNS


class Preconditioner:
    """Solves with a curvature and a penalty, for the intercepts and some features."""

    def __init__(
        self, curvature: Curvature, narrow: Array, used: Array, penalty: SlopePenalty
    ) -> None:
        self._axes = linalg.helmert(len(curvature.sample_classes)).T
        of_classes = self._axes.T @ curvature.sample_classes @ self._axes
        of_classes /= curvature.sample_weight or 1.0
        of_classes += np.eye(len(of_classes)) * _LEAST_DOUBT / len(of_classes)
        blocks = len(curvature.sample_products)
        if blocks == 1:
            values, rotation = np.linalg.eigh(of_classes)
            self._axes = self._axes @ rotation
            values = values[-1] * _CLASS_STEP ** np.round(
                np.log(values / values[-1]) / np.log(_CLASS_STEP)
            )
        else:
            values = np.diagonal(of_classes)

        on_diagonal = penalty.ridges + penalty.levels.diagonal
        diagonals = np.outer(curvature.squares, values) + on_diagonal[:, None]
        is_used = np.isin(np.arange(len(diagonals)), used)[:, None] & (diagonals > 0)
        self._inverses = np.divide(1, diagonals, out=0 * diagonals, where=is_used)

        is_kept = is_used[narrow, 0]
        narrow = narrow[is_kept]
        self._rows = np.r_[0, narrow + 1]
        hessian = _from_sample(curvature, np.r_[True, is_kept], narrow, values)
        self._means = np.zeros((len(self._rows), len(self._axes)))
        if blocks == 1 and curvature.sample_weight:
            sums = curvature.sample_sums[np.r_[True, is_kept]]
            self._means[1:] = sums[1:] / sums[0]
            class_weights = sums[0] * curvature.weight / curvature.sample_weight
            hessian = _about_means(hessian, self._means, class_weights)
        penalties = np.kron(np.eye(blocks), np.pad(penalty.block(narrow), (1, 0)))
        self._inverse_roots = [
            (
                values == value if blocks == 1 else values > 0,
                cholesky_whitener(value * hessian + penalties),
            )
            for value in (np.unique(values) if blocks == 1 else [1.0])
        ]

    def __call__(self, gradient: Array) -> Array:
        """Of the intercepts and then the slopes, as (1 + m) x K."""
        centred = gradient.copy()
        centred[self._rows] -= self._means * gradient[0]
        turned = centred @ self._axes
        step = np.vstack([turned[:1], turned[1:] * self._inverses])
        for axes, root in self._inverse_roots:
            cells = np.ix_(self._rows, axes)
            part = turned[cells]
            stacked = part.reshape(len(root), -1, order="F")
            solved = root @ (root.T @ stacked)
            step[cells] = solved.reshape(part.shape, order="F")
        step = step @ self._axes.T
        step[0] -= (self._means * step[self._rows]).sum(axis=0)
        step[0] -= step[0].mean()
        return step


def _about_means(hessian: Array, means: Array, weights: Array) -> Array:
    """For intercepts that are each class's score at its own mean."""
    within = hessian[1:, 1:] - (means[1:] * weights) @ means[1:].T
    return np.asarray(linalg.block_diag(hessian[0, 0], within))


def _from_sample(curvature: Curvature, is_kept: Array, narrow: Array, values: Array) -> Array:
    """What the sample has missed, such as a rare level, gets at least half its own spread."""
    products = curvature.sample_products[:, is_kept][..., is_kept]
    blocks, size, _, _ = products.shape
    hessian = products.reshape(blocks * size, -1) * (
        curvature.weight / (curvature.sample_weight or 1)
    )
    of_all = np.r_[curvature.weight, curvature.squares[narrow]]
    missed = np.maximum(of_all / 2 - np.diagonal(hessian).reshape(blocks, -1).sum(axis=0), 0)
    missed += _JITTER * of_all
    return hessian + np.diag(missed if blocks == 1 else np.kron(values, missed))


def _by_pairs(rows: Array, probabilities: Array, weights: Array) -> Array:
    """The Hessian, on Helmert's contrasts of the classes."""
    classes = probabilities.shape[1]
    axes = linalg.helmert(classes)
    means = probabilities @ axes.T
    products = np.empty((classes - 1, rows.shape[1]) * 2)
    for first, second in combinations_with_replacement(range(classes - 1), 2):
        covariances = (
            probabilities @ (axes[first] * axes[second]) - means[:, first] * means[:, second]
        )
        block = (rows.T * (weights * covariances)) @ rows
        products[first, :, second] = products[second, :, first] = block
    return products


def _scatter(rows: Array, weights: Array) -> Array:
    rows = rows * np.sqrt(weights)[:, None]
    return rows.T @ rows
