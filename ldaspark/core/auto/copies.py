"""Noticing rows that are there more than once, and not by chance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.auto.leaks import values_of
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.variables import Variable
from ldaspark.errors import warn

_NOTABLE = 0.05  # of the rows
_BEYOND_CHANCE = 100  # times, since columns that go together make copies far likelier
_MANY_COPIES = 10  # of a row by chance, which make it a cell of the table
_MOST_COLUMNS = 200


def copies_by_chance(sample: Sample, variables: Sequence[Variable]) -> Array:
    """Those that each row would have if the columns were independent."""
    rows = sample.rows
    weights = rows.row_weights / rows.row_weights.sum()
    copies = np.full(len(rows), (rows.row_weights / sample.units).sum())
    for variable in variables[:_MOST_COLUMNS]:
        _, value_of = np.unique(values_of(rows, variable), return_inverse=True)
        copies *= np.bincount(value_of, weights)[value_of]
    return copies


def with_copies_as_one(sample: Sample, variables: Sequence[Variable]) -> Sample:
    """So that they share a fold, unless the row is so common that new rows will be like it too."""
    shares = sample.rows.row_weights / sample.rows.row_weights.sum()
    is_common = (copies_by_chance(sample, variables) >= _MANY_COPIES) | (shares >= _NOTABLE)
    return replace(sample, draws=np.where(is_common, sample.draws, 1.0))


def warn_of_copies(sample: Sample, by_chance: Array) -> None:
    """With few columns of few values, new rows will be copies too, and then nothing is amiss."""
    assert sample.copies is not None
    repeats = sample.rows.row_weights / sample.rows.row_weights.sum() * (1 - 1 / sample.copies)
    if repeats @ (_BEYOND_CHANCE * by_chance < 1) >= _NOTABLE:
        warn(
            f"{repeats.sum():.0%} of the rows are copies of others. If they are no new "
            "observations, as after oversampling or a join, they flatter the choice and its "
            "estimate: set groupCopies=True (--group-copies)."
        )


def warn_of_grouped_cells(sample: Sample, by_chance: Array) -> None:
    if np.average(by_chance >= _MANY_COPIES, weights=sample.rows.row_weights) > 1 / 2:
        warn(
            "The columns have so few values that most rows are equal by chance. groupCopies then "
            "holds out whole levels, which misleads the choice and its calibration: unset it."
        )
