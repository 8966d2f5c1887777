"""Nearest shrunken centroids."""

from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.rules.linear import LinearRule
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.params import CentroidsParams
from ldaspark.ml.typed_params import takes_its_params


class ShrunkenCentroidsClassifierModel(DiscriminantModel[LinearRule], CentroidsParams):
    """A fitted `ShrunkenCentroidsClassifier`. It reads only its `featureNames`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> ShrunkenCentroidsClassifier().fit(table).predict([14])
    'b'
    """


@takes_its_params
class ShrunkenCentroidsClassifier(
    MomentEstimator[ShrunkenCentroidsClassifierModel], CentroidsParams
):
    """Finds the few features that matter among any number, in one pass with K x d moments.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 11, 12, 15], "z": [1, 2, 3] * 2, "y": list("aaabbb")})
    >>> ShrunkenCentroidsClassifier(featuresCols=["x", "z"], labelCol="y").fit(table).featureNames
    ['x']
    """

    _method_class = CentroidsMethod
    _model_class = ShrunkenCentroidsClassifierModel
