"""L-BFGS (Liu and Nocedal, 1989), one evaluation at a time, so that many can share a pass."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldaspark.core.arrays import Array

_MOST_PAIRS = 20
_PAIR_CELLS = 2**25  # in all of them
_ENOUGH_DESCENT = 1e-4  # of what the slope promises, as in Armijo's rule
_ROUNDING = 1e-13  # of a loss


class _Point(NamedTuple):
    place: Array
    loss: float
    gradient: Array


class Descent:
    """Tell it the loss and the gradient at its `trial`, until it `is_done`. That is the result."""

    def __init__(self, start: Array, tolerance: float, least_loss: float) -> None:
        """It ends with a step that promises under `tolerance` squared of the loss, or of this."""
        self.trial = start
        self.is_done = False
        self._least_share = tolerance**2 + _ROUNDING
        self._least_loss = least_loss
        self._best: _Point | None = None
        room = int(np.clip(_PAIR_CELLS // (2 * start.size), 3, _MOST_PAIRS))
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=room)

    @property
    def result(self) -> Array:
        return self.trial if self.is_done or self._best is None else self._best.place

    def tell(self, loss: float, gradient: Array, precondition: Callable[[Array], Array]) -> None:
        best = self._best
        if best is not None:
            step = self.trial - best.place
            slope = np.vdot(best.gradient, step)
            if not loss <= best.loss + _ENOUGH_DESCENT * slope + _ROUNDING * best.loss:
                by_parabola = np.nan_to_num(-slope / (2 * (loss - best.loss - slope)))
                self.trial = best.place + np.clip(by_parabola, 0.1, 0.5) * step
                return
            change = gradient - best.gradient
            if np.vdot(step, change) > 0:
                self._pairs.append((step, change))
        self._best = _Point(self.trial, loss, gradient)
        step = self._inverse_hessian_times(gradient, precondition)
        self.trial = self.trial - step
        promised = np.vdot(gradient, step) / 2
        self.is_done = bool(promised <= self._least_share * max(loss, self._least_loss))

    def _inverse_hessian_times(
        self, gradient: Array, precondition: Callable[[Array], Array]
    ) -> Array:
        """By the two-loop recursion."""
        shares = []
        for step, change in reversed(self._pairs):
            shares.append(np.vdot(step, gradient) / np.vdot(step, change))
            gradient = gradient - shares[-1] * change
        product = precondition(gradient)
        if self._pairs:
            step, change = self._pairs[-1]
            product *= np.vdot(step, change) / np.vdot(change, precondition(change))
        for (step, change), share in zip(self._pairs, reversed(shares), strict=True):
            product += (share - np.vdot(change, product) / np.vdot(step, change)) * step
        return product
