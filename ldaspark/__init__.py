"""Discriminant analysis for Apache Spark. The names exported here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldaspark.errors import DataWarning, InputError

if TYPE_CHECKING:
    from ldaspark.engine.spark.scans import scan_parquet
    from ldaspark.ml.methods import (
        AutoDiscriminantAnalysis,
        FlexibleDiscriminantAnalysis,
        FlexibleDiscriminantAnalysisModel,
        KernelDiscriminantAnalysis,
        KernelDiscriminantAnalysisModel,
        LinearDiscriminantAnalysis,
        LinearDiscriminantAnalysisModel,
        MixtureDiscriminantAnalysis,
        MixtureDiscriminantAnalysisModel,
        ProjectedNeighborsClassifier,
        ProjectedNeighborsClassifierModel,
        QuadraticDiscriminantAnalysis,
        QuadraticDiscriminantAnalysisModel,
        ShrunkenCentroidsClassifier,
        ShrunkenCentroidsClassifierModel,
    )
    from ldaspark.ml.segmented import (
        SegmentedDiscriminantAnalysis,
        SegmentedDiscriminantAnalysisModel,
    )
    from ldaspark.ml.statistics import ClassStatistics
    from ldaspark.ml.tuning import DiscriminantTuner
    from ldaspark.report.api import Report
    from ldaspark.store.local import load

__version__ = "0.3.0"


# Names are imported on first use: every executor imports this package, and `load` must not need
# Spark. Estimators and models are in ml.methods, and the others here.
_MODULES = {
    "ClassStatistics": "ml.statistics",
    "DiscriminantTuner": "ml.tuning",
    "Report": "report.api",
    "SegmentedDiscriminantAnalysis": "ml.segmented",
    "SegmentedDiscriminantAnalysisModel": "ml.segmented",
    "load": "store.local",
    "scan_parquet": "engine.spark.scans",
}
# Spelled out, as type checkers do not run code.
__all__ = [
    "AutoDiscriminantAnalysis",
    "ClassStatistics",
    "DataWarning",
    "DiscriminantTuner",
    "FlexibleDiscriminantAnalysis",
    "FlexibleDiscriminantAnalysisModel",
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
    "SegmentedDiscriminantAnalysis",
    "SegmentedDiscriminantAnalysisModel",
    "ShrunkenCentroidsClassifier",
    "ShrunkenCentroidsClassifierModel",
    "load",
    "scan_parquet",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ldaspark' has no attribute {name!r}")
    module = _MODULES.get(name, "ml.methods")
    return getattr(import_module(f"ldaspark.{module}"), name)


def __dir__() -> list[str]:
    return __all__
