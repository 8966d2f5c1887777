"""Whether one rule does worse than another on the same rows, beyond the noise of the rows."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Block
from ldaspark.core.labels import label_texts
from ldaspark.core.rules.decision import Decision
from ldaspark.core.rules.rule import Rule
from ldaspark.core.validation.evaluation import log_losses, true_codes

_CHANCE = 0.01  # that a rule which is as good is called worse


def row_losses(rule: Rule, block: Block, payer: Decision) -> Array:
    """Log losses or, if the `payer` has costs, what it pays for the rule's predictions.

    A mistake that it has no cost for counts as its dearest.
    """
    own = label_texts(rule.classes)
    truth = true_codes(block, own)
    probabilities = rule.probabilities(block.features)
    if payer.costs is None:
        return log_losses(probabilities, truth)
    predicted = rule.predictions(block.features, probabilities)
    priced = label_texts(payer.classes)
    rows = true_codes(block, priced)
    columns = positions(own, priced)[predicted]
    unpriced = np.where(predicted == truth, 0, payer.costs.max())
    return np.where((rows < 0) | (columns < 0), unpriced, payer.costs[rows, columns])


@dataclass(frozen=True, eq=False)
class PairedLosses:
    """Sums over the rows that both rules can judge. ``a + b`` has the rows of both."""

    rows: int
    losses: Array  # the weighted sums of the first rule's and of the second's
    gap_sums: Array  # 2 x 3: w^p gap^q, for p = 1 and 2, and q = 0 to 2
    relative: bool  # the weights do not count rows

    @classmethod
    def of(
        cls, first: Array, second: Array, weights: Array, relative: bool | None
    ) -> "PairedLosses":
        """`relative` is as on a block."""
        is_judged = ~np.isnan(first + second)
        losses = np.array([first, second])[:, is_judged]
        weights = weights[is_judged]
        gap_powers = np.vander(losses[0] - losses[1], 3, increasing=True)
        gap_sums = np.array([weights, weights**2]) @ gap_powers
        if relative is None:
            relative = bool((weights % 1).any())
        return cls(len(weights), losses @ weights, gap_sums, relative)

    def __add__(self, other: "PairedLosses") -> "PairedLosses":
        return PairedLosses(
            rows=self.rows + other.rows,
            losses=self.losses + other.losses,
            gap_sums=self.gap_sums + other.gap_sums,
            relative=self.relative or other.relative,
        )

    @property
    def means(self) -> list[float]:
        return [float(loss / self.gap_sums[0, 0]) if self.rows else np.nan for loss in self.losses]

    @property
    def noise(self) -> float:
        """By how much chance could raise the first mean above the second: a paired t test."""
        if self.rows < 2:
            return np.inf
        total = self.gap_sums[0, 0]
        gap = self.gap_sums[0, 1] / total
        weights, gaps, squares = self.gap_sums[1 if self.relative else 0]
        observations = max(total**2 / weights, 2)
        deviations = max(squares - 2 * gap * gaps + gap**2 * weights, 0)
        standard_error = np.sqrt(deviations * observations / (observations - 1)) / total
        rounding = 1e-9 * np.abs(self.means).max()
        return float(special.stdtrit(observations - 1, 1 - _CHANCE) * standard_error + rounding)
