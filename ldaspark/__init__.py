"""Discriminant analysis for Apache Spark. The names exported here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldaspark.errors import DataWarning, InputError

if TYPE_CHECKING:
    from ldaspark.engine.scans import scan_parquet
    from ldaspark.ml.kernel import KernelDiscriminantAnalysis, KernelDiscriminantAnalysisModel
    from ldaspark.ml.linear import LinearDiscriminantAnalysis, LinearDiscriminantAnalysisModel
    from ldaspark.ml.mixture import MixtureDiscriminantAnalysis, MixtureDiscriminantAnalysisModel
    from ldaspark.ml.neighbors import (
        ProjectedNeighborsClassifier,
        ProjectedNeighborsClassifierModel,
    )
    from ldaspark.ml.quadratic import (
        QuadraticDiscriminantAnalysis,
        QuadraticDiscriminantAnalysisModel,
    )
    from ldaspark.ml.statistics import ClassStatistics
    from ldaspark.ml.tuning import DiscriminantTuner
    from ldaspark.report.api import Report
    from ldaspark.store.local import load

__version__ = "0.1.0"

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
    "load",
    "scan_parquet",
]

# Imported on first use: every executor imports this package, and `load` must not need Spark.
_HOMES = {
    "ClassStatistics": "ml.statistics",
    "DiscriminantTuner": "ml.tuning",
    "KernelDiscriminantAnalysis": "ml.kernel",
    "LinearDiscriminantAnalysis": "ml.linear",
    "MixtureDiscriminantAnalysis": "ml.mixture",
    "ProjectedNeighborsClassifier": "ml.neighbors",
    "QuadraticDiscriminantAnalysis": "ml.quadratic",
    "Report": "report.api",
    "load": "store.local",
    "scan_parquet": "engine.scans",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ldaspark' has no attribute {name!r}")
    return getattr(import_module(f"ldaspark.{_HOMES[name.removesuffix('Model')]}"), name)


def __dir__() -> list[str]:
    return __all__
