"""A flexible rule as a table for each column."""

import numpy as np
import pandas as pd

from ldaspark.core.arrays import Array
from ldaspark.core.methods.flexible import FlexibleRule

MISSING_ROW = "(missing)"


def curves_of(rule: FlexibleRule, means: Array) -> dict[str, pd.DataFrame]:
    """Log odds against the first class, as deviations from their mean over the training rows.

    `means` are the features', which fill their missing cells.
    """
    linear = rule.on_basis
    slopes, _ = linear.centred_functions()
    against_first = (slopes[1:] - slopes[0]).T
    classes = pd.Index(rule.classes[1:], name="class")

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
        values = (rows - linear.center[part]) @ against_first[part]
        table = pd.DataFrame(values, pd.Index(index, name=variable.name), classes)
        table.attrs["importance"] = float(rule.sharpness * spread)
        tables.append(table)
    tables.sort(key=lambda table: -table.attrs["importance"])
    return {table.index.name: table for table in tables}
