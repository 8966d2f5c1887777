"""How unlike every known class a row is, by its distance to the nearest."""

from collections.abc import Sequence
from dataclasses import dataclass

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.moments.moments import Moments
from ldaspark.core.outputs.alternatives import CALIBRATE
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.reference import Ranks
from ldaspark.core.rules.rule import Rule
from ldaspark.core.solve.plain import plain_lda
from ldaspark.core.solve.shrinkage import oas_shrinkage
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False)
class Novelty:
    """The share of held-out known rows that lie nearer to their nearest class."""

    space: Rule
    distances: Ranks

    @classmethod
    def of(cls, fit: Fit) -> "Novelty":
        reference = fit.reference
        if reference is None or reference.distances is None:
            raise InputError(
                "Novelty needs the distances of held-out rows, and this model has none.", CALIBRATE
            )
        return cls(reference.space or fit.rule.trimmed(()), reference.distances)

    def __call__(self, features: Matrix) -> Array:
        return self.distances.share_below(self.space.nearest_distances(features))


def linear_space(moments: Moments, names: Sequence[str]) -> LinearRule:
    """For a rule with none. Curves and kernel values level off, so a far row would seem near."""
    shrinkage = 1.0 if moments.form == "diagonal" else oas_shrinkage(moments, "diagonal")
    return plain_lda(moments, names, shrinkage).trimmed(())
