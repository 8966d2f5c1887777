"""A column's importance: the rise in log loss when it is shuffled (Breiman, 2001)."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ldaspark.core.arrays import Array, log_softmax, row_slices
from ldaspark.core.data import Block
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule
from ldaspark.core.validation.evaluation import log_losses

_LEAST_DRAWS = 1000  # a smaller sample is shuffled several times


class Importance(NamedTuple):
    rise: float
    standard_error: float


def importances(
    rule: Rule, sample: Block, columns: Mapping[str, Sequence[int]], seed: int
) -> dict[str, Importance]:
    """`sample` has the rule's classes, and `columns` give each column's features."""
    weights = sample.row_weights / sample.row_weights.sum()
    repeats = math.ceil(_LEAST_DRAWS / len(sample))
    donors = np.random.default_rng(seed).choice(len(sample), (repeats, len(sample)), p=weights)
    losses_with = (
        _losses_by_lines(rule, sample) if isinstance(rule, LinearRule) else _losses(rule, sample)
    )
    before = losses_with([], np.zeros((len(sample), 0)))

    found = {}
    for name, features in columns.items():
        own = sample.features[:, features]
        rises = np.mean([losses_with(features, own[rows]) for rows in donors], axis=0) - before
        rise = float(weights @ rises)
        found[name] = Importance(rise, float(np.linalg.norm(weights * (rises - rise))))
    return found


Losses = Callable[[Sequence[int], Array], Array]  # of each row, with other values in some features


def _losses(rule: Rule, sample: Block) -> Losses:
    def losses_with(features: Sequence[int], values: Array) -> Array:
        changed = sample.features.copy()
        changed[:, features] = values
        parts = row_slices(len(changed), rule.cells_per_row)
        probabilities = np.vstack([rule.probabilities(changed[rows]) for rows in parts])
        return log_losses(probabilities, sample.codes)

    return losses_with


def _losses_by_lines(rule: LinearRule, sample: Block) -> Losses:
    """The same, at a cost that does not grow with the other features."""
    raw, _ = rule.classify(sample.features)
    slopes, _ = rule.centred_functions()

    def losses_with(features: Sequence[int], values: Array) -> Array:
        moved = raw + (values - sample.features[:, features]) @ slopes[:, features].T
        return log_losses(np.exp(log_softmax(moved)), sample.codes)

    return losses_with
