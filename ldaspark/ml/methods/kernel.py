"""Kernel Fisher analysis."""

from collections.abc import Sequence

from ldaspark.core.arrays import Array
from ldaspark.core.methods.kernel import KernelMethod, KernelRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.param_types import integer, number, text
from ldaspark.ml.params import GroupParam, ProjectionParams, ScalingParam, SeedParam
from ldaspark.ml.projecting import ProjectingModel
from ldaspark.ml.typed_params import TypedParam, takes_params


class _KernelParams(ProjectionParams, ScalingParam, GroupParam, SeedParam):
    kernel = TypedParam("'rbf', 'polynomial' or 'linear'", text, KernelMethod.kernel)
    getKernel, setKernel = kernel.accessors()
    landmarks = TypedParam("rows that span the kernel's space", integer, KernelMethod.landmarks)
    getLandmarks, setLandmarks = landmarks.accessors()
    gamma = TypedParam(
        "the kernel's scale on standardised features; by default 1.5 / d, or more", number
    )
    getGamma, setGamma = gamma.accessors()
    degree = TypedParam("of the polynomial kernel", integer, KernelMethod.degree)
    getDegree, setDegree = degree.accessors()
    ridge = TypedParam("the penalty on each discriminant's norm; by default from the data", number)
    getRidge, setRidge = ridge.accessors()


class KernelDiscriminantAnalysisModel(ProjectingModel[KernelRule], _KernelParams):
    """A fitted `KernelDiscriminantAnalysis`. `scalings` has a row for each landmark."""

    __module__ = "ldaspark"

    @property
    def landmarkPoints(self) -> Array:
        """m x d landmarks, standardised."""
        return self._rule.map.landmarks.copy()

    @property
    def fittedGamma(self) -> float:
        return self._rule.map.gamma

    @property
    def fittedRidge(self) -> float:
        """The ridge that was applied: the given one, or the best by leave-one-out."""
        return self._rule.ridge or self.getRidge()


class KernelDiscriminantAnalysis(
    DiscriminantEstimator[KernelDiscriminantAnalysisModel], _KernelParams
):
    """LDA in a kernel's feature space, for curved boundaries. Three passes, linear in the rows.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        kernel, gamma, degree: 'rbf', 'polynomial' or 'linear', on standardised features.
        landmarks: the m sampled rows that span the space; a fit holds an m x m matrix.
        ridge: the penalty on each discriminant's norm; by default the best by leave-one-out.
        scaling: 'normal-scores' maps each number through its quantiles first, in two passes more.
        groupCol: validate on five folds of these groups instead, such as customers or speakers.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = KernelDiscriminantAnalysis(featuresCols=["x"]).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    __module__ = "ldaspark"
    _method_class = KernelMethod
    _model_class = KernelDiscriminantAnalysisModel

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
        kernel: str = "rbf",
        landmarks: int = 1000,
        gamma: float | None = None,
        degree: int = 3,
        ridge: float | None = None,
        scaling: str = "standard",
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
