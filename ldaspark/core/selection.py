"""Choosing features by Wilks' lambda, from the moments alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.data import Array
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import DEPENDENT, FLOOR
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
    tested, most = moments.pooled().for_tests(), most or moments.width
    search = _Search(tested, names)
    if not moments.is_determined:
        most = min(most, max(int(moments.different_rows) - len(moments.classes), 1))
    if direction == "backward":
        if moments.varying.sum() > tested.dof or not moments.is_determined:
            raise InputError(
                f"Backward selection starts from all {moments.width:,} features, which "
                f"{moments.different_rows:,.0f} rows cannot determine. Use selection='forward'."
            )
        for feature in range(moments.width):
            if search.candidates()[feature]:
                search.toggle(feature)
        while search.remove(level if search.size <= most else -1.0):
            pass
    else:
        visited = set()
        while search.size < most and search.enter(level if search.size else 1.0):
            while direction == "stepwise" and search.remove(level):
                pass
            if (state := search.inside.tobytes()) in visited:
                break
            visited.add(state)
    return tuple(np.flatnonzero(search.inside).tolist()), tuple(search.steps)


class _Search:
    """S_w and S_t, swept on the features in the model.

    Outside the model their diagonals hold what the model leaves unexplained of each feature;
    inside, minus the reciprocal of what the other features leave. So their ratio gives every
    partial lambda at once.
    """

    def __init__(self, moments: Moments, names: Sequence[str]) -> None:
        scale = np.where(moments.varying, moments.total_deviation, np.inf)
        scale *= np.sqrt(moments.total_dof)
        self._within = moments.within / scale / scale[:, None]
        self._total = self._within + moments.between / scale / scale[:, None]
        self._names, self._dof, self._groups = names, moments.dof, len(moments.classes) - 1
        self._wilks = 1.0
        self.inside = np.zeros(moments.width, dtype=bool)
        self.steps: list[SelectionStep] = []

    @property
    def size(self) -> int:
        return int(self.inside.sum())

    def candidates(self) -> Array:
        return ~self.inside & (np.diagonal(self._total) > DEPENDENT) & (self._dof > self.size)

    def enter(self, level: float) -> bool:
        features = np.flatnonzero(self.candidates())
        if not len(features):
            return False
        within, total = np.diagonal(self._within)[features], np.diagonal(self._total)[features]
        partial = np.maximum(within / total, FLOOR)
        best = partial.round(12).argmin()  # rounded, so that the first of two copies wins
        f, p = self._test(partial[best], self.size)
        return p <= level and self._step("enter", features[best], f, p)

    def remove(self, level: float) -> bool:
        features = np.flatnonzero(self.inside)
        partial = np.diagonal(self._total)[features] / np.diagonal(self._within)[features]
        f, p = self._test(partial.max(), self.size - 1)
        return (
            self.size > 1 and p > level and self._step("remove", features[partial.argmax()], f, p)
        )

    def toggle(self, feature: int) -> None:
        cell, leaving = (feature, feature), self.inside[feature]
        if not leaving:
            self._within[cell] = max(self._within[cell], FLOOR * self._total[cell])
        self._wilks *= self._within[cell] / self._total[cell]
        for matrix in (self._within, self._total):
            pivot, column = matrix[cell], matrix[:, feature].copy()
            matrix -= np.outer(column, column / pivot)
            matrix[feature] = matrix[:, feature] = column / (-pivot if leaving else pivot)
            matrix[cell] = -1 / pivot
        self.inside[feature] = not leaving

    def _test(self, partial: float, others: int) -> tuple[float, float]:
        dof = self._dof - others
        f = max(1 / partial - 1, 0.0) * dof / self._groups
        return float(f), float(special.fdtrc(self._groups, dof, f))

    def _step(self, action: str, feature: int, f: float, p: float) -> bool:
        self.toggle(feature)
        self.steps.append(SelectionStep(action, self._names[feature], float(self._wilks), f, p))
        return True
