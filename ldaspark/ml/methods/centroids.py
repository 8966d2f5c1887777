"""Nearest shrunken centroids."""

from collections.abc import Sequence

from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.param_types import number
from ldaspark.ml.typed_params import TypedParam, TypedParams, takes_params


class _CentroidsParams(TypedParams):
    delta = TypedParam(
        "standard errors by which class means move to the centre", number, CentroidsMethod.delta
    )
    getDelta, setDelta = delta.accessors()


class ShrunkenCentroidsClassifierModel(DiscriminantModel[LinearRule], _CentroidsParams):
    """A fitted `ShrunkenCentroidsClassifier`. It reads only its `featureNames`."""

    __module__ = "ldaspark"


class ShrunkenCentroidsClassifier(
    MomentEstimator[ShrunkenCentroidsClassifierModel], _CentroidsParams
):
    """Finds the few features that matter among any number, in one pass with K x d moments.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        delta: each class mean moves this many standard errors towards the overall mean. A feature
            drops out when all its class means have arrived.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 11, 12, 15], "z": [1, 2, 3] * 2, "y": list("aaabbb")})
    >>> ShrunkenCentroidsClassifier(featuresCols=["x", "z"], labelCol="y").fit(table).featureNames
    ['x']
    """

    __module__ = "ldaspark"
    _method_class = CentroidsMethod
    _model_class = ShrunkenCentroidsClassifierModel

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
        delta: float = 1.0,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
