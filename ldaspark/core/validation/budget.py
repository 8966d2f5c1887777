"""How many candidates and folds a table is given, as its classes and features grow many."""

import numpy as np

from ldaspark.core.data import Block

# Rows x classes x features, as far as they tell what a candidate costs. Past this, fewer are tried.
_USUAL_WORK = 15_000_000
_WORK_ROWS = 5000
_WORK_WIDTHS = (100, 1000)


def affordable(count: int, sample: Block, least: int = 1) -> int:
    """Of so many: all, unless each costs more than the usual work."""
    width = np.clip(sample.features.shape[1], *_WORK_WIDTHS)
    work = min(len(sample), _WORK_ROWS) * len(sample.classes) * width
    return int(np.clip(np.ceil(count * _USUAL_WORK / work), least, count))
