"""Adding products to a logistic fit, a few in each round, by the loss that they promise to save."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, dense_columns, log_softmax
from ldaspark.core.bases.products import Product
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Block, BlockData
from ldaspark.core.sampling.keys import in_name_order
from ldaspark.core.solve.curvature import SlopePenalty
from ldaspark.core.solve.rare_levels import PRIOR_PRECISION, LevelRidge
from ldaspark.core.solve.refinement import Design, Problem, refine
from ldaspark.core.validation.product_screen import Screen
from ldaspark.core.variables import select_variables

MOST_CLASSES = 4  # whose residuals guide a round: those that are least sure
_MOST_COLUMNS = 60  # that may be factors
_RIDGE = 1.0
_SCREENED = 40  # pairs in a round, each of which is tried with its factors rising and falling
_SCREENED_STEPS = 15
_TOLERANCE = 0.1
_MOST_PASSES = 12


class Search:
    """A logistic fit on some rows, and the products that it has taken so far."""

    def __init__(self, basis: Basis, narrow: Array, rows: Block) -> None:
        """It uses the `narrow` features of the basis."""
        self.products: list[Product] = []
        self._scores: list[float] = []  # of each, when it was taken
        self._basis = basis
        self._narrow = narrow
        self._rows = rows
        self._derived = dense_columns(basis(rows.features), narrow)
        self._counts = np.bincount(rows.codes, rows.row_weights, len(rows.classes)) + 1e-3
        self._rule = np.zeros((1 + len(narrow), len(rows.classes)))
        self._rule[0] = np.log(self._counts)
        self._refit()
        variables = [curve.variable for curve in basis.curves]
        self._screen = Screen.of(rows, variables, self._strongest_columns())

    def grow_to(self, count: int, least_score: float) -> None:
        """One round."""
        if count <= len(self.products) or not self._screen.factors:
            return
        residuals, doubts = self._residuals_and_doubts()
        # Two classes count as one.
        classes = np.argsort(-doubts.sum(axis=1))[: 1 if len(doubts) == 2 else MOST_CLASSES]
        candidates = self._candidates(residuals[classes], doubts[classes])
        values = self._values_of(candidates, self._rows)
        by_class = [self._along(values, code, residuals[code], doubts[code]) for code in classes]
        gradients, curvatures = map(np.array, zip(*by_class, strict=True))
        scores = _forward_selection(gradients, curvatures, count - len(self.products), least_score)
        if scores:
            self.products += [candidates[each] for each in scores]
            self._scores += scores.values()
            self._derived = np.hstack([self._derived, values[:, list(scores)]])
            self._rule = np.pad(self._rule, [(0, len(scores)), (0, 0)])
            self._refit()

    def products_given(self, count: int, least_score: float) -> list[Product]:
        """The first so many, and any later ones that had this score."""
        scored = enumerate(zip(self.products, self._scores, strict=True))
        return [each for place, (each, score) in scored if place < count or score >= least_score]

    def loss_on(self, rows: Block) -> float:
        """The rows' weights give the classes' shares."""
        additive = dense_columns(self._basis(rows.features), self._narrow)
        derived = np.hstack([additive, self._values_of(self.products, rows)])
        shares = np.bincount(rows.codes, rows.row_weights, len(self._counts)) + 1e-12
        logs = log_softmax(derived @ self._rule[1:] + self._rule[0] + np.log(shares / self._counts))
        return float(-rows.row_weights @ logs[np.arange(len(rows)), rows.codes])

    def _strongest_columns(self) -> list[int]:
        """By their curves' rises, and then in an order that the table's own has no part in."""
        rises = np.zeros(self._basis.size)
        rises[self._narrow] = np.abs(self._rule[1:]).sum(axis=1) * self._derived.std(axis=0)
        strengths = np.array([rises[part].sum() for _, part in self._basis.parts()], np.float32)
        by_name = in_name_order([curve.variable.name for curve in self._basis.curves])
        strongest = np.argsort(-strengths[by_name], kind="stable")[:_MOST_COLUMNS]
        return by_name[np.sort(strongest)].tolist()

    def _refit(self) -> None:
        every = np.arange(self._derived.shape[1])
        variables = select_variables(self._basis.variables, self._narrow.tolist())
        center = self._rows.row_weights @ self._derived / self._rows.row_weights.sum()
        levels = LevelRidge.even(variables, center, PRIOR_PRECISION)
        self._penalty = SlopePenalty.beside(levels, np.full(len(every), _RIDGE))
        design = Design(self._rows.classes, np.asarray, len(every), every, self._counts)
        data = BlockData(replace(self._rows, features=self._derived), [""] * len(every))
        problem = Problem(self._rule, self._penalty, every)
        (descent,) = refine(data, design, [problem], _TOLERANCE, _MOST_PASSES)
        self._rule = descent.result

    def _residuals_and_doubts(self) -> tuple[Array, Array]:
        """Weighted, and with a row for each class."""
        rows = self._rows
        probabilities = np.exp(log_softmax(self._derived @ self._rule[1:] + self._rule[0])).T
        is_own = rows.codes == np.arange(len(probabilities))[:, None]
        residuals = (is_own - probabilities) * rows.row_weights
        doubts = (probabilities * (1 - probabilities) + 1e-6) * rows.row_weights
        return residuals, doubts

    def _candidates(self, residuals: Array, doubts: Array) -> list[Product]:
        """Steps in one column, pairs, and the pairs in use with a third factor."""
        screen = self._screen
        ones = np.ones((len(self._rows), 1))
        steps = screen.best([()], ones, residuals, doubts, _SCREENED_STEPS)
        candidates = [step for step in steps if step[0].level is None]  # a level has its own
        factors = [*screen.parents, *(factor for each in self.products for factor in each)]
        pairs = [each for each in self.products if len(each) == 2]
        parents = list(dict.fromkeys([*((factor,) for factor in factors), *pairs]))
        values = np.ascontiguousarray(self._values_of(parents, self._rows))
        for *parent, last in screen.best(parents, values, residuals, doubts, _SCREENED):
            for first in [parent, [parent[0].complement]] if len(parent) == 1 else [parent]:
                candidates += [(*first, last), (*first, last.complement)]
        taken = set(map(frozenset, self.products))
        distinct = {frozenset(each): each for each in candidates}
        return [each for factors, each in distinct.items() if factors not in taken]

    def _along(
        self, candidates: Array, code: int, residuals: Array, doubts: Array
    ) -> tuple[Array, Array]:
        """A class's gradient and curvature along the candidates, once the features have adapted."""
        rows = np.hstack([np.ones((len(candidates), 1)), self._derived, candidates])
        gradient = residuals @ rows
        rows *= np.sqrt(doubts)[:, None]
        products = rows.T @ rows
        size = self._derived.shape[1] + 1
        gradient[1:size] -= self._penalty.times(self._rule[1:])[:, code]
        # The slope of one class against the others bears half the penalty.
        products[1:size, 1:size] += self._penalty.block(np.arange(size - 1)) / 2
        products[size:, size:] += np.eye(candidates.shape[1]) * _RIDGE / 2
        factor = linalg.cholesky(products[:size, :size], lower=True)
        explained = linalg.solve_triangular(factor, products[:size, size:], lower=True)
        unfitted = linalg.solve_triangular(factor, gradient[:size], lower=True)
        curvature = products[size:, size:] - explained.T @ explained
        return gradient[size:] - unfitted @ explained, curvature

    def _values_of(self, products: Sequence[Product], rows: Block) -> Array:
        out = np.empty((len(products), len(rows)))
        return self._basis.put_products(products, rows.features, out).T


def _forward_selection(
    gradients: Array, curvatures: Array, most: int, least_score: float
) -> dict[int, float]:
    """The candidates with the largest score statistics, each given those before it."""
    taken: dict[int, float] = {}
    while len(taken) < min(most, gradients.shape[1]):
        scores = (gradients**2 / np.maximum(np.diagonal(curvatures, 0, 1, 2), 1e-9)).sum(axis=0)
        scores[list(taken)] = 0
        best = int(scores.astype(np.float32).argmax())  # so that the last digits break no tie
        if scores[best] < least_score:
            break
        taken[best] = float(scores[best])
        shares = curvatures[:, best] / curvatures[:, best, best, None]
        gradients = gradients - shares * gradients[:, best, None]
        curvatures = curvatures - shares[:, :, None] * curvatures[:, None, best]
    return taken
