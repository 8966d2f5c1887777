"""Noticing rows that are there more than once, and not by chance."""

from collections.abc import Sequence

import numpy as np

from ldaspark.core.auto.leaks import values_of
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.variables import Variable
from ldaspark.errors import warn

_NOTABLE = 0.05  # of the rows
_BEYOND_CHANCE = 100  # times, since columns that go together make copies far likelier
_MOST_COLUMNS = 200


def warn_of_copies(sample: Sample, variables: Sequence[Variable]) -> None:
    """With few columns of few values, new rows will be copies too, and then nothing is amiss."""
    assert sample.copies is not None
    rows = sample.rows
    weights = rows.row_weights / rows.row_weights.sum()
    share = float(weights @ (1 - 1 / sample.copies))
    if share < _NOTABLE:
        return
    # The copies that a row would have if the columns were independent.
    by_chance = np.full(len(rows), (rows.row_weights / sample.units).sum())
    for variable in variables[:_MOST_COLUMNS]:
        _, value_of = np.unique(values_of(rows, variable), return_inverse=True)
        by_chance *= np.bincount(value_of, weights)[value_of]
    is_odd = _BEYOND_CHANCE * by_chance < 1
    if weights @ ((1 - 1 / sample.copies) * is_odd) >= _NOTABLE:
        warn(
            f"{share:.0%} of the rows are copies of others. If they are no new observations, as "
            "after oversampling or a join, they flatter the choice and its estimate: set "
            "groupCopies=True (--group-copies)."
        )
