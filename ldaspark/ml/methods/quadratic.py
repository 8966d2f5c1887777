"""Quadratic discriminant analysis."""

from collections.abc import Sequence

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.methods.quadratic import QuadraticMethod, QuadraticRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.param_types import number
from ldaspark.ml.params import GaussianParams, ScalingParam
from ldaspark.ml.typed_params import TypedParam, takes_params


class _QuadraticParams(GaussianParams, ScalingParam):
    pooling = TypedParam(
        "from 0 to 1: the pooled covariance's share in each class's own", number, 0.0
    )
    getPooling, setPooling = pooling.accessors()


class QuadraticDiscriminantAnalysisModel(DiscriminantModel[QuadraticRule], _QuadraticParams):
    """A fitted `QuadraticDiscriminantAnalysis`. It classifies, and has no projection."""

    __module__ = "ldaspark"

    @property
    def fittedShrinkage(self) -> float:
        """The shrinkage that was applied: the given one, or the mean of the classes' estimates."""
        return self._rule.shrinkage

    @property
    def covariances(self) -> Array:
        """K x d x d, after pooling and shrinkage."""
        shrinkages = self._rule.shrinkages
        if shrinkages is None:  # in format 1 they are all equal
            shrinkages = np.full(len(self.classes), self._rule.shrinkage)
        method = QuadraticMethod.from_params(self._all_params())
        return np.array(list(method.covariances(self._fitted.fit.moments, shrinkages)))


class QuadraticDiscriminantAnalysis(
    MomentEstimator[QuadraticDiscriminantAnalysisModel], _QuadraticParams
):
    """The Gaussian classifier with a d x d covariance for each of K classes, in one pass.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        pooling: from 0 to 1, the pooled covariance's share in each class's own.
        scaling: 'normal-scores' maps each number through its quantiles first, in two passes more.
        shrinkage, shrinkageTarget: applied after that; 'auto' estimates it for each class.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = QuadraticDiscriminantAnalysis(featuresCols=["x"], pooling=0.1).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    __module__ = "ldaspark"
    _method_class = QuadraticMethod
    _model_class = QuadraticDiscriminantAnalysisModel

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
        pooling: float = 0.0,
        scaling: str = "standard",
        shrinkage: float | str = 0.0,
        shrinkageTarget: str = "diagonal",
        robust: bool = False,
        selection: str = "none",
        selectionLevel: float = 0.2,
        maxFeatures: int | None = None,
        seed: int = 0,
        distanceCol: str = "",
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
