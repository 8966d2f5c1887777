"""All that the jobs and the report know of the public classes, beyond their public members."""

from collections.abc import Mapping
from typing import Any

from ldaspark.core.methods.method import Method, MomentMethod
from ldaspark.engine.binding import AnyTable
from ldaspark.engine.extra_outputs import Extra
from ldaspark.engine.scorer import Scorer
from ldaspark.ml.estimator import DiscriminantEstimator, MomentEstimator
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.ml.typed_params import TypedParam, TypedParams
from ldaspark.store.states import ModelState, StatisticsState


def declared_params(owner: type[TypedParams]) -> Mapping[str, TypedParam]:
    return owner._declared()


def checked_method(estimator: DiscriminantEstimator[Any]) -> Method:
    return estimator._method


def moment_method(estimator: MomentEstimator[Any]) -> MomentMethod:
    return estimator._method


def model_state(model: ScoringModel[Any]) -> ModelState:
    return model._state


def statistics_state(statistics: ClassStatistics) -> StatisticsState:
    return statistics._state


def extra_output(model: ScoringModel[Any], output: str) -> Extra:
    return model._extra(output)


def bound_scorer(model: ScoringModel[Any], table: AnyTable) -> tuple[AnyTable, Scorer]:
    return model._scoring(table)
