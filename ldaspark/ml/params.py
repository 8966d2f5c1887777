"""Which options each estimator and model has as params. scripts/stubs.py writes params.pyi."""

from pyspark.ml.param.shared import HasWeightCol

from ldaspark.core.auto.method import AutoMethod
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.flexible import FlexibleMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.mixture import MixtureMethod
from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.core.methods.quadratic import QuadraticMethod
from ldaspark.ml.options import (
    ClassifierOutputs,
    DistanceOutput,
    EvaluatorOptions,
    InputOptions,
    ProjectionOutputs,
    SegmentOptions,
)
from ldaspark.ml.typed_params import TypedParams, params_of

InputArguments = dict  # in the stub, the types of the input params


@params_of(InputOptions)
class InputParams(TypedParams, HasWeightCol): ...


@params_of(ClassifierOutputs)
class ClassifierParams(InputParams): ...


@params_of(Method, without=["seed"])
class PriorsParam(TypedParams):
    """For estimators only: on a model, `priors` holds the values themselves."""


@params_of(LinearMethod, DistanceOutput, ProjectionOutputs, without=["priors"])
class LinearParams(ClassifierParams): ...


@params_of(QuadraticMethod, DistanceOutput, without=["priors"])
class QuadraticParams(ClassifierParams): ...


@params_of(KernelMethod, ProjectionOutputs, without=["priors"])
class KernelParams(ClassifierParams): ...


@params_of(MixtureMethod, ProjectionOutputs, without=["priors"])
class MixtureParams(ClassifierParams): ...


@params_of(NeighborsMethod, ProjectionOutputs, without=["priors"])
class NeighborsParams(ClassifierParams): ...


@params_of(CentroidsMethod, without=["priors", "seed"])
class CentroidsParams(ClassifierParams): ...


@params_of(FlexibleMethod, ProjectionOutputs, without=["priors"])
class FlexibleParams(ClassifierParams): ...


@params_of(AutoMethod, without=["priors"], defaults={"fillMissing": True, "dateCols": "auto"})
class AutoParams(ClassifierParams): ...


@params_of(EvaluatorOptions)
class EvaluatorParams(TypedParams): ...


@params_of(SegmentOptions)
class SegmentParams(TypedParams): ...


@params_of(SegmentOptions, DistanceOutput, ProjectionOutputs)
class SegmentedModelParams(ClassifierParams): ...
