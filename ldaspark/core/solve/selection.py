"""Stepwise selection of features by Wilks' lambda, from the moments alone.

Wilks' lambda of a set of features is det S_w / det S_t, where S_t = S_w + S_b. A feature's partial
lambda is the factor by which it lowers that, given q others in the model, and its partial F is
(1 / partial - 1) (N - K - q) / (K - 1). See Jennrich, "Stepwise discriminant analysis" (1977).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.whitening import DEPENDENT, FLOOR
from ldaspark.errors import InputError


@dataclass(frozen=True)
class SelectionStep:
    action: str  # "enter" or "remove"
    feature: str
    wilks: float  # of the features in the model after this step
    f: float  # the partial F of this feature, given the others
    p: float


def select_features(
    moments: Moments, names: Sequence[str], direction: str, level: float, most: int | None
) -> tuple[tuple[int, ...], tuple[SelectionStep, ...]]:
    """The chosen features in table order, and the steps that led to them.

    A feature enters while its partial F test has p <= `level`, and leaves while p > `level`.
    At least one feature stays, and at most `most`.
    """
    tested = moments.pooled().for_tests()
    most = most or moments.width
    if not moments.is_determined:
        spanned = max(int(moments.distinct_rows) - len(moments.classes), 1)
        most = min(most, spanned)

    search = _Search(tested, names)
    if direction == "backward":
        if moments.varying.sum() > tested.dof or not moments.is_determined:
            raise InputError(
                f"Backward selection starts from all {moments.width:,} features, which "
                f"{moments.distinct_rows:,.0f} rows cannot determine.",
                "Use selection='forward'.",
            )
        search.backward(level, most)
    else:
        search.forward(level, most, may_remove=direction == "stepwise")
    return tuple(np.flatnonzero(search.in_model).tolist()), tuple(search.steps)


class _Search:
    """S_w and S_t, under the sweep operator on the features in the model.

    Outside the model their diagonals hold what the model leaves unexplained of each feature;
    inside, minus the reciprocal of what the other features leave. So their ratio gives every
    partial lambda at once.
    """

    def __init__(self, moments: Moments, names: Sequence[str]) -> None:
        scale = np.where(moments.varying, moments.total_deviation, np.inf)
        scale *= np.sqrt(moments.total_dof)
        self._within = moments.within / scale / scale[:, None]
        self._total = self._within + moments.between / scale / scale[:, None]
        self._names = names
        self._within_dof = moments.dof
        self._between_dof = len(moments.classes) - 1
        self._wilks = 1.0
        self.in_model = np.zeros(moments.width, dtype=bool)
        self.steps: list[SelectionStep] = []

    def forward(self, level: float, most: int, may_remove: bool) -> None:
        visited = set()
        while self._size < most:
            if not self._enter_best(level if self._size else 1.0):  # the first always enters
                return
            while may_remove and self._remove_worst(level):
                pass
            model = self.in_model.tobytes()
            if model in visited:  # the steps go round in a circle
                return
            visited.add(model)

    def backward(self, level: float, most: int) -> None:
        for feature in range(len(self.in_model)):
            if self._candidates()[feature]:
                self._sweep(feature)
        while self._size > most and self._remove_worst(-1.0):  # whatever its p
            pass
        while self._remove_worst(level):
            pass

    @property
    def _size(self) -> int:
        return int(self.in_model.sum())

    def _candidates(self) -> Array:
        """Which features could enter: those that the model does not already determine."""
        is_independent = np.diagonal(self._total) > DEPENDENT
        return ~self.in_model & is_independent & (self._within_dof > self._size)

    def _enter_best(self, level: float) -> bool:
        """Whether a feature entered."""
        features = np.flatnonzero(self._candidates())
        if not len(features):
            return False
        within = np.diagonal(self._within)[features]
        total = np.diagonal(self._total)[features]
        lambdas = np.maximum(within / total, FLOOR)
        best = lambdas.round(12).argmin()  # rounded, so that the first of two copies wins
        f, p = self._partial_f_test(lambdas[best], self._size)
        enters = p <= level
        if enters:
            self._take_step("enter", features[best], f, p)
        return enters

    def _remove_worst(self, level: float) -> bool:
        """Whether a feature left."""
        features = np.flatnonzero(self.in_model)
        lambdas = np.diagonal(self._total)[features] / np.diagonal(self._within)[features]
        f, p = self._partial_f_test(lambdas.max(), self._size - 1)
        leaves = self._size > 1 and p > level
        if leaves:
            self._take_step("remove", features[lambdas.argmax()], f, p)
        return leaves

    def _partial_f_test(self, partial_lambda: float, others: int) -> tuple[float, float]:
        dof = self._within_dof - others
        f = max(1 / partial_lambda - 1, 0.0) * dof / self._between_dof
        return float(f), float(special.fdtrc(self._between_dof, dof, f))

    def _take_step(self, action: str, feature: int, f: float, p: float) -> None:
        self._sweep(feature)
        self.steps.append(SelectionStep(action, self._names[feature], float(self._wilks), f, p))

    def _sweep(self, feature: int) -> None:
        """Move a feature into the model, or out of it."""
        cell = (feature, feature)
        is_leaving = self.in_model[feature]
        if not is_leaving:
            self._within[cell] = max(self._within[cell], FLOOR * self._total[cell])
        self._wilks *= self._within[cell] / self._total[cell]
        for matrix in (self._within, self._total):
            pivot = matrix[cell]
            column = matrix[:, feature].copy()
            matrix -= np.outer(column, column / pivot)
            column /= -pivot if is_leaving else pivot
            matrix[feature] = column
            matrix[:, feature] = column
            matrix[cell] = -1 / pivot
        self.in_model[feature] = not is_leaving
