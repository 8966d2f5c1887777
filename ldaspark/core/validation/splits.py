"""A sample's scores, put together from the fits that each lack one fold."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array, positions, rows_by_code, take_rows
from ldaspark.core.data import Block, Label
from ldaspark.core.rules.rule import Rule


@dataclass(frozen=True, eq=False)
class Split:
    """One fold's part of a sample."""

    rows: Array  # positions of those that are held out, and whose class the other folds have
    classes: Array  # positions of the classes that the other folds have

    @classmethod
    def of(cls, sample: Block, is_held: Array, trained: Sequence[Label]) -> "Split":
        classes = positions(trained, sample.classes)
        return cls(np.flatnonzero(is_held & np.isin(sample.codes, classes)), classes)


def joined_scores(sample: Block, splits: Sequence[Split], scores: Iterable[Array]) -> Array:
    """n x K, from each split's. A row that none could score has -inf."""
    joined = np.full((len(sample), len(sample.classes)), -np.inf)
    for split, of_split in zip(splits, scores, strict=True):
        # A class that the fit lacks gets the least score.
        joined[split.rows] = of_split.min(axis=1, keepdims=True)
        joined[np.ix_(split.rows, split.classes)] = of_split
    return joined


def distances_by(rules: Mapping[int, Rule], sample: Block) -> Array:
    """Squared ones to the nearest class, by the rule that was fitted without each row's fold."""
    assert sample.folds is not None
    distances = np.zeros(len(sample))
    for fold, rows in rows_by_code(sample.folds):
        distances[rows] = rules[fold].nearest_distances(take_rows(sample.features, rows))
    return distances
