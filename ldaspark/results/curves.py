"""A flexible rule as a table for each column, and for each set of columns that act together."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from ldaspark.core.arrays import Array
from ldaspark.core.bases.products import Factor, Part
from ldaspark.core.bases.splines import Basis, Curve
from ldaspark.core.data import Label
from ldaspark.core.labels import positive_code
from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.core.variables import Variable

MISSING_ROW = "(missing)"
_OTHER_ROW = "(any other)"


@dataclass(frozen=True, eq=False)
class _Axis:
    """The values of one column that a table lists."""

    labels: pd.Index
    numbers: Array  # zeros for a category
    levels: Array  # positions; for a number, 1 where it is missing

    def heights_of(self, factor: Factor) -> Array:
        is_level = self.levels == factor.level
        return factor.at(self.numbers if factor.level is None else is_level * 1.0)


def curves_of(rule: FlexibleRule, means: Array, positive: Label | None) -> dict[str, pd.DataFrame]:
    """Log odds against the baseline, as deviations from their mean over the training rows.

    `means` are the features', which fill their missing cells.
    """
    linear = rule.on_basis
    slopes, _ = linear.centred_functions()
    baseline = baseline_of(rule.classes, positive)
    against_baseline = np.delete(slopes - slopes[baseline], baseline, axis=0).T
    classes = pd.Index(rule.classes, name="class").delete(baseline)

    basis = rule.basis
    centers = linear.center.copy()  # which the table that has all of a feature's columns takes off
    centers[basis.additive_size :] -= [prod(each.mean for each in own) for own in basis.products]
    curves = {(column,): part for column, (_, part) in enumerate(basis.parts())}
    tables = []
    for (columns, parts), spread in zip(basis.terms.items(), rule.spreads, strict=True):
        axes = [_axis_of(basis, column, parts, len(columns) == 1, means) for column in columns]
        index = pd.MultiIndex.from_product([axis.labels for axis in axes])
        values = np.zeros((len(index), len(classes)))
        if columns in curves:
            index = axes[0].labels
            own = against_baseline[curves[columns]]
            values += _curve_values(basis.curves[columns[0]], axes[0], own)
            values -= centers[curves[columns]] @ own
        for place, part in parts:
            is_whole = len(columns) == len(basis.products[place - basis.additive_size])
            heights = _part_values(part, axes) - centers[place] * is_whole
            values += np.outer(heights, against_baseline[place])
        table = pd.DataFrame(values, index, classes)
        table.attrs["importance"] = float(rule.sharpness * spread)
        tables.append(table)
    tables.sort(key=lambda table: -table.attrs["importance"])
    return {" \N{MULTIPLICATION SIGN} ".join(map(str, each.index.names)): each for each in tables}


def _axis_of(
    basis: Basis, column: int, parts: Sequence[tuple[int, Part]], is_alone: bool, means: Array
) -> _Axis:
    """The term is straight between two of its numbers, so these give all its values.

    A column that is not alone lists only the values that its factors tell apart.
    """
    curve = basis.curves[column]
    variable = curve.variable
    factors = [each for _, part in parts for each in part.factors if each.column == column]
    if variable.number is None:
        every = range(len(variable.levels))
        named = {factor.level for factor in factors}
        return _level_axis(variable, [level for level in every if is_alone or level in named])
    ends = [end for each in factors if each.level is None for end in (each.start, each.end)]
    knots = np.union1d(curve.knots if is_alone else [], ends or curve.knots[:1])
    labels: list[float | str] = knots.tolist()
    if variable.flag is not None:
        labels.append(MISSING_ROW)
    numbers = np.r_[knots, means[variable.number]][: len(labels)]
    is_missing = np.arange(len(labels)) == len(knots)
    return _Axis(pd.Index(labels, name=variable.name), numbers, is_missing * 1)


def _level_axis(variable: Variable, levels: list[int]) -> _Axis:
    labels = [variable.levels[level] for level in levels]
    others = sorted(set(range(len(variable.levels))) - set(levels))
    if others:
        other_row = f"({_OTHER_ROW})" if _OTHER_ROW in labels else _OTHER_ROW
        labels.append(other_row if len(others) > 1 else variable.levels[others[0]])
    index = pd.Index(labels, name=variable.name)
    return _Axis(index, np.zeros(len(labels)), np.array(levels + others[:1]))


def _curve_values(curve: Curve, axis: _Axis, slopes: Array) -> Array:
    by_level = np.pad(slopes[curve.splines :], [(1, 0), (0, 0)])
    return curve.splines_at(axis.numbers).T @ slopes[: curve.splines] + by_level[axis.levels]


def _part_values(part: Part, axes: Sequence[_Axis]) -> Array:
    """In the order of the table's rows."""
    values: Array = np.array([part.scale])
    for factor, axis in zip(part.factors, axes, strict=True):
        values = np.kron(values, axis.heights_of(factor) - factor.mean)
    return values


def constant_of(rule: FlexibleRule, positive: Label | None) -> pd.Series:
    """The log odds of a row for which every curve is 0."""
    linear = rule.on_basis
    (raw,), _ = linear.classify(linear.center[None])
    baseline = baseline_of(rule.classes, positive)
    classes = pd.Index(rule.classes, name="class").delete(baseline)
    return pd.Series(np.delete(raw - raw[baseline], baseline), classes, name="constant")


def baseline_of(classes: Sequence[Label], positive: Label | None) -> int:
    """The first class that is not the positive one."""
    return 1 if positive_code(positive, classes) == 0 else 0
