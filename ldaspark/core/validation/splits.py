"""Scoring each row of a sample by a fit without its fold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Block, Label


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
