"""What every model can do: score tables, and be saved."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar, cast, overload

import numpy as np
import pandas as pd
from pyspark.ml import Model
from pyspark.ml.linalg import DenseVector, Vector
from pyspark.ml.param import Param
from pyspark.sql import DataFrame

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind, label_text
from ldaspark.core.methods.shared_options import SEEDS
from ldaspark.core.rules.rule import IndexedRule, Rule
from ldaspark.core.validation.evaluation import Outcomes
from ldaspark.engine.binding import AnyTable, bind_fitted
from ldaspark.engine.extra_outputs import EXTRAS, Extra, extra_of
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.scans import ParquetScan
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData, tally_of
from ldaspark.errors import InputError, counted, listing, require, warn
from ldaspark.features.columns import number_column
from ldaspark.features.decoding.unfamiliar import warn_of_unfamiliar, warn_of_words
from ldaspark.local import score_locally
from ldaspark.ml.datasets import (
    Dataset,
    as_table,
    is_in_memory,
    is_pandas_on_spark,
    is_spark_frame,
    with_outputs,
)
from ldaspark.ml.drift import drift_of
from ldaspark.ml.inputs import evaluation_data, features_of, options_of
from ldaspark.ml.options import CHANGEABLE, OUTPUT_PARAMS
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import ClassifierParams
from ldaspark.ml.persistence import Stage
from ldaspark.ml.typed_params import ParamMap
from ldaspark.origin import Origin
from ldaspark.results.drift import ModelDrift
from ldaspark.results.evaluation import Evaluation
from ldaspark.results.importances import importance_table, on_support, sample_by_class
from ldaspark.store.states import ModelState
from ldaspark.tables.memory import ArrowStream, LazyFrame, rereadable
from ldaspark.tables.names import find_column, has_column
from ldaspark.tables.types import is_text

if TYPE_CHECKING:  # a default spares users a private name in their annotations
    import typing_extensions

    R = typing_extensions.TypeVar("R", bound=Rule, default=Rule, covariant=True)
else:
    R = TypeVar("R")
OneRow: TypeAlias = Vector | Iterable[Any] | Mapping[str, Any]


class ScoringModel(Stage, ClassifierParams, Model, Generic[R]):
    """A fitted rule. Column names and costs can change; the other params are a record."""

    _kind = "model"
    _cached_rule: tuple[object, Rule] | None = None

    def __init__(self, fitted: ModelState, **params: Any) -> None:
        self._fitted = fitted
        self._fixed_params: dict[str, Any] = {}  # none yet, so that they can be set once
        super().__init__(**params)
        fixed = self._declared().keys() - CHANGEABLE
        self._fixed_params = {name: self.getOrDefault(name) for name in fixed}

    @property
    def classes(self) -> list[Label]:
        """The labels, sorted. This is the order of `probability`."""
        return list(self._rule.classes)

    @property
    def featureNames(self) -> list[str]:
        """The d features: the numbers, then such as ``island=Dream``, then ``x is missing``."""
        return self._fitted.layout.names

    @property
    def numClasses(self) -> int:
        """The length of `probability`: that of `classes`, unless the label's metadata has more."""
        return self._fitted.indexed or len(self._rule.classes)

    @property
    def origin(self) -> Origin:
        """The inputs, row counts and versions behind this model."""
        return {"left_out": {}, **self._fitted.origin}

    @overload
    def transform(
        self, dataset: DataFrame | ParquetScan, params: ParamMap | None = None
    ) -> DataFrame: ...

    @overload
    def transform(
        self, dataset: ArrowStream | LazyFrame, params: ParamMap | None = None
    ) -> Any: ...

    def transform(self, dataset: Any, params: ParamMap | None = None) -> Any:
        """Add the output columns to `dataset`.

        A Spark DataFrame or `scan_parquet(...)` gives a lazy DataFrame, with ML vectors. pandas
        gives pandas with its index, and any other table in memory a pyarrow Table, with arrays.
        `params` apply to this call alone.
        """
        return super().transform(dataset, params)

    def drift(self, dataset: Dataset) -> ModelDrift:
        """Compare the rows of `dataset` with the training rows, in one pass. It needs no label.

        Rows are weighted by `weightCol`, if the table has that.
        """
        fitted = self._fitted.layout
        table, layout = bind_fitted(as_table(dataset), fitted, features_of(self, fitted))
        weight = self.getWeightCol()
        if not (weight and has_column(table.columns, weight)):
            return drift_of(self._fitted, table, layout, None)
        table = table.typed({find_column(table.columns, weight, "weight"): "number"})
        return drift_of(self._fitted, table, layout, number_column(table.fields, weight, "weight"))

    def importances(self, dataset: Dataset, seed: int = 0) -> pd.DataFrame:
        """Each column's `importance` with its `stdError`, the largest first.

        That is the rise in log loss when the column is shuffled, on a sample of the labelled
        `dataset` that `seed` decides. Columns that can stand in for each other share their credit.
        """
        require(SEEDS.holds(seed), "seed", seed, SEEDS.expected)
        fit, data = on_support(
            self._state.fit, evaluation_data(self, as_table(dataset), self._fitted)
        )
        sample = sample_by_class(fit, data, seed)
        return importance_table(fit.rule, sample, data.layout.features_by_column(), seed)

    def predict(self, value: OneRow) -> Label:
        """The label for one row: `value` is a dict, a `Row` or a Series, or a vector of numbers."""
        label = self._scoring_rule().classes[self._score_one(value, "prediction")]
        return float(label) if label_kind(label) == "numeric" else label

    def predictRaw(self, value: OneRow) -> DenseVector:
        """The K raw scores for the one row `value`."""
        return DenseVector(self._score_one(value, "rawPrediction"))

    def predictProbability(self, value: OneRow) -> DenseVector:
        """The K probabilities for the one row `value`."""
        return DenseVector(self._score_one(value, "probability"))

    def set(self, param: Param[Any], value: Any) -> None:
        """Set `param` to `value`, unless the fit has fixed it."""
        self._set(**{self._resolveParam(param).name: value})

    def clear(self, param: Param[Any]) -> None:
        """Restore the default of `param`, unless the fit has fixed it."""
        own = self._resolveParam(param)
        self._check_unchanged(own.name, self._defaultParamMap.get(own))
        super().clear(own)

    @property
    def _state(self) -> ModelState:
        """What a saved model holds. Its rule has the costs and thresholds, as `load` needs."""
        thresholds = self.getThresholds()
        if isinstance(thresholds, list) and len(thresholds) == self._fitted.indexed:
            thresholds = [thresholds[int(label)] for label in self.classes]
        rule = self._rule.with_thresholds(None).with_costs(self.getCosts())
        return self._fitted.with_rule(rule.with_thresholds(thresholds))

    def _scoring(self, table: AnyTable) -> tuple[AnyTable, Scorer]:
        """The table as `transform` would read it, and what that would apply to it."""
        fitted = self._fitted.layout
        table, layout = bind_fitted(table, fitted, features_of(self, fitted))
        outputs = self._outputs()
        if "distance" in outputs:
            self._check_not_wide()
        rule = self._scoring_rule(outputs)
        handle_invalid = options_of(self).handle_invalid
        extras = {output: self._extra(output) for output in outputs if output in EXTRAS}
        return table, Scorer(rule, layout, outputs, handle_invalid, self.getPositiveLabel(), extras)

    def _extra(self, output: str) -> Extra:
        return extra_of(output, self._state.fit, self._fitted.layout, self._all_params())

    def __repr__(self) -> str:
        size = f"numClasses={len(self.classes)}, numFeatures={len(self.featureNames)}"
        return f"{type(self).__name__}: uid={self.uid}, {size}"

    @property
    def _rule(self) -> R:
        return cast(R, self._fitted.fit.rule)

    def _scoring_rule(self, outputs: Collection[str] = OUTPUT_PARAMS) -> Rule:
        rule = self._state.fit.rule.trimmed(outputs)
        class_count = self._fitted.indexed
        return rule if class_count is None else IndexedRule.around(rule, class_count)

    def _score_one(self, value: OneRow, output: str) -> Array:
        # Kept between calls, since a rule builds what it needs, such as a tree, on first use.
        key = (self._fitted, self.getCosts(), self.getThresholds())
        if self._cached_rule is None or self._cached_rule[0] != key:
            self._cached_rule = (key, self._scoring_rule())
        _, rule = self._cached_rule
        row = value.toArray() if isinstance(value, Vector) else value
        is_table = is_spark_frame(row) or isinstance(row, ParquetScan)
        scores: Array = (
            np.zeros(0) if is_table else score_locally(rule, self._fitted.layout, row, output)
        )
        if len(scores) != 1:
            raise InputError(
                "predict, predictRaw and predictProbability score one row.",
                "For a table, call model.transform(table), which adds the columns 'prediction' "
                "and 'probability'.",
            )
        return scores[0]

    def _positive(self, given: Label | None) -> Label | None:
        return self.getPositiveLabel() if given is None else given

    def _outputs(self) -> dict[str, str]:
        """The column name for each output that is asked for."""
        params = self._all_params()
        wanted = ["projection"] if params.get("projectionOnly") else OUTPUT_PARAMS
        names = {output: params.get(OUTPUT_PARAMS[output]) for output in wanted}
        return {output: name for output, name in names.items() if name}

    def _evaluation(self, outcomes: Outcomes, table: Table, data: TableData) -> Evaluation:
        unseen = outcomes.unseen_classes
        if unseen:
            warn(
                f"{counted(unseen.total(), 'row')} of classes that the model never saw count as "
                f"errors: {listing(map(label_text, unseen))}."
            )
        rows = data.tally.used + data.tally.skipped
        warn_of_unfamiliar(data.tally.filled, rows, self._fitted.layout, self._fitted.origin)
        return Evaluation(outcomes, origin_of(table, data))

    def _transform(self, dataset: Any) -> Any:
        if is_pandas_on_spark(dataset):
            index = [f"_ldaspark_index{level}" for level in range(dataset.index.nlevels)]
            scored = self._transform(dataset.to_spark(index)).pandas_api(index)
            scored.index.names = dataset.index.names
            return scored
        if is_in_memory(dataset):
            return self._transform_in_memory(dataset)
        table, scorer = self._scoring(as_table(dataset))
        return table.transform(scorer)

    def _transform_in_memory(self, dataset: Any) -> Any:
        rows = rereadable(dataset)
        whole = as_table(rows)
        table, scorer = self._scoring(whole)
        scorer.check_can_add_to(whole.columns)
        skips = scorer.handle_invalid == "skip"
        if skips:  # the outputs must line up with the rows, so those are dropped afterwards
            scorer = replace(scorer, handle_invalid="keep")
        outputs = table.keep().transform(scorer)
        texts = {column.name for column in table.fields if is_text(column.type)}
        if scorer.layout.fills and not texts.isdisjoint(scorer.layout.columns):
            warn_of_words(tally_of(table, scorer.layout).filled)
        return with_outputs(rows, outputs, drop_unscored=skips)

    def _set(self, **params: Any) -> Self:
        for name in params.keys() & self._fixed_params.keys():
            self._check_unchanged(name, self.getParam(name).typeConverter(params[name]))
        return super()._set(**params)

    def _check_unchanged(self, name: str, value: Any) -> None:
        if value != self._fixed_params.get(name, value):
            raise InputError(f"{name} was fixed by the fit.", "Set it on the estimator and refit.")

    def _check_not_wide(self) -> None:
        if self._fitted.fit.moments.form == "diagonal":
            raise InputError(
                "Scatter matrices and distances need a d x d matrix, which a model with "
                f"{len(self.featureNames):,} features never forms."
            )

    @classmethod
    def _from_state(cls, state: ModelState, params: dict[str, Any]) -> Self:
        return cls(state, **params)
