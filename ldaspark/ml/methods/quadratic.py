"""Quadratic discriminant analysis."""

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.methods.quadratic import QuadraticMethod, QuadraticRule
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import QuadraticParams
from ldaspark.ml.typed_params import takes_its_params


class QuadraticDiscriminantAnalysisModel(DiscriminantModel[QuadraticRule], QuadraticParams):
    """A fitted `QuadraticDiscriminantAnalysis`. It classifies, and has no projection.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> QuadraticDiscriminantAnalysis().fit(table).covariances.round(2).tolist()
    [[[1.67]], [[2.92]]]
    """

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


@takes_its_params
class QuadraticDiscriminantAnalysis(
    MomentEstimator[QuadraticDiscriminantAnalysisModel], QuadraticParams
):
    """The Gaussian classifier with a d x d covariance for each of K classes, in one pass.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = QuadraticDiscriminantAnalysis(featuresCols=["x"], pooling=0.1).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    _method_class = QuadraticMethod
    _model_class = QuadraticDiscriminantAnalysisModel
