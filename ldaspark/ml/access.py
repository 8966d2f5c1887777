"""What the jobs and the report need of the public classes, beyond their users' interface."""

from typing import Any

import ldaspark
from ldaspark.engine.spark.transform import score
from ldaspark.engine.table import Table
from ldaspark.engine.transform import Scored
from ldaspark.ml.estimator import DiscriminantEstimator
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.store import stored
from ldaspark.store.values import Fitted, Summarised


def estimators() -> dict[str, type[DiscriminantEstimator[Any]]]:
    """By the jobs' names for them."""
    return {method: getattr(ldaspark, name) for method, (_, name) in ldaspark._METHODS.items()}


def usual_grid(kind: type[DiscriminantEstimator[Any]]) -> dict[str, list[float]]:
    """Empty for a method that cannot be tuned from moments."""
    return getattr(kind._method_class, "usual_grid", {})


def fitted_of(model: DiscriminantModel[Any]) -> Fitted:
    """What a saved model would hold."""
    return model._state()


def summarised_of(statistics: ClassStatistics) -> Summarised:
    return statistics._value


def scores_of(model: DiscriminantModel[Any], table: Table) -> Scored:
    """What `transform` would add, as batches for a writer."""
    return score(table, model._scorer(table))


def check_params(estimator: DiscriminantEstimator[Any]) -> None:
    """Refuse a bad value, without any data."""
    estimator._method()


def load_model(folder: stored.Folder) -> DiscriminantModel[Any]:
    """Of whichever method it is."""
    content = stored.load(folder, "model")
    return getattr(ldaspark, content.class_name)._restore(content)


def load_statistics(folder: stored.Folder) -> ClassStatistics:
    return ClassStatistics._restore(stored.load(folder, "statistics"))
