"""Mixture discriminant analysis."""

from ldaspark.core.data import Array, Label
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import ProjectionParams, SeedParam
from ldaspark.ml.settings import Setting, integer, number


class _MixtureParams(ProjectionParams, SeedParam):
    subclasses = Setting("Gaussians in each class", integer, MixtureMethod.subclasses)
    maxIter = Setting("the most EM steps, each of one pass", integer, MixtureMethod.max_iter)
    tol = Setting("EM stops when a step gains less log-likelihood a row", number, MixtureMethod.tol)


class MixtureDiscriminantAnalysisModel(ProjectingModel, _MixtureParams):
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


class MixtureDiscriminantAnalysis(DiscriminantEstimator, _MixtureParams):
    """Several Gaussians a class with one shared covariance, for classes made of clusters."""

    __module__ = "ldaspark"
    _method_class = MixtureMethod
    _model_class = MixtureDiscriminantAnalysisModel
