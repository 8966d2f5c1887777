"""From a discriminant rule to the one of the greatest penalised conditional likelihood.

That is multinomial logistic regression. A rule here is a (1 + m) x K matrix: the classes'
intercepts, and then their slopes on m features. Several problems share each pass.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.sampling.keys import feature_keys, mix, uniforms
from ldaspark.core.solve.curvature import Curvature, Preconditioner, SlopePenalty
from ldaspark.core.solve.descent import Descent
from ldaspark.core.threads import in_threads

# A discriminant rule can be far too sure, and then has no curvature to go by. So the first pass
# also tries its log odds at these multiples.
_SOFTENINGS = np.array([1, 1 / 4, 1 / 16, 1 / 64, 0])
_MOST_LENT = 0.3  # of probability, to the true class
_LEAST_LOSS = 0.05  # of guessing's; below it, a smaller gain is no longer asked for
_FIRST_CURVATURES = 4
_PASSES_A_CURVATURE = 3  # after those
_CURVATURE_ROWS = 20_000  # at least; and more, while their products cost no more than their reading
_CHEAP_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Problem:
    start: Array
    penalty: SlopePenalty
    used: Array  # the features whose slopes may move
    held: int | None = None  # the fold that it is judged on, and so must not see
    # That of the other folds' rows. They count for all, or the penalty would weigh more on them.
    share: float = 1.0

    @property
    def kind(self) -> bytes:
        """Equal for those that differ only in their start and their fold."""
        return np.r_[self.penalty.ridges, self.penalty.levels.amounts, self.used].tobytes()


@dataclass(frozen=True, eq=False)
class Design:
    """How a block's rows become the features of the problems."""

    classes: Sequence[Label]
    derive: Callable[[Matrix], Matrix]
    size: int  # m
    narrow: Array  # the features that are worth a full matrix in the preconditioner
    counts: Array  # K, of observations
    unit: float = 1.0  # the weight of one observation
    folds: Folds | None = None
    hashed: Array | None = None  # as in `Folds`

    @property
    def log_shares(self) -> Array:
        return np.log(self.counts / self.counts.sum())


def refine(
    data: Data, design: Design, problems: Sequence[Problem], tolerance: float, most_passes: int
) -> list[Descent]:
    """The first problem that is not done gives the curvature for all."""
    least_loss = -_LEAST_LOSS * float(design.counts @ design.log_shares)
    descents = [Descent(problem.start, tolerance, least_loss) for problem in problems]
    preconditioners: dict[int, Preconditioner] = {}
    for step in range(1, most_passes + 1):
        active = {index: problems[index] for index, each in enumerate(descents) if not each.is_done}
        if not active:
            break
        rules = np.stack([descents[index].trial for index in active])
        parts = [(problem.held, problem.share) for problem in active.values()]
        with_curvature = step <= _FIRST_CURVATURES or step % _PASSES_A_CURVATURE == 0
        summarise = _Pass(design, rules, parts, with_curvature, is_first=step == 1).sums_of
        cells = rules.size + len(design.narrow) ** 2
        sums = data.aggregate(summarise, add, f"refining, step {step}", partial(max, cells))
        if sums.curvature is not None:
            made = _preconditioners(design, list(active.values()), sums.curvature)
            preconditioners.update(zip(active, made, strict=True))
        for place, (index, problem) in enumerate(active.items()):
            slopes = rules[place, 1:]
            pulls = problem.penalty.times(slopes)
            losses = sums.losses[place] + np.vdot(slopes, pulls) / 2 * _SOFTENINGS**2
            softening = _SOFTENINGS[losses.argmin()] if step == 1 else 1
            if softening < 1:
                softened = softening * rules[place]
                softened[0] += (1 - softening) * design.log_shares
                descents[index] = Descent(softened, tolerance, least_loss)
            else:
                gradient = sums.gradients[place] + np.pad(pulls, [(1, 0), (0, 0)])
                descents[index].tell(losses[0], gradient, preconditioners[index])
    return descents


def _preconditioners(
    design: Design, problems: Sequence[Problem], curvature: Curvature
) -> list[Preconditioner]:
    """Folds that are alike share one."""
    tasks = {
        each.kind: partial(Preconditioner, curvature, design.narrow, each.used, each.penalty)
        for each in problems
    }
    made = dict(zip(tasks, in_threads(list(tasks.values())), strict=True))
    return [made[problem.kind] for problem in problems]


@dataclass(frozen=True, eq=False)
class _Sums:
    """Each array has an entry for each rule."""

    losses: Array  # and in the first pass one for each softening
    gradients: Array
    curvature: Curvature | None

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            losses=self.losses + other.losses,
            gradients=self.gradients + other.gradients,
            curvature=self.curvature and other.curvature and self.curvature + other.curvature,
        )


@dataclass(frozen=True, eq=False)
class _Pass:
    design: Design
    rules: Array  # R x (1 + m) x K
    parts: Sequence[tuple[int | None, float]]  # the `held` and the `share` of each
    with_curvature: bool
    is_first: bool

    def sums_of(self, blocks: Iterable[Block]) -> _Sums:
        count, _, classes = self.rules.shape
        cells = max(self.design.size if self.design.size < 10_000 else 1, count * classes)
        by_class = np.ascontiguousarray(self.rules.transpose(0, 2, 1))
        parts = (part for block in blocks for part in block.split(cells))
        return reduce(add, map(partial(self._sums_of, by_class), parts))

    def _sums_of(self, by_class: Array, block: Block) -> _Sums:
        """With the rows along the last axis, so that the sums over a few classes are quick."""
        count, classes, _ = by_class.shape
        features = self.design.derive(block.features)
        slopes = by_class[..., 1:].reshape(count * classes, -1)
        scores = np.ascontiguousarray(slopes @ features.T).reshape(count, classes, -1)
        scores += by_class[..., :1]
        scores -= scores.max(axis=1, keepdims=True)
        own = (slice(None), block.codes_in(self.design.classes), np.arange(len(block)))
        weights = self._training_shares(block) * (block.row_weights / self.design.unit)
        softened = [
            self._softened_losses(scores, own, each) for each in _SOFTENINGS[1:] if self.is_first
        ]
        own_scores = scores[own]
        probabilities = np.exp(scores, out=scores)
        totals = probabilities.sum(axis=1)
        probabilities /= totals[:, None]
        curvature = self._curvature(block, features, probabilities[0].T)

        residuals = probabilities
        residuals[own] -= 1
        residuals *= weights[:, None]
        by_slopes = (residuals.reshape(count * classes, -1) @ features).reshape(count, classes, -1)
        gradients = np.dstack([residuals.sum(axis=2), by_slopes]).transpose(0, 2, 1)
        losses = np.einsum("rn,srn->rs", weights, [np.log(totals) - own_scores, *softened])
        return _Sums(losses, gradients, curvature)

    def _softened_losses(self, scores: Array, own: tuple[Any, ...], softening: float) -> Array:
        softened = softening * scores + (1 - softening) * self.design.log_shares[:, None]
        return np.log(np.exp(softened).sum(axis=1)) - softened[own]

    def _training_shares(self, block: Block) -> Array:
        """R x n: what each row counts for in each rule's fit."""
        folds = self.design.folds
        if folds is None:
            return np.ones((len(self.parts), len(block)))
        every = range(folds.count)
        trains = [
            [(held is None or folds.trains(fold, held)) / share for fold in every]
            for held, share in self.parts
        ]
        return np.array(trains) @ folds.shares_of(block).T

    def _curvature(self, block: Block, features: Matrix, probabilities: Array) -> Curvature | None:
        if not self.with_curvature:
            return None
        design = self.design
        share = max(
            _CURVATURE_ROWS / design.counts.sum(), (_CHEAP_WIDTH / (len(design.narrow) + 1)) ** 2
        )
        sampled = np.arange(len(block))
        weights = block.row_weights / design.unit
        if share < 1:
            luck = uniforms(mix(feature_keys(block.features, 0, design.hashed)))
            sampled = sampled[luck < share * np.maximum(weights, 1)]
        # A row that is wrong beyond doubt has a gradient but no curvature, so steps overshoot.
        own = (np.arange(len(block)), block.codes_in(design.classes))
        lent = _MOST_LENT * (1 - probabilities[own]) ** 8
        probabilities = probabilities * (1 - lent[:, None])
        probabilities[own] += lent
        return Curvature.of(features, probabilities, weights, sampled, design.narrow)
