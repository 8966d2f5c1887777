"""Discriminant analysis for Apache Spark. The names exported here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldaspark.errors import DataWarning, InputError

if TYPE_CHECKING:
    from ldaspark.engine.spark.scans import scan_parquet
    from ldaspark.ml.methods.centroids import (
        ShrunkenCentroidsClassifier,
        ShrunkenCentroidsClassifierModel,
    )
    from ldaspark.ml.methods.kernel import (
        KernelDiscriminantAnalysis,
        KernelDiscriminantAnalysisModel,
    )
    from ldaspark.ml.methods.linear import (
        LinearDiscriminantAnalysis,
        LinearDiscriminantAnalysisModel,
    )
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
    from ldaspark.ml.statistics import ClassStatistics
    from ldaspark.ml.tuning import DiscriminantTuner
    from ldaspark.report.api import Report
    from ldaspark.store.local import load

__version__ = "0.1.0"

# The one table of methods: the jobs' name for each, its file in ml/, and its estimator.
_METHODS = {
    "lda": ("linear", "LinearDiscriminantAnalysis"),
    "qda": ("quadratic", "QuadraticDiscriminantAnalysis"),
    "kernel": ("kernel", "KernelDiscriminantAnalysis"),
    "mixture": ("mixture", "MixtureDiscriminantAnalysis"),
    "knn": ("neighbors", "ProjectedNeighborsClassifier"),
    "centroids": ("centroids", "ShrunkenCentroidsClassifier"),
}
# Imported on first use: every executor imports this package, and `load` must not need Spark.
_HOMES = {
    **{
        name + end: f"ml.methods.{file}"
        for file, name in _METHODS.values()
        for end in ("", "Model")
    },
    "ClassStatistics": "ml.statistics",
    "DiscriminantTuner": "ml.tuning",
    "Report": "report.api",
    "load": "store.local",
    "scan_parquet": "engine.spark.scans",
}
# Spelled out, as type checkers do not run code.
__all__ = [
    "ClassStatistics",
    "DataWarning",
    "DiscriminantTuner",
    "InputError",
    "KernelDiscriminantAnalysis",
    "KernelDiscriminantAnalysisModel",
    "LinearDiscriminantAnalysis",
    "LinearDiscriminantAnalysisModel",
    "MixtureDiscriminantAnalysis",
    "MixtureDiscriminantAnalysisModel",
    "ProjectedNeighborsClassifier",
    "ProjectedNeighborsClassifierModel",
    "QuadraticDiscriminantAnalysis",
    "QuadraticDiscriminantAnalysisModel",
    "Report",
    "ShrunkenCentroidsClassifier",
    "ShrunkenCentroidsClassifierModel",
    "load",
    "scan_parquet",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ldaspark' has no attribute {name!r}")
    return getattr(import_module(f"ldaspark.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
