"""Linear discriminant analysis."""

from collections.abc import Sequence

from ldaspark.core.arrays import Array
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.priors import Priors
from ldaspark.core.rules.rule import ByClass, Costs
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.param_types import integer, number, text
from ldaspark.ml.params import GaussianParams, ProjectionParams
from ldaspark.ml.projecting import ProjectingModel
from ldaspark.ml.typed_params import TypedParam, takes_params


class _LinearParams(GaussianParams, ProjectionParams):
    classifierRank = TypedParam("discriminants that the classifier uses; by default all", integer)
    getClassifierRank, setClassifierRank = classifierRank.accessors()
    criterion = TypedParam(
        "'fisher', or 'trace-ratio' for an orthonormal projection", text, "fisher"
    )
    getCriterion, setCriterion = criterion.accessors()
    maxIter = TypedParam(
        "the most steps of the solver for wide data", integer, LinearMethod.max_iter
    )
    getMaxIter, setMaxIter = maxIter.accessors()
    tol = TypedParam("the relative residual at which that solver stops", number, LinearMethod.tol)
    getTol, setTol = tol.accessors()


class LinearDiscriminantAnalysisModel(ProjectingModel[LinearRule], _LinearParams):
    """A fitted `LinearDiscriminantAnalysis`."""

    __module__ = "ldaspark"

    @property
    def coefficientMatrix(self) -> Array:
        """K x d slopes of the classification functions: row c is Sigma^-1 mu_c."""
        return self._widened(self._rule.classification_functions()[0])

    @property
    def interceptVector(self) -> Array:
        """Their K intercepts: log prior_c - mu_c' Sigma^-1 mu_c / 2."""
        return self._rule.classification_functions()[1]

    @property
    def fisherDirection(self) -> Array:
        """For two classes, w proportional to S_w^-1 (mu_1 - mu_0), with w' Sigma w = 1."""
        return self._widened(self._rule.fisher_line()[0])

    @property
    def fisherThreshold(self) -> float:
        """For two classes, the value of w'x above which the second is the likelier."""
        return self._rule.fisher_line()[1]

    @property
    def fittedShrinkage(self) -> float:
        """The shrinkage that was applied: the given one, or the estimate."""
        return self._rule.shrinkage

    @property
    def traceRatio(self) -> float | None:
        """The ratio that criterion='trace-ratio' reached."""
        return self._rule.trace_ratio


class LinearDiscriminantAnalysis(MomentEstimator[LinearDiscriminantAnalysisModel], _LinearParams):
    """Fisher's projection and the Gaussian classifier with one shared covariance, in one pass.

    With d features and K classes, `transform` adds a projection of `k` values, K raw scores, K
    probabilities and the predicted label. An empty name leaves an output column out.

    Args:
        featuresCol, featuresCols: a column of vectors or arrays, or else numeric columns.
        categoricalCols: columns to one-hot encode, or 'auto' for all text but ids and free text.
        excludeCols: columns that give no features, where those are not named.
        fillMissing: use and score rows with missing cells and unseen levels.
        labelCol, weightCol, weightKind: the class; row weights, and what they mean.
        priors, costs: K priors; K x K costs, true class by predicted class.
        thresholds: K numbers; the class with the largest probability over its own is predicted.
        projectionOnly: add no output but the projection, as before another classifier.
        handleInvalid: 'error', 'skip' or 'keep', for rows with a null, NaN or infinity.
        k, classifierRank: discriminants in the projection and the classifier, up to min(K - 1, d).
        criterion: 'fisher', or 'trace-ratio' for an orthonormal projection.
        shrinkage, shrinkageTarget: 0 to 1, 'auto' or 'ledoit-wolf'; 'diagonal' or 'identity'.
        maxIter, tol: bound the iterative solver, which takes over beyond 8,192 features.
        robust: leave outliers out, judging by a sample that `seed` decides.
        selection, selectionLevel, maxFeatures: choose features by Wilks' lambda.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = LinearDiscriminantAnalysis(featuresCols=["x"]).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    __module__ = "ldaspark"
    _method_class = LinearMethod
    _model_class = LinearDiscriminantAnalysisModel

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
        classifierRank: int | None = None,
        criterion: str = "fisher",
        shrinkage: float | str = 0.0,
        shrinkageTarget: str = "diagonal",
        maxIter: int = 100,
        tol: float = 1e-4,
        robust: bool = False,
        selection: str = "none",
        selectionLevel: float = 0.2,
        maxFeatures: int | None = None,
        seed: int = 0,
        distanceCol: str = "",
        outputCol: str = "projection",
        projectionOnly: bool = False,
        handleInvalid: str = "error",
        aggregationDepth: int = 2,
        predictionCol: str = "prediction",
        probabilityCol: str = "probability",
        rawPredictionCol: str = "rawPrediction",
    ) -> None: ...
