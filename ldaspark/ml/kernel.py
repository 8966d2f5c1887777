"""Kernel Fisher analysis."""

from ldaspark.core.data import Array
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import ProjectionParams, SeedParam
from ldaspark.ml.settings import Setting, integer, number, text


class _KernelParams(ProjectionParams, SeedParam):
    kernel = Setting("'rbf', 'polynomial' or 'linear'", text, KernelMethod.kernel)
    landmarks = Setting("rows that span the kernel's space", integer, KernelMethod.landmarks)
    gamma = Setting("the kernel's scale on standardised features; by default 1.5 / d", number)
    degree = Setting("of the polynomial kernel", integer, KernelMethod.degree)
    ridge = Setting("the penalty on each discriminant's norm; by default from the data", number)


class KernelDiscriminantAnalysisModel(ProjectingModel, _KernelParams):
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
        return self._rule.ridge or self._value("ridge")


class KernelDiscriminantAnalysis(DiscriminantEstimator, _KernelParams):
    """LDA in a kernel's feature space, for curved boundaries. Three passes, linear in the rows."""

    __module__ = "ldaspark"
    _method_class = KernelMethod
    _model_class = KernelDiscriminantAnalysisModel
