"""Mixture discriminant analysis."""

from collections.abc import Sequence

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.methods.mixture import MixtureMethod, MixtureRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.param_types import integer, number
from ldaspark.ml.params import ProjectionParams, SeedParam
from ldaspark.ml.projecting import ProjectingModel
from ldaspark.ml.typed_params import TypedParam, takes_params


class _MixtureParams(ProjectionParams, SeedParam):
    subclasses = TypedParam("Gaussians in each class", integer, MixtureMethod.subclasses)
    getSubclasses, setSubclasses = subclasses.accessors()
    maxIter = TypedParam("the most EM steps, each of one pass", integer, MixtureMethod.max_iter)
    getMaxIter, setMaxIter = maxIter.accessors()
    tol = TypedParam(
        "EM stops when a step gains less log-likelihood a row", number, MixtureMethod.tol
    )
    getTol, setTol = tol.accessors()


class MixtureDiscriminantAnalysisModel(ProjectingModel[MixtureRule], _MixtureParams):
    """A fitted `MixtureDiscriminantAnalysis`. Its projection separates the subclasses."""

    __module__ = "ldaspark"

    @property
    def subclassMeans(self) -> Array:
        return self._rule.subclass_means.copy()

    @property
    def subclassLabels(self) -> list[Label]:
        """The class of each row of `subclassMeans`."""
        return [self._rule.classes[owner] for owner in self._rule.owners]

    @property
    def logLikelihoods(self) -> list[float]:
        """The log-likelihood of the features given the classes, at each EM step."""
        return self._rule.history.tolist()


class MixtureDiscriminantAnalysis(
    DiscriminantEstimator[MixtureDiscriminantAnalysisModel], _MixtureParams
):
    """Several Gaussians a class with one shared covariance, for classes made of clusters.

    The params that all methods share are on `LinearDiscriminantAnalysis`.

    Args:
        subclasses: Gaussians in each of the K classes; `k` is at most K * subclasses - 1.
        maxIter, tol: EM stops after so many passes, or at a smaller gain in log-likelihood a row.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = MixtureDiscriminantAnalysis(featuresCols=["x"], subclasses=2).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    __module__ = "ldaspark"
    _method_class = MixtureMethod
    _model_class = MixtureDiscriminantAnalysisModel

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
        subclasses: int = 3,
        maxIter: int = 20,
        tol: float = 1e-3,
        seed: int = 0,
        outputCol: str = "projection",
        projectionOnly: bool = False,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
