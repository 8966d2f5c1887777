"""Choosing params by cross-validation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from operator import attrgetter
from typing import Any, Generic, TypeAlias

import pandas as pd
from pyspark.ml.param import Param

from ldaspark.core.data import Label
from ldaspark.core.methods.shared_options import Grouping
from ldaspark.core.sampling.folds import MAX_FOLDS
from ldaspark.core.validation.tuning import METRICS, Candidate, cross_validate
from ldaspark.errors import InputError, require, require_one_of
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.estimator import M, MomentEstimator, share_inputs
from ldaspark.ml.inputs import Training, roles_of
from ldaspark.results.notebook import tuning_html
from ldaspark.results.trials import trial_table

Grid: TypeAlias = Mapping[str, Iterable[Any]] | Sequence[Mapping[Any, Any]]


@dataclass(frozen=True)
class TuningResult(Generic[M]):
    """What `DiscriminantTuner.fit` gives.

    Attributes:
        bestModel: the best candidate, fitted on all rows.
        bestParams: its values from the grid.
        table: a row for each candidate, with its params, `errorRate`, `errorRateStdError`,
            `logLoss`, `balancedError`, any `meanCost` and `auc`, and the cause of a `failure`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [*range(20), *range(90, 110)], "label": [0] * 20 + [1] * 20})
    >>> DiscriminantTuner(LinearDiscriminantAnalysis(), {"shrinkage": [0.5]}).fit(table).bestParams
    {'shrinkage': 0.5}
    """

    bestModel: M
    bestParams: dict[str, Any]
    table: pd.DataFrame

    def _repr_html_(self) -> str:
        state = self.bestModel._state
        return tuning_html(self.bestParams, state.trials, state.fit.guess)


class DiscriminantTuner(Generic[M]):
    """Cross-validates LDA, QDA or shrunken centroids. Any grid costs two or three passes.

    Args:
        estimator: the one to tune, with its columns and its other params.
        grid: maps param names to the values to try, or is a list from `ParamGridBuilder`.
        numFolds: how many folds there are. They are stratified by class.
        seed: decides which rows each has.
        foldCol: a column that gives each row's fold instead.
        groupCol: rows with one value in this column stay in one fold.
        timeCol: dates or numbers, by which each fold is judged by a model of earlier rows.
        groupCopies: rows with equal features stay in one fold.
        metric: 'error', 'log-loss', 'balanced-error', 'cost' or 'auc'; by default 'cost' if the
            estimator has `costs`, and otherwise 'error'.
        positiveLabel: the class that the AUC sets against the rest; by default the estimator's.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [*range(20), *range(90, 110)], "label": [0] * 20 + [1] * 20})
    >>> lda = LinearDiscriminantAnalysis(featuresCols=["x"])
    >>> DiscriminantTuner(lda, {"shrinkage": [0, 0.5]}).fit(table).table["errorRate"].tolist()
    [0.0, 0.0]
    """

    def __init__(
        self,
        estimator: MomentEstimator[M],
        grid: Grid,
        *,
        numFolds: int = 5,
        foldCol: str | None = None,
        seed: int = 0,
        metric: str | None = None,
        groupCol: str | None = None,
        positiveLabel: Label | None = None,
        timeCol: str | None = None,
        groupCopies: bool = False,
    ) -> None:
        if not isinstance(estimator, MomentEstimator):
            raise InputError(
                "Only LDA, QDA and shrunken centroids can be tuned from moments.",
                "For others use Spark's CrossValidator.",
            )
        require(2 <= numFolds <= MAX_FOLDS, "numFolds", numFolds, f"from 2 to {MAX_FOLDS}")
        require(seed >= 0, "seed", seed, "at least 0")
        self._grouping = Grouping(group_col=groupCol, time_col=timeCol, group_copies=groupCopies)
        for name, value in self._grouping.to_params().items():
            if foldCol and value:
                raise InputError(f"foldCol and {name} both decide the folds.", "Set only one.")
        self._folds = self._grouping.folds(numFolds, seed)
        self._fold_column = foldCol
        if positiveLabel is not None:
            estimator = estimator.copy().setPositiveLabel(positiveLabel)
        self._positive_label = estimator.getPositiveLabel()
        self._grid = _points_of(grid)
        self._variants = [estimator.copy().setParams(**params) for params in self._grid]

        # A grid may vary the costs that candidates decide by; all are judged by the same ones.
        costs = [variant.getCosts() for variant in self._variants]
        have_equal_costs = costs and all(each == costs[0] for each in costs)
        self._costs = costs[0] if have_equal_costs else estimator.getCosts()
        self._metric = metric or ("error" if self._costs is None else "cost")
        require_one_of("metric", self._metric, *METRICS)
        if self._metric == "cost" and self._costs is None:
            raise InputError("The metric 'cost' needs costs to be set on the estimator.")

    def fit(self, dataset: Dataset) -> TuningResult[M]:
        """Cross-validate every candidate on `dataset`, and fit the best on all its rows."""
        candidates = self._candidates()
        table = as_table(dataset)
        roles = roles_of(min((each.method for each in candidates), key=attrgetter("most_levels")))
        roles |= roles_of(self._grouping)
        training = Training.of(self._variants[0], table, fold=self._fold_column, **roles)
        data = training.data
        with data.naming_skipped_rows():
            moments, trials, best = cross_validate(
                data, candidates, self._folds, self._metric, self._costs, self._positive_label
            )
        fit = candidates[best].method.fit_moments(moments, data.names, data.variables)
        model = self._variants[best]._model(fit, data.layout, training.origin, table, trials)
        return TuningResult(model, dict(candidates[best].params), trial_table(trials))

    def _candidates(self) -> list[Candidate]:
        if not self._variants:
            raise InputError("The grid is empty.")
        if not share_inputs(self._variants):
            raise InputError("The grid must not vary the input columns, as all share the passes.")
        candidates = [
            Candidate(
                params={name: variant.getOrDefault(name) for name in params},
                method=variant._method,
                costs=variant.getCosts(),
                thresholds=variant.getThresholds(),
            )
            for params, variant in zip(self._grid, self._variants, strict=True)
        ]
        for candidate in candidates:
            candidate.method.check_needs_no_rows()
        return candidates


def _points_of(grid: Grid) -> list[dict[str, Any]]:
    """Each candidate's params by name."""
    if isinstance(grid, Mapping):
        grid = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return [
        {param.name if isinstance(param, Param) else param: value for param, value in point.items()}
        for point in grid
    ]
