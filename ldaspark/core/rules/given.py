"""Scores that some model has given already, as a rule, so that they are judged as any other."""

from dataclasses import dataclass

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.rules.rule import Rule


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenRule(Rule):
    """A row is K probabilities, then an indicator for each predicted class but the first."""

    def own_log_likelihoods(self, features: Array) -> Array:
        return np.log(np.maximum(features[:, : len(self.classes)], np.finfo(float).tiny))

    def predictions(self, features: Array, probabilities: Array) -> Array:
        indicators = features[:, len(self.classes) :]
        return np.asarray(indicators @ np.arange(1, len(self.classes)), np.intp)
