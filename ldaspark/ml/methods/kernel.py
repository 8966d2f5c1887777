"""Kernel Fisher analysis."""

from ldaspark.core.arrays import Array
from ldaspark.core.methods.kernel import KernelMethod, KernelRule
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import KernelParams
from ldaspark.ml.typed_params import takes_its_params


class KernelDiscriminantAnalysisModel(ProjectingModel[KernelRule], KernelParams):
    """A fitted `KernelDiscriminantAnalysis`. `scalings` has a row for each landmark.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> KernelDiscriminantAnalysis(landmarks=4).fit(table).landmarkPoints.shape
    (4, 1)
    """

    @property
    def landmarkPoints(self) -> Array:
        """m x d landmarks, standardised."""
        return self._rule.map.landmarks.copy()

    @property
    def fittedGamma(self) -> float:
        """The kernel's scale that was applied: the given one, or the default."""
        return self._rule.map.gamma

    @property
    def fittedRidge(self) -> float:
        """The ridge that was applied: the given one, or the best by leave-one-out."""
        return self._rule.ridge or self.getOrDefault("ridge")


@takes_its_params
class KernelDiscriminantAnalysis(
    DiscriminantEstimator[KernelDiscriminantAnalysisModel], KernelParams
):
    """LDA in a kernel's feature space, for curved boundaries. Three passes, linear in the rows.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = KernelDiscriminantAnalysis(featuresCols=["x"]).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    _method_class = KernelMethod
    _model_class = KernelDiscriminantAnalysisModel
