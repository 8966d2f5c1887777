"""Nearest neighbours in the discriminant space."""

from collections.abc import Sequence

from ldaspark.core.methods.neighbors import NeighborsMethod, NeighborsRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.param_types import integer
from ldaspark.ml.params import ProjectionParams, SeedParam, ShrinkageParams
from ldaspark.ml.projecting import ProjectingModel
from ldaspark.ml.typed_params import TypedParam, takes_params


class _NeighborsParams(ProjectionParams, ShrinkageParams, SeedParam):
    neighbors = TypedParam("training rows that vote", integer, NeighborsMethod.neighbors)
    getNeighbors, setNeighbors = neighbors.accessors()
    maxPoints = TypedParam(
        "the most rows that are kept; beyond it they are sampled",
        integer,
        NeighborsMethod.max_points,
    )
    getMaxPoints, setMaxPoints = maxPoints.accessors()


class ProjectedNeighborsClassifierModel(ProjectingModel[NeighborsRule], _NeighborsParams):
    """A fitted `ProjectedNeighborsClassifier`. It holds the projected training rows."""

    __module__ = "ldaspark"

    @property
    def isExact(self) -> bool:
        """Whether all training rows vote, and not a sample of them."""
        return self._rule.exact


class ProjectedNeighborsClassifier(
    DiscriminantEstimator[ProjectedNeighborsClassifierModel], _NeighborsParams
):
    """Projects to `k` dimensions with LDA, then lets the nearest training rows vote.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        neighbors: rows that vote.
        maxPoints: the most different rows that the model holds; beyond it they are sampled.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = ProjectedNeighborsClassifier(featuresCols=["x"], neighbors=3).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    __module__ = "ldaspark"
    _method_class = NeighborsMethod
    _model_class = ProjectedNeighborsClassifierModel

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
        neighbors: int = 5,
        maxPoints: int = 2_000_000,
        shrinkage: float | str = 0.0,
        shrinkageTarget: str = "diagonal",
        seed: int = 0,
        outputCol: str = "projection",
        projectionOnly: bool = False,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
