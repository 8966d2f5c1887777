"""The public estimators and their models, one file a method."""

from typing import Any

from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.methods.auto import AutoDiscriminantAnalysis
from ldaspark.ml.methods.centroids import (
    ShrunkenCentroidsClassifier,
    ShrunkenCentroidsClassifierModel,
)
from ldaspark.ml.methods.flexible import (
    FlexibleDiscriminantAnalysis,
    FlexibleDiscriminantAnalysisModel,
)
from ldaspark.ml.methods.kernel import KernelDiscriminantAnalysis, KernelDiscriminantAnalysisModel
from ldaspark.ml.methods.linear import LinearDiscriminantAnalysis, LinearDiscriminantAnalysisModel
from ldaspark.ml.methods.mixture import (
    MixtureDiscriminantAnalysis,
    MixtureDiscriminantAnalysisModel,
)
from ldaspark.ml.methods.neighbors import (
    ProjectedNeighborsClassifier,
    ProjectedNeighborsClassifierModel,
)
from ldaspark.ml.methods.quadratic import (
    QuadraticDiscriminantAnalysis,
    QuadraticDiscriminantAnalysisModel,
)
from ldaspark.ml.model import DiscriminantModel

# By the jobs' names for them.
ESTIMATORS: dict[str, type[DiscriminantEstimator[Any]]] = {
    "lda": LinearDiscriminantAnalysis,
    "qda": QuadraticDiscriminantAnalysis,
    "kernel": KernelDiscriminantAnalysis,
    "mixture": MixtureDiscriminantAnalysis,
    "knn": ProjectedNeighborsClassifier,
    "centroids": ShrunkenCentroidsClassifier,
    "flexible": FlexibleDiscriminantAnalysis,
    "auto": AutoDiscriminantAnalysis,
}
MODELS: list[type[DiscriminantModel[Any]]] = [
    LinearDiscriminantAnalysisModel,
    QuadraticDiscriminantAnalysisModel,
    KernelDiscriminantAnalysisModel,
    MixtureDiscriminantAnalysisModel,
    ProjectedNeighborsClassifierModel,
    ShrunkenCentroidsClassifierModel,
    FlexibleDiscriminantAnalysisModel,
]
