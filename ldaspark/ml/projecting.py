"""What the models with a projection share."""

from typing import TypeVar

from ldaspark.core.arrays import Array
from ldaspark.core.rules.linear import ExtendedRule, LinearRule
from ldaspark.ml.model import DiscriminantModel

P = TypeVar("P", bound=LinearRule | ExtendedRule)


class ProjectingModel(DiscriminantModel[P]):
    @property
    def scalings(self) -> Array:
        """W, with a column for each of the k dimensions of the projection."""
        return self._widened(self._rule.linear.scalings.T).T

    @property
    def eigenvalues(self) -> Array:
        """The k largest eigenvalues of S_b w = lambda S_w w."""
        return self._rule.linear.eigenvalues[: self._rule.linear.dimensions].copy()

    @property
    def explainedVariance(self) -> Array:
        """Those eigenvalues as shares of the sum of all."""
        return self._rule.linear.shares[: self._rule.linear.dimensions]

    @property
    def rank(self) -> int:
        """How many directions separate the classes. Further columns of `scalings` are zero."""
        return self._rule.linear.rank
