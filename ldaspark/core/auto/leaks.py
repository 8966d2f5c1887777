"""Finding a column that gives the label away by itself."""

from collections.abc import Sequence

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import Block
from ldaspark.core.variables import Variable
from ldaspark.errors import as_flag, listing, warn

_MOST_ERRORS = 0.05  # of those that always guessing the largest class makes
_LEAST_GUESSING_ERRORS = 10  # with fewer, any column could pass by luck


def warn_of_leaks(sample: Block, variables: Sequence[Variable]) -> None:
    """The sample is dense, and its weights count observations."""
    class_weights = np.bincount(sample.codes, sample.row_weights)
    guessing_errors = class_weights.sum() - class_weights.max()
    if guessing_errors < _LEAST_GUESSING_ERRORS:
        return
    leaks = [
        variable.name
        for variable in variables
        if _errors_of(_values_of(sample, variable), sample) <= _MOST_ERRORS * guessing_errors
    ]
    if leaks:
        warn(
            f"The column {listing(leaks)} alone nearly gives the label away. If it is not known "
            f"before the label is, leave it out with excludeCols (--exclude {as_flag(leaks[:20])})."
        )


def _values_of(sample: Block, variable: Variable) -> Array:
    """One number for each row, which is equal where the column is."""
    features = sample.features
    if variable.number is None:
        return features[:, variable.indicators] @ np.arange(1, len(variable.indicators) + 1)
    values = features[:, variable.number]
    return values if variable.flag is None else np.where(features[:, variable.flag], np.inf, values)


def _errors_of(values: Array, sample: Block) -> float:
    """Of giving each row the commonest class of its value or, if it is alone, of the one before."""
    classes = len(sample.classes)
    _, value_of = np.unique(values, return_inverse=True)
    cells, cell_of = np.unique(value_of * classes + sample.codes, return_inverse=True)
    cell_weights = np.bincount(cell_of, sample.row_weights)
    by_weight = np.lexsort((-cell_weights, cells // classes))
    _, firsts = np.unique(cells[by_weight] // classes, return_index=True)
    commonest = cells[by_weight[firsts]] % classes

    is_alone = np.bincount(value_of) == 1
    judges = np.where(is_alone[value_of], np.abs(value_of - 1), value_of)
    return float(sample.row_weights @ (commonest[judges] != sample.codes))
