"""What fitting a method gives."""

from dataclasses import dataclass, replace

from ldaspark.core.arrays import Array
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.reference import Reference
from ldaspark.core.rules.rule import Rule
from ldaspark.core.solve.selection import SelectionStep
from ldaspark.core.validation.guessing import Guess


@dataclass(frozen=True, eq=False)
class Fit:
    """A rule with the moments of the rows that it was fitted on."""

    rule: Rule
    moments: Moments
    chosen: tuple[int, ...] | None = None  # the features that both use, if not all
    steps: tuple[SelectionStep, ...] = ()  # how they were chosen
    outlier_rows: Array | None = None  # K, that a robust fit left out of the moments
    outlier_weights: Array | None = None
    with_outliers: Moments | None = None  # of all rows of a robust fit, pooled, for drift
    scaling: NormalScores | None = None  # what the chosen features go through before both
    reference: Reference | None = None  # if rows were held out for it

    @property
    def support(self) -> Array | None:
        """The features that the moments and the rule's matrices have, if others never occurred."""
        return self.rule.used_features

    @property
    def guess(self) -> Guess:
        """On the rows that it was fitted on."""
        return Guess.of(self.rule.classes, self.moments_for_priors.counts, self.rule.costs)

    @property
    def moments_for_priors(self) -> Moments:
        """With counts that include the outliers, which are still members of their classes."""
        if self.outlier_weights is None:
            return self.moments
        return replace(self.moments, counts=self.moments.counts + self.outlier_weights)
