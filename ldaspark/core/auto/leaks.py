"""What each column tells of the label by itself, which may be all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, dense_columns
from ldaspark.core.data import Block
from ldaspark.core.limits import MOST_FOR_MATRICES
from ldaspark.core.variables import Variable
from ldaspark.errors import as_flag, listing, warn

_MOST_ERRORS = 0.05  # of those that always guessing the largest class makes
_LEAST_GUESSING_ERRORS = 10  # with fewer, any column could pass by luck
_BINS = (4, 16, 64, 256)
_MOST_CELLS = 10_000_000  # rows x classes


class Strongest(NamedTuple):
    column: str
    error: float  # of the commonest class among the other rows with its value, or one near it


def strongest_column(
    sample: Block, counts: Array, variables: Sequence[Variable]
) -> Strongest | None:
    """`counts` are the classes' weights in the table."""
    if _is_too_wide(sample, variables) or len(sample) * len(counts) > _MOST_CELLS:
        return None
    scales = counts / counts.sum() / np.bincount(sample.codes, sample.row_weights)
    errors = {}
    for variable in sorted(variables, key=lambda each: each.name):
        _, value_of, rows = np.unique(
            values_of(sample, variable), return_inverse=True, return_counts=True
        )
        shares = ((np.cumsum(rows) - rows / 2) / len(sample))[value_of]
        binnings = [value_of] if variable.number is None or len(rows) <= _BINS[-1] else []
        binnings += [
            (shares * bins).astype(int)
            for bins in _BINS
            if variable.number is not None and bins < len(rows)
        ]
        errors[variable.name] = round(
            min(_held_out_error(each, sample, scales) for each in binnings), 9
        )
    column = min(errors, key=errors.__getitem__)
    return Strongest(column, errors[column])


def _held_out_error(bins: Array, sample: Block, scales: Array) -> float:
    """A row that is alone in its bin gets the commonest class."""
    weights = sample.row_weights * scales[sample.codes]
    classes = len(scales)
    cells = np.bincount(bins * classes + sample.codes, weights, (bins.max() + 1) * classes)
    votes = cells.reshape(-1, classes) + 1e-9 * np.bincount(sample.codes, weights)
    first, second = np.sort(votes, axis=1)[:, [-1, -2]].T
    own = votes[bins, sample.codes]
    rival = np.where(own == first[bins], second[bins], first[bins])
    left = own - np.minimum(sample.row_weights, 1) * scales[sample.codes]
    return float(weights @ (left <= rival))


def _is_too_wide(sample: Block, variables: Sequence[Variable]) -> bool:
    return sparse.issparse(sample.features) and len(variables) > MOST_FOR_MATRICES


def warn_of_leaks(sample: Block, variables: Sequence[Variable]) -> None:
    """The sample's weights count observations."""
    if _is_too_wide(sample, variables):
        return
    class_weights = np.bincount(sample.codes, sample.row_weights)
    guessing_errors = class_weights.sum() - class_weights.max()
    if guessing_errors < _LEAST_GUESSING_ERRORS:
        return
    leaks = [
        variable.name
        for variable in variables
        if _errors_of(values_of(sample, variable), sample) <= _MOST_ERRORS * guessing_errors
    ]
    if leaks:
        warn(
            f"The column {listing(leaks)} alone nearly gives the label away. If it is not known "
            f"before the label is, leave it out with excludeCols (--exclude {as_flag(leaks[:20])})."
        )


def values_of(sample: Block, variable: Variable) -> Array:
    """One number for each row, which is equal where the column is."""
    features = sample.features
    if variable.number is None:
        return features[:, np.array(variable.indicators, np.intp)] @ np.arange(
            1, len(variable.indicators) + 1
        )
    values, *flags = dense_columns(features, variable.features).T
    return np.where(flags[0], np.inf, values) if flags else values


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
