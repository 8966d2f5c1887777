"""Flexible discriminant analysis."""

from collections.abc import Sequence

import pandas as pd

from ldaspark.core.methods.flexible import FlexibleMethod, FlexibleRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.param_types import integer, number
from ldaspark.ml.params import GroupParam, ProjectionParams, SeedParam
from ldaspark.ml.projecting import ProjectingModel
from ldaspark.ml.typed_params import TypedParam, takes_params
from ldaspark.results.curves import curves_of


class _FlexibleParams(ProjectionParams, GroupParam, SeedParam):
    knots = TypedParam("each curve bends at so many quantiles", integer, FlexibleMethod.knots)
    getKnots, setKnots = knots.accessors()
    ridge = TypedParam("the penalty on the curves' rises; by default from the data", number)
    getRidge, setRidge = ridge.accessors()


class FlexibleDiscriminantAnalysisModel(ProjectingModel[FlexibleRule], _FlexibleParams):
    """A fitted `FlexibleDiscriminantAnalysis`. `scalings` has a row for each piece and level."""

    __module__ = "ldaspark"

    @property
    def curves(self) -> dict[str, pd.DataFrame]:
        """What each column adds to the log odds against the first class, strongest first.

        A table has a row for each knot or level, and a column for each other class. Its
        ``attrs["importance"]`` is the standard deviation of those values over the training rows.
        """
        return curves_of(self._rule, self._fitted.fit.moments.center)

    @property
    def fittedRidge(self) -> float:
        """The ridge that was applied: the given one, or the best on held-out rows."""
        return self._rule.ridge


class FlexibleDiscriminantAnalysis(
    DiscriminantEstimator[FlexibleDiscriminantAnalysisModel], _FlexibleParams
):
    """LDA with a curve for each column, which can be read as a scorecard. Three passes.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        knots: each curve is straight between so many quantiles of its column.
        ridge: the penalty on the curves' rises; by default the best by leave-one-out.
        groupCol: validate on five folds of these groups instead, such as customers or speakers.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": range(90), "label": list("a" * 30 + "b" * 30 + "a" * 30)})
    >>> model = FlexibleDiscriminantAnalysis().fit(table)
    >>> model.predict([10]), model.predict([45]), model.predict([80])
    ('a', 'b', 'a')
    """

    __module__ = "ldaspark"
    _method_class = FlexibleMethod
    _model_class = FlexibleDiscriminantAnalysisModel

    @takes_params
    def __init__(
        self,
        *,
        featuresCol: str | None = "features",
        featuresCols: Sequence[str] | None = None,
        categoricalCols: Sequence[str] | str | None = None,
        excludeCols: Sequence[str] | None = None,
        fillMissing: bool = False,
        labelCol: str = "label",
        weightCol: str | None = None,
        weightKind: str = "auto",
        priors: Priors = None,
        costs: Costs | None = None,
        thresholds: ByClass | None = None,
        k: int | None = None,
        knots: int = 10,
        ridge: float | None = None,
        groupCol: str | None = None,
        seed: int = 0,
        outputCol: str = "projection",
        projectionOnly: bool = False,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
