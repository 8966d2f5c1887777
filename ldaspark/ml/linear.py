"""Linear discriminant analysis."""

from ldaspark.core.data import Array
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.ml.estimator import GaussianEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import GaussianParams, ProjectionParams
from ldaspark.ml.settings import Setting, integer, text


class _LinearParams(GaussianParams, ProjectionParams):
    classifierRank = Setting("discriminants that the classifier uses; by default all", integer)
    criterion = Setting("'fisher', or 'trace-ratio' for an orthonormal projection", text, "fisher")


class LinearDiscriminantAnalysisModel(ProjectingModel, _LinearParams):
    """A fitted `LinearDiscriminantAnalysis`."""

    __module__ = "ldaspark"

    @property
    def coefficientMatrix(self) -> Array:
        """K x d slopes of the classification functions: row c is Sigma^-1 mu_c."""
        return self._rule.classification_functions()[0]

    @property
    def interceptVector(self) -> Array:
        """Their K intercepts: log prior_c - mu_c' Sigma^-1 mu_c / 2."""
        return self._rule.classification_functions()[1]

    @property
    def fisherDirection(self) -> Array:
        """For two classes, w proportional to S_w^-1 (mu_1 - mu_0), with w' Sigma w = 1."""
        return self._rule.fisher_line()[0].copy()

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


class LinearDiscriminantAnalysis(GaussianEstimator, _LinearParams):
    """Fisher's projection and the Gaussian classifier with one shared covariance, in one pass.

    Params are keyword arguments; `explainParams()` lists them.

    >>> rows = [(1.0, 2.0, "a"), (2.0, 1.0, "a"), (2.0, 3.0, "a"), (7.0, 8.0, "b"), (8.0, 6.0, "b")]
    >>> table = spark.createDataFrame(rows, ["x", "y", "label"])
    >>> model = LinearDiscriminantAnalysis(featuresCols=["x", "y"]).fit(table)
    >>> model.transform(table).first().prediction
    'a'
    """

    __module__ = "ldaspark"
    _method_class = LinearMethod
    _model_class = LinearDiscriminantAnalysisModel
