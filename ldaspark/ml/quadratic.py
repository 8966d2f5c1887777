"""Quadratic discriminant analysis."""

from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.ml.estimator import GaussianEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import GaussianParams
from ldaspark.ml.settings import Setting, number


class _QuadraticParams(GaussianParams):
    pooling = Setting("from 0 to 1: the pooled covariance's share in each class's own", number, 0.0)


class QuadraticDiscriminantAnalysisModel(DiscriminantModel, _QuadraticParams):
    """A fitted `QuadraticDiscriminantAnalysis`. It classifies, and has no projection."""

    __module__ = "ldaspark"

    @property
    def fittedShrinkage(self) -> float:
        """The shrinkage that was applied: the given one, or the mean of the classes' estimates."""
        return self._rule.shrinkage


class QuadraticDiscriminantAnalysis(GaussianEstimator, _QuadraticParams):
    """The Gaussian classifier with a covariance for each class, in one pass.

    `pooling` blends each covariance with the pooled one, and then `shrinkage` applies.
    """

    __module__ = "ldaspark"
    _method_class = QuadraticMethod
    _model_class = QuadraticDiscriminantAnalysisModel
