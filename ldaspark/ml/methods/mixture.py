"""Mixture discriminant analysis."""

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.methods.mixture import MixtureMethod, MixtureRule
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import MixtureParams
from ldaspark.ml.typed_params import takes_its_params


class MixtureDiscriminantAnalysisModel(ProjectingModel[MixtureRule], MixtureParams):
    """A fitted `MixtureDiscriminantAnalysis`. Its projection separates the subclasses.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> MixtureDiscriminantAnalysis(subclasses=2).fit(table).subclassLabels
    ['a', 'a', 'b', 'b']
    """

    @property
    def subclassMeans(self) -> Array:
        """A row of d means for each subclass."""
        return self._rule.subclass_means.copy()

    @property
    def subclassLabels(self) -> list[Label]:
        """The class of each row of `subclassMeans`."""
        return [self._rule.classes[owner] for owner in self._rule.owners]

    @property
    def logLikelihoods(self) -> list[float]:
        """The log-likelihood of the features given the classes, at each EM step."""
        return self._rule.history.tolist()


@takes_its_params
class MixtureDiscriminantAnalysis(
    DiscriminantEstimator[MixtureDiscriminantAnalysisModel], MixtureParams
):
    """Several Gaussians a class with one shared covariance, for classes made of clusters.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = MixtureDiscriminantAnalysis(featuresCols=["x"], subclasses=2).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    _method_class = MixtureMethod
    _model_class = MixtureDiscriminantAnalysisModel
