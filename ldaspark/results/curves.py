"""A flexible rule as a table for each column."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import positive_code
from ldaspark.core.methods.flexible import FlexibleRule

MISSING_ROW = "(missing)"


def curves_of(rule: FlexibleRule, means: Array, positive: Label | None) -> dict[str, pd.DataFrame]:
    """Log odds against the baseline, as deviations from their mean over the training rows.

    `means` are the features', which fill their missing cells.
    """
    linear = rule.on_basis
    slopes, _ = linear.centred_functions()
    baseline = baseline_of(rule.classes, positive)
    against_baseline = np.delete(slopes - slopes[baseline], baseline, axis=0).T
    classes = pd.Index(rule.classes, name="class").delete(baseline)

    tables = []
    for (curve, part), spread in zip(rule.basis.parts(), rule.spreads, strict=True):
        variable = curve.variable
        if variable.number is None:
            index = list(variable.levels)
            rows = np.eye(len(index))[:, 1:]
        else:
            index = curve.knots.tolist()
            rows = np.tri(len(index), curve.size, -1)
        if variable.flag is not None and variable.number is not None:
            index.append(MISSING_ROW)
            rows = np.vstack([rows, np.append(curve.splines_at(means[[variable.number]]), 1)])
        values = (rows - linear.center[part]) @ against_baseline[part]
        table = pd.DataFrame(values, pd.Index(index, name=variable.name), classes)
        table.attrs["importance"] = float(rule.sharpness * spread)
        tables.append(table)
    tables.sort(key=lambda table: -table.attrs["importance"])
    return {table.index.name: table for table in tables}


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
