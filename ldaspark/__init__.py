"""Discriminant analysis for Apache Spark. The names exported here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ldaspark.errors import DataWarning, InputError
from ldaspark.origin import AutomaticChoice, Origin

if TYPE_CHECKING:
    from ldaspark.core.analysis.diagnostics import BoxM, FTest
    from ldaspark.core.analysis.drift import Drift
    from ldaspark.core.validation.guessing import Guess
    from ldaspark.engine.spark.scans import ParquetScan, scan_parquet
    from ldaspark.local import LocalModel, LocalSegmentedModel, load
    from ldaspark.ml.estimator import MomentEstimator
    from ldaspark.ml.evaluator import DiscriminantEvaluator
    from ldaspark.ml.methods import (
        AutoDiscriminantAnalysis,
        DiscriminantEstimator,
        DiscriminantModel,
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
    from ldaspark.ml.tuning import DiscriminantTuner, TuningResult
    from ldaspark.report.api import Report
    from ldaspark.results.drift import ModelDrift
    from ldaspark.results.evaluation import Evaluation
    from ldaspark.results.summary import Summary

__version__ = "0.3.0"


# Names are imported on first use: every executor imports this package, and `load` must not need
# Spark. Estimators and models are in ml.methods, and the others here.
_MODULES = {
    "BoxM": "core.analysis.diagnostics",
    "ClassStatistics": "ml.statistics",
    "DiscriminantEvaluator": "ml.evaluator",
    "DiscriminantTuner": "ml.tuning",
    "Drift": "core.analysis.drift",
    "Evaluation": "results.evaluation",
    "FTest": "core.analysis.diagnostics",
    "Guess": "core.validation.guessing",
    "LocalModel": "local",
    "LocalSegmentedModel": "local",
    "ModelDrift": "results.drift",
    "MomentEstimator": "ml.estimator",
    "ParquetScan": "engine.spark.scans",
    "Report": "report.api",
    "SegmentedDiscriminantAnalysis": "ml.segmented",
    "SegmentedDiscriminantAnalysisModel": "ml.segmented",
    "Summary": "results.summary",
    "TuningResult": "ml.tuning",
    "load": "local",
    "scan_parquet": "engine.spark.scans",
}
# Spelled out, as type checkers do not run code.
__all__ = [
    "AutoDiscriminantAnalysis",
    "AutomaticChoice",
    "BoxM",
    "ClassStatistics",
    "DataWarning",
    "DiscriminantEstimator",
    "DiscriminantEvaluator",
    "DiscriminantModel",
    "DiscriminantTuner",
    "Drift",
    "Evaluation",
    "FTest",
    "FlexibleDiscriminantAnalysis",
    "FlexibleDiscriminantAnalysisModel",
    "Guess",
    "InputError",
    "KernelDiscriminantAnalysis",
    "KernelDiscriminantAnalysisModel",
    "LinearDiscriminantAnalysis",
    "LinearDiscriminantAnalysisModel",
    "LocalModel",
    "LocalSegmentedModel",
    "MixtureDiscriminantAnalysis",
    "MixtureDiscriminantAnalysisModel",
    "ModelDrift",
    "MomentEstimator",
    "Origin",
    "ParquetScan",
    "ProjectedNeighborsClassifier",
    "ProjectedNeighborsClassifierModel",
    "QuadraticDiscriminantAnalysis",
    "QuadraticDiscriminantAnalysisModel",
    "Report",
    "SegmentedDiscriminantAnalysis",
    "SegmentedDiscriminantAnalysisModel",
    "ShrunkenCentroidsClassifier",
    "ShrunkenCentroidsClassifierModel",
    "Summary",
    "TuningResult",
    "load",
    "scan_parquet",
]

if not TYPE_CHECKING:  # or mypy would take any name for one of ours

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'ldaspark' has no attribute {name!r}")
        module = _MODULES.get(name, "ml.methods")
        return getattr(import_module(f"ldaspark.{module}"), name)


def __dir__() -> list[str]:
    return __all__


def _unpickled(metadata: str, arrays: dict[str, Any]) -> Any:
    """Pickles name this function and hold the stored form, so they outlive a private module."""
    content = import_module("ldaspark.store.stored").restored(metadata, arrays)
    return getattr(import_module("ldaspark"), content.class_name)._restore(content)
