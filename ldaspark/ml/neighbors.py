"""Nearest neighbours in the discriminant space."""

from ldaspark.core.methods.neighbors import NeighborsMethod
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import ProjectingModel
from ldaspark.ml.params import ProjectionParams, SeedParam, ShrinkageParams
from ldaspark.ml.settings import Setting, integer


class _NeighborsParams(ProjectionParams, ShrinkageParams, SeedParam):
    neighbors = Setting("training rows that vote", integer, NeighborsMethod.neighbors)
    maxPoints = Setting(
        "the most rows that are kept; beyond it they are sampled",
        integer,
        NeighborsMethod.max_points,
    )


class ProjectedNeighborsClassifierModel(ProjectingModel, _NeighborsParams):
    """A fitted `ProjectedNeighborsClassifier`. It holds the projected training rows."""

    __module__ = "ldaspark"

    @property
    def isExact(self) -> bool:
        """Whether all training rows vote, and not a sample of them."""
        return self._rule.exact


class ProjectedNeighborsClassifier(DiscriminantEstimator, _NeighborsParams):
    """Projects with LDA, then lets the nearest training rows vote."""

    __module__ = "ldaspark"
    _method_class = NeighborsMethod
    _model_class = ProjectedNeighborsClassifierModel
