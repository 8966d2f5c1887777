"""The best rule that needs no model, against which every error is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label


@dataclass(frozen=True)
class Guess:
    """What can be had from the classes' shares alone.

    Attributes:
        errorRate: that of always predicting the largest class.
        logLoss: that of giving every row the classes' shares as its probabilities.
        meanCost: that of always predicting `cheapest`. None if there are no costs.
        cheapest: the class that costs least to predict for every row, if there are costs.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6, 13, 15], "label": list("aaaaaabb")})
    >>> LinearDiscriminantAnalysis().fit(table).evaluate(table).guessing.errorRate
    0.25
    """

    errorRate: float
    logLoss: float
    meanCost: float | None
    cheapest: Label | None

    @classmethod
    def of(
        cls,
        classes: Sequence[Label],
        counts: Array,
        costs: Array | None = None,
        others: Mapping[Label, float] | None = None,
    ) -> "Guess":
        """`others` counts the rows of further classes, which have no costs."""
        weights = np.append(counts, list((others or {}).values()))
        shares = weights / weights.sum()
        error_rate = float((weights.sum() - weights.max()) / weights.sum())
        log_loss = float(special.entr(shares).sum())
        if costs is None:
            return cls(error_rate, log_loss, None, None)
        mean_costs = counts @ costs / (counts.sum() or 1)
        return cls(error_rate, log_loss, float(mean_costs.min()), classes[int(mean_costs.argmin())])
