"""Flexible discriminant analysis."""

import pandas as pd

from ldaspark.core.methods.flexible import FlexibleMethod, FlexibleRule
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import FlexibleParams
from ldaspark.ml.typed_params import takes_its_params
from ldaspark.results.curves import constant_of, curves_of


class FlexibleDiscriminantAnalysisModel(ProjectingModel[FlexibleRule], FlexibleParams):
    """A fitted `FlexibleDiscriminantAnalysis`. `scalings` has a row for each piece and level.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> list(FlexibleDiscriminantAnalysis(knots=2).fit(table).curves)
    ['x']
    """

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        """What each column adds to the log odds against the baseline class, strongest first.

        The baseline is the first class that is not the `positiveLabel`. A table has a row for each
        knot or level, and a column for each other class. Its ``attrs["importance"]`` is the
        standard deviation of those values over the training rows. Columns that act together have
        one more table, with a level of its index for each.
        """
        return curves_of(self._rule, self._fitted.fit.moments.center, self.getPositiveLabel())

    @property
    def constant(self) -> pd.Series:
        """What each class's log odds are before the `curves` are added."""
        return constant_of(self._rule, self.getPositiveLabel())

    @property
    def fittedRidge(self) -> float:
        """The ridge that was applied: the given one, or the best on held-out rows."""
        return self._rule.ridge


@takes_its_params
class FlexibleDiscriminantAnalysis(
    DiscriminantEstimator[FlexibleDiscriminantAnalysisModel], FlexibleParams
):
    """LDA with a curve for each column, which can be read as a scorecard. Three passes.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": range(90), "label": list("a" * 30 + "b" * 30 + "a" * 30)})
    >>> model = FlexibleDiscriminantAnalysis().fit(table)
    >>> model.predict([10]), model.predict([45]), model.predict([80])
    ('a', 'b', 'a')
    """

    _method_class = FlexibleMethod
    _model_class = FlexibleDiscriminantAnalysisModel
