"""Linear discriminant analysis."""

from ldaspark.core.arrays import Array
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.rules.linear import LinearRule
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import LinearParams
from ldaspark.ml.typed_params import takes_its_params


class LinearDiscriminantAnalysisModel(ProjectingModel[LinearRule], LinearParams):
    """A fitted `LinearDiscriminantAnalysis`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = LinearDiscriminantAnalysis().fit(table)
    >>> model.predict([5]), model.coefficientMatrix.shape
    ('a', (2, 1))
    """

    @property
    def coefficientMatrix(self) -> Array:
        """K x d slopes of the classification functions: row c is Sigma^-1 mu_c."""
        return self._widened(self._rule.classification_functions()[0])

    @property
    def interceptVector(self) -> Array:
        """K intercepts of the classification functions: log prior_c - mu_c' Sigma^-1 mu_c / 2."""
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


@takes_its_params
class LinearDiscriminantAnalysis(MomentEstimator[LinearDiscriminantAnalysisModel], LinearParams):
    """Fisher's projection and the Gaussian classifier with one shared covariance, in one pass.

    With d features and K classes, `transform` adds a projection of `k` values, K raw scores, K
    probabilities and the predicted label. An empty name leaves an output column out.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> model = LinearDiscriminantAnalysis(featuresCols=["x"]).fit(table)
    >>> model.evaluate(table).errors
    0
    """

    _method_class = LinearMethod
    _model_class = LinearDiscriminantAnalysisModel
