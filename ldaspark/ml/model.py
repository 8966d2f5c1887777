"""What all fitted models share."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar, cast, overload

import numpy as np
from pyspark.ml import Model, PipelineModel
from pyspark.ml.linalg import DenseVector, Vector
from pyspark.sql import DataFrame

from ldaspark.core.analysis.evaluation import Evaluation, evaluate
from ldaspark.core.analysis.leave_one_out import leave_one_out
from ldaspark.core.analysis.summary import Summary
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind, label_text
from ldaspark.core.priors import Priors, resolve_priors
from ldaspark.core.rule import IndexedRule, Rule
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.scans import ParquetScan
from ldaspark.engine.spark.transform import score_frame
from ldaspark.engine.table import Table
from ldaspark.engine.transform import score_in_memory
from ldaspark.errors import InputError, counted, listing, warn
from ldaspark.export.mllib import to_mllib
from ldaspark.export.sql import to_sql
from ldaspark.features.layout import Layout
from ldaspark.ml.inputs import (
    Dataset,
    as_table,
    exposed,
    invalid_policy,
    is_frame,
    is_pandas_on_spark,
    labelled_rows,
    origin_of,
    scoring_layout,
)
from ldaspark.ml.params import ClassifierParams, ParamMap, PriorsParam
from ldaspark.ml.persistence import Stage
from ldaspark.store.local import LocalModel
from ldaspark.store.values import Fitted
from ldaspark.tables.memory import ArrowStream, as_arrow

_OUTPUT_PARAMS = {
    "projection": "outputCol",
    "rawPrediction": "rawPredictionCol",
    "probability": "probabilityCol",
    "prediction": "predictionCol",
    "distance": "distanceCol",
}
_PLAIN_FIT = {
    "shrinkage": 0,
    "pooling": 0,
    "robust": False,
    "selection": "none",
    "classifierRank": None,
}
_CHANGEABLE = {*ClassifierParams.declared(), *_OUTPUT_PARAMS.values(), "projectionOnly"} - {
    "categoricalCols"
}


R = TypeVar("R", bound=Rule)


class DiscriminantModel(Stage, ClassifierParams, Model, Generic[R]):
    """A fitted rule. Column names, priors and costs can change; the other params are a record."""

    _kind = "model"

    def __init__(self, fitted: Fitted, **params: Any) -> None:
        self._fitted = fitted
        self._local: tuple[object, LocalModel] | None = None
        self._record: dict[str, Any] = {}
        super().__init__(**params)
        self._record = {name: self._value(name) for name in self.declared().keys() - _CHANGEABLE}

    @property
    def classes(self) -> list[Label]:
        """The labels, sorted. This is the order of `probability`."""
        return list(self._rule.classes)

    @property
    def priors(self) -> Array:
        return self._rule.priors.copy()

    @property
    def means(self) -> Array:
        """K x d class means."""
        return self._widened(self._fitted.fit.moments.means)

    @property
    def withinScatter(self) -> Array:
        """S_w, d x d."""
        self._check_not_wide()
        return self._fitted.fit.moments.within.copy()

    @property
    def betweenScatter(self) -> Array:
        """S_b, d x d."""
        self._check_not_wide()
        return self._fitted.fit.moments.between

    @property
    def featureNames(self) -> list[str]:
        return self._fitted.layout.names

    @property
    def numFeatures(self) -> int:
        """The length of the vectors that it takes, or else the number of `featureNames`."""
        layout = self._fitted.layout
        return (layout.packed and not layout.levels and layout.length) or len(layout.names)

    @property
    def numClasses(self) -> int:
        """The length of `probability`: that of `classes`, unless the label's metadata has more."""
        return self._fitted.indexed or len(self._rule.classes)

    @property
    def hasSummary(self) -> bool:
        return True

    @property
    def origin(self) -> dict[str, Any]:
        """The inputs, row counts and versions behind this model."""
        return dict(self._fitted.origin)

    @property
    def summary(self) -> Summary:
        """Tests and tables that explain the model. It reads no data."""
        return Summary(self._fitted.fit, self.featureNames)

    @overload
    def transform(
        self, dataset: DataFrame | ParquetScan, params: ParamMap | None = None
    ) -> DataFrame: ...
    @overload
    def transform(self, dataset: ArrowStream, params: ParamMap | None = None) -> Any: ...
    def transform(self, dataset: Any, params: ParamMap | None = None) -> Any:
        """Add the output columns.

        A Spark DataFrame or `scan_parquet(...)` gives a lazy DataFrame, with ML vectors. pandas
        gives pandas with its index, and any other table in memory a pyarrow Table, with arrays.
        `params` apply to this call alone.
        """
        return super().transform(dataset, params)

    def evaluate(self, dataset: Dataset, leaveOneOut: bool = False) -> Evaluation:
        """Measure the predictions on labelled rows, in one pass.

        Args:
            dataset: any table that `fit` takes. Rows are weighted by `weightCol`, if it has that.
            leaveOneOut: judge each row by a fit without it. The table must be the training rows
                of plain LDA or QDA.
        """
        if leaveOneOut:
            self._check_plain_fit()
        table, fit = as_table(dataset), self._state().fit
        rows = labelled_rows(self, table, self._fitted.layout)
        found = leave_one_out(fit, rows) if leaveOneOut else evaluate(fit.rule, rows)
        if unseen := found.unseenClasses:
            warn(
                f"{counted(unseen.total(), 'row')} of classes that the model never saw count as "
                f"errors: {listing(map(label_text, unseen))}."
            )
        return replace(found, origin=origin_of(table, rows))

    def predict(self, value: Vector | Sequence[float] | Array) -> Label:
        """The label for one vector of `numFeatures` values."""
        label = self._scoring_rule().classes[self._score_one(value, "prediction")]
        return float(label) if label_kind(label) == "numeric" else label

    def predictRaw(self, value: Vector | Sequence[float] | Array) -> DenseVector:
        return DenseVector(self._score_one(value, "rawPrediction"))

    def predictProbability(self, value: Vector | Sequence[float] | Array) -> DenseVector:
        return DenseVector(self._score_one(value, "probability"))

    def toSQL(self, table: str | Sequence[str], dialect: str = "spark") -> str:
        """One SELECT that adds ld1, ld2, ..., p_CLASS for each class and the prediction to a table.

        Args:
            table: its name, such as ``sales.orders``; or the parts of that, if one has a dot.
            dialect: 'spark', 'duckdb', 'postgres' or 'sqlite'.
        """
        return to_sql(self._exported(as_columns=True), table, dialect)

    def toMLlib(self) -> PipelineModel:
        """Stock MLlib stages with the same outputs, which load without ldaspark."""
        return to_mllib(self._exported(as_columns=False))

    def getPriors(self) -> list[float]:
        return self._rule.priors.tolist()

    def setPriors(self, value: Priors) -> Self:
        """Change the priors with no refit. None restores the classes' shares of the rows."""
        fit = self._fitted.fit
        priors = resolve_priors(PriorsParam.priors.typeConverter(value), fit.moments_for_priors)
        self._fitted = replace(
            self._fitted, fit=replace(fit, rule=replace(fit.rule, priors=priors))
        )
        return self

    def setParams(self, **params: Any) -> Self:
        if "priors" in params:
            self.setPriors(params.pop("priors"))
        return super().setParams(**params)

    def copy(self, extra: ParamMap | None = None) -> Self:
        that = super().copy(extra)
        for param, value in (extra or {}).items():
            if param.name == "priors" and param.parent == self.uid:
                that.setPriors(value)
        return that

    def __repr__(self) -> str:
        size = f"numClasses={len(self.classes)}, numFeatures={len(self.featureNames)}"
        return f"{type(self).__name__}: uid={self.uid}, {size}"

    @property
    def _rule(self) -> R:
        return cast(R, self._fitted.fit.rule)

    def _costed_rule(self) -> R:
        thresholds, rule = self._value("thresholds"), replace(self._rule, thresholds=None)
        if thresholds is not None and len(thresholds) == self._fitted.indexed:
            thresholds = [thresholds[int(label)] for label in rule.classes]
        return rule.with_costs(self._value("costs")).with_thresholds(thresholds)

    def _scoring_rule(self, outputs: Collection[str] = _OUTPUT_PARAMS) -> Rule:
        rule, count = self._costed_rule().trimmed(outputs), self._fitted.indexed
        return rule if count is None else IndexedRule.around(rule, count)

    def _score_one(self, value: Vector | Sequence[float] | Array, output: str) -> Array:
        row = value.toArray() if isinstance(value, Vector) else value
        # Kept between calls, since a rule builds what it needs, such as a tree, on first use.
        key = self._fitted, self._value("costs"), self._value("thresholds")
        if self._local is None or self._local[0] != key:
            fit = replace(self._fitted.fit, rule=self._scoring_rule())
            self._local = key, LocalModel(replace(self._fitted, fit=fit))
        (found,) = self._local[1]._score(row, output)
        return found

    def _exported(self, as_columns: bool) -> Scorer:
        """With the columns that the params name. SQL has no vectors, but may have their sources."""
        fitted, columns = self._fitted.layout, self._value("featuresCols")
        columns = fitted.slots if columns is None and as_columns else columns
        layout = fitted
        if columns is None and fitted.numbers:
            vector = (self._value("featuresCol"),)
            layout = replace(fitted, columns=vector, packed=True, length=fitted.numbers)
        elif columns is not None:
            if len(columns) != fitted.numbers:
                raise InputError(
                    f"The model takes {fitted.numbers} numeric features, not {listing(columns)}."
                )
            layout = replace(
                Layout(tuple(columns)).taking(fitted), levels=fitted.levels, types=fitted.types
            )
        return Scorer(self._scoring_rule(), layout, self._outputs(), invalid_policy(self))

    def _outputs(self) -> dict[str, str]:
        """The column name for each output that is asked for."""
        if self.hasParam("projectionOnly") and self._value("projectionOnly"):
            return {"projection": self._value("outputCol")} if self._value("outputCol") else {}
        params = {output: name for output, name in _OUTPUT_PARAMS.items() if self.hasParam(name)}
        return {output: self._value(name) for output, name in params.items() if self._value(name)}

    def _scorer(self, table: Table) -> Scorer:
        layout, outputs = scoring_layout(self, table, self._fitted.layout), self._outputs()
        if "distance" in outputs:
            self._check_not_wide()
        return Scorer(self._scoring_rule(outputs), layout, outputs, invalid_policy(self))

    def _transform(self, dataset: Any) -> Any:
        if is_pandas_on_spark(dataset):
            index = [f"_ldaspark_index{level}" for level in range(dataset.index.nlevels)]
            scored = self._transform(dataset.to_spark(index)).pandas_api(index)
            scored.index.names = dataset.index.names
            return scored
        if (
            isinstance(dataset, Table)
            or is_frame(dataset)
            or not hasattr(dataset, "__arrow_c_stream__")
        ):
            table = exposed(self, as_table(dataset))
            return score_frame(table, self._scorer(table))
        rows = as_arrow(dataset)  # once, as a stream can be read only once
        table = exposed(self, as_table(rows))
        return score_in_memory(dataset, rows, table, self._scorer(table))

    def _set(self, **params: Any) -> Self:
        for name in params.keys() & self._record.keys():
            if self.getParam(name).typeConverter(params[name]) != self._record[name]:
                raise InputError(f"{name} was fixed by the fit. Set it on the estimator and refit.")
        return super()._set(**params)

    def _check_plain_fit(self) -> None:
        if not self.hasParam("robust"):
            raise InputError("Leave-one-out is for LDA and QDA.")
        for name, plain in _PLAIN_FIT.items():
            if self.hasParam(name) and self._value(name) != plain:
                raise InputError(
                    f"With {name}, leaving out a row is no rank-one change, so leave-one-out would "
                    "not be exact. ldaspark tune and DiscriminantTuner cross-validate such a model."
                )

    def _widened(self, values: Array) -> Array:
        """A copy, with zeros along the last axis for the features that never occurred."""
        if (support := self._fitted.fit.support) is None:
            return values.copy()
        whole = np.zeros((*values.shape[:-1], len(self.featureNames)))
        whole[..., support] = values
        return whole

    def _check_not_wide(self) -> None:
        if self._fitted.fit.moments.form == "diagonal":
            raise InputError(
                "Scatter matrices and distances need a d x d matrix, which a model with "
                f"{len(self.featureNames):,} features never forms."
            )

    def _state(self) -> Fitted:
        # The costs go with the rule too, for `ldaspark.load`, which knows no params.
        return replace(self._fitted, fit=replace(self._fitted.fit, rule=self._costed_rule()))

    @classmethod
    def _from_state(cls, state: Fitted, params: dict[str, Any]) -> Self:
        return cls(state, **params)
