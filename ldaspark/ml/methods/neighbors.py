"""Nearest neighbours in the discriminant space."""

from ldaspark.core.methods.neighbors import NeighborsMethod, NeighborsRule
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import NeighborsParams
from ldaspark.ml.typed_params import takes_its_params


class ProjectedNeighborsClassifierModel(ProjectingModel[NeighborsRule], NeighborsParams):
    """A fitted `ProjectedNeighborsClassifier`. It holds the projected training rows.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = ProjectedNeighborsClassifier(neighbors=3).fit(table)
    >>> model.predict([5]), model.isExact
    ('a', True)
    """

    @property
    def isExact(self) -> bool:
        """Whether all training rows vote, and not a sample of them."""
        return self._rule.exact


@takes_its_params
class ProjectedNeighborsClassifier(
    DiscriminantEstimator[ProjectedNeighborsClassifierModel], NeighborsParams
):
    """Projects to `k` dimensions with LDA, then lets the nearest training rows vote.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = ProjectedNeighborsClassifier(featuresCols=["x"], neighbors=3).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    _method_class = NeighborsMethod
    _model_class = ProjectedNeighborsClassifierModel
