"""Refining linear rules: that of all rows, and with it those that judge it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array, Matrix, positions
from ldaspark.core.data import Data
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.solve.curvature import SlopePenalty
from ldaspark.core.solve.rare_levels import PRIOR_PRECISION, LevelRidge
from ldaspark.core.solve.refinement import Design, Problem, refine
from ldaspark.core.variables import Variable, narrow_features

_TRIAL_PASSES = 20
_TRIAL_TOLERANCE = 0.05  # the last step leaves far less than held-out rows could tell
MOST_PASSES = 100
_MOST_NARROW = 2000
_NO_CHANCE = -30.0  # the log odds of a class that the training rows lack


@dataclass(frozen=True, eq=False)
class Start:
    rule: LinearRule  # on all the features
    counts: Array  # of its classes
    ridges: Array  # on each slope but the levels'
    level_ridge: float = PRIOR_PRECISION
    held: int | None = None  # as in a `Problem`
    used: Array | None = None  # likewise; by default all


@dataclass(frozen=True, eq=False)
class Refiner:
    data: Data
    whole: Moments  # for the classes and the weights. It is of these features, if it can be
    variables: Sequence[Variable]  # of the features that `derive` gives
    center: Array  # their means, or nearly
    derive: Callable[[Matrix], Matrix]
    origin: Array | float = 0.0  # which it takes off them
    folds: Folds | None = None
    hashed: Array | None = None

    def refined(
        self, starts: Sequence[Start], tolerance: float, most_passes: int = MOST_PASSES
    ) -> tuple[list[LinearRule], bool]:
        """And whether all have converged."""
        narrow = narrow_features(self.variables, self.center)
        design = Design(
            classes=self.whole.classes,
            derive=self.derive,
            size=len(self.center),
            narrow=narrow if len(narrow) <= _MOST_NARROW else narrow[:0],
            counts=self.whole.counts / self.whole.unit,
            unit=self.whole.unit,
            folds=self.folds,
            hashed=self.hashed,
        )
        levels = LevelRidge.even(self.variables, self.center, 1.0)
        if self.whole.width == len(self.center):
            levels = levels.shared_among_copies(self.whole)
        problems = [self._problem(start, levels) for start in starts]
        descents = refine(self.data, design, problems, tolerance, most_passes)
        rules = [
            self._rule(start, each.result) for start, each in zip(starts, descents, strict=True)
        ]
        return rules, all(each.is_done for each in descents)

    def by_fold(self, starts: Sequence[Sequence[Start]]) -> list[Mapping[int | None, LinearRule]]:
        """For each of several candidates, from its starts. None stands for all rows."""
        rules, _ = self.refined(
            [start for own in starts for start in own], _TRIAL_TOLERANCE, _TRIAL_PASSES
        )
        in_order = iter(rules)
        return [{start.held: next(in_order) for start in own} for own in starts]

    def _problem(self, start: Start, levels: LevelRidge) -> Problem:
        functions = start.rule.functions.copy()
        functions[0] += np.log(start.counts) + (self.origin - start.rule.center) @ functions[1:]
        functions -= functions.mean(axis=1, keepdims=True)
        matrix = np.zeros((len(functions), len(self.whole.classes)))
        matrix[0] = functions[0].min() + _NO_CHANCE
        matrix[:, positions(start.rule.classes, self.whole.classes)] = functions
        levels = replace(levels, amounts=start.level_ridge * levels.amounts)
        penalty = SlopePenalty.beside(levels, start.ridges)
        used = np.arange(len(start.ridges)) if start.used is None else start.used
        return Problem(matrix, penalty, used, start.held, start.counts.sum() / self.whole.total)

    def _rule(self, start: Start, matrix: Array) -> LinearRule:
        functions = matrix[:, positions(start.rule.classes, self.whole.classes)]
        functions[0] += (start.rule.center - self.origin) @ functions[1:]
        functions[0] -= np.log(start.counts / start.counts.sum())
        return replace(start.rule, refined=functions)
