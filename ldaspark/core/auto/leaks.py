"""What each column tells of the label by itself, which may be all."""

from collections.abc import Iterator, Sequence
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


def strongest_column(sample: Block, held: Array, variables: Sequence[Variable]) -> Strongest | None:
    """`held` is the part of each row's weight that has no say in its own prediction."""
    if _is_too_wide(sample, variables) or len(sample) * len(sample.classes) > _MOST_CELLS:
        return None
    errors = {}
    for variable in sorted(variables, key=lambda each: each.name):
        binnings = _binnings(values_of(sample, variable), variable.number is not None)
        errors[variable.name] = min(_held_out_error(bins, sample, held) for bins in binnings)
    column = min(errors, key=errors.__getitem__)
    return Strongest(column, errors[column])


def _binnings(values: Array, is_ordered: bool) -> Iterator[Array]:
    """Each row's bin: its value if those are few, and then by quantiles."""
    _, value_of, rows = np.unique(values, return_inverse=True, return_counts=True)
    if not is_ordered or len(rows) <= _BINS[-1]:
        yield value_of
    shares = ((np.cumsum(rows) - rows / 2) / len(values))[value_of]
    for bins in _BINS:
        if is_ordered and bins < len(rows):
            yield (shares * bins).astype(int)


def _held_out_error(bins: Array, sample: Block, held: Array) -> float:
    """A row that is alone in its bin gets the commonest class."""
    total = sample.row_weights.sum()
    weights = sample.row_weights / total
    classes = len(sample.classes)
    cells = np.bincount(bins * classes + sample.codes, weights, (bins.max() + 1) * classes)
    votes = cells.reshape(-1, classes) + 1e-9 * np.bincount(sample.codes, weights)
    first, second = np.sort(votes, axis=1)[:, [-1, -2]].T
    own = votes[bins, sample.codes]
    rival = np.where(own == first[bins], second[bins], first[bins])
    return round(float(weights @ (own - held / total <= rival + 1e-14)), 9)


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
