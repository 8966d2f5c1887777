"""What all fitted models share."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar, cast, overload

import numpy as np
import pandas as pd
from pyspark.ml import Model, PipelineModel
from pyspark.ml.linalg import DenseVector, Vector
from pyspark.sql import DataFrame

from ldaspark.core.analysis.evaluation import Evaluation, evaluate
from ldaspark.core.analysis.leave_one_out import leave_one_out
from ldaspark.core.analysis.summary import Summary
from ldaspark.core.analysis.trials import trial_table
from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind, label_text
from ldaspark.core.methods.calibration import calibrated_rule
from ldaspark.core.priors import Priors, resolve_priors
from ldaspark.core.rule import IndexedRule, Rule
from ldaspark.display.notebook import ShownEvaluation, ShownSummary, model_html
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.spark.scans import ParquetScan
from ldaspark.engine.spark.transform import transform_to_frame
from ldaspark.engine.table import ScanTable, Table
from ldaspark.engine.transform import outputs_in_memory, with_outputs
from ldaspark.errors import InputError, counted, listing, warn
from ldaspark.export.mllib import to_mllib
from ldaspark.export.sql import to_sql
from ldaspark.ml.datasets import Dataset, as_table, is_in_memory, is_pandas_on_spark, is_spark_frame
from ldaspark.ml.inputs import (
    checked_handle_invalid,
    evaluation_data,
    export_layout,
    scoring_layout,
    with_named_fields,
)
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import (
    CHANGEABLE,
    OUTPUT_PARAMS,
    ClassifierParams,
    ParamMap,
    PriorsParam,
    check_leave_one_out,
)
from ldaspark.ml.persistence import Stage
from ldaspark.store.local import score_locally
from ldaspark.store.states import ModelState
from ldaspark.tables.memory import ArrowStream, settled

R = TypeVar("R", bound=Rule)


class DiscriminantModel(Stage, ClassifierParams, Model, Generic[R]):
    """A fitted rule. Column names, priors and costs can change; the other params are a record."""

    _kind = "model"

    def __init__(self, fitted: ModelState, **params: Any) -> None:
        self._fitted = fitted
        self._cached_rule: tuple[object, Rule] | None = None
        self._fixed_params: dict[str, Any] = {}  # none yet, so that they can be set once
        super().__init__(**params)
        fixed = self.declared().keys() - CHANGEABLE
        self._fixed_params = {name: self.getOrDefault(name) for name in fixed}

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
        takes_only_vectors = layout.packed and not layout.levels
        return layout.length if takes_only_vectors and layout.length else len(layout.names)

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
        return ShownSummary(self._fitted.fit, self.featureNames)

    @property
    def trials(self) -> pd.DataFrame | None:
        """A row for each candidate, if the tuner or the automatic choice made this model."""
        return trial_table(self._fitted.trials) if self._fitted.trials else None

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

    def evaluate(
        self, dataset: Dataset, leaveOneOut: bool = False, positiveLabel: Label | None = None
    ) -> Evaluation:
        """Measure the predictions on labelled rows, in one pass.

        Args:
            dataset: any table that `fit` takes. Rows are weighted by `weightCol`, if it has that.
            leaveOneOut: judge each row by a fit without it. The table must be the training rows
                of plain LDA or QDA.
            positiveLabel: the class that the AUC, the average precision and the curve are about;
                by default the second of two.
        """
        if np.ndim(leaveOneOut):
            raise InputError(
                "evaluate takes one table that has the label as a column, not X and y."
            )
        if leaveOneOut:
            check_leave_one_out(self)
        table = as_table(dataset)
        fit = self.state().fit
        data = evaluation_data(self, table, self._fitted.layout)
        if leaveOneOut:
            evaluation = leave_one_out(fit, data, positiveLabel)
        else:
            evaluation = evaluate(fit.rule, data, positiveLabel)
        unseen = evaluation.unseenClasses
        if unseen:
            warn(
                f"{counted(unseen.total(), 'row')} of classes that the model never saw count as "
                f"errors: {listing(map(label_text, unseen))}."
            )
        return ShownEvaluation.of(evaluation, origin_of(table, data))

    def calibrate(self, dataset: Dataset) -> Self:
        """A copy whose probabilities fit these labelled rows, which the fit must not have seen.

        It takes one pass. The copy's priors are the classes' shares of these rows.
        """
        data = evaluation_data(self, as_table(dataset), self._fitted.layout)
        rule = calibrated_rule(self._rule, data, self._fitted.fit.moments.counts)
        copied = self.copy()
        copied._fitted = self._fitted.with_rule(rule)
        return copied

    def predict(self, value: Vector | Sequence[float] | Array) -> Label:
        """The label for one vector of `numFeatures` values."""
        label = self._scoring_rule().classes[self._score_one(value, "prediction")]
        return float(label) if label_kind(label) == "numeric" else label

    def predictRaw(self, value: Vector | Sequence[float] | Array) -> DenseVector:
        return DenseVector(self._score_one(value, "rawPrediction"))

    def predictProbability(self, value: Vector | Sequence[float] | Array) -> DenseVector:
        return DenseVector(self._score_one(value, "probability"))

    def toSQL(self, table: str | Sequence[str], dialect: str = "spark", prefix: str = "") -> str:
        """One SELECT that adds ld1, ld2, ..., p_CLASS for each class and the prediction to a table.

        Args:
            table: its name, such as ``sales.orders``; or the parts of that, if one has a dot.
            dialect: 'spark', 'duckdb', 'postgres' or 'sqlite'.
            prefix: goes before each added column's name, for a table that has such names already.
        """
        columns = self.getFeaturesCols()  # or, as SQL has no vectors, those that made them
        scorer = self._export_scorer(self._fitted.layout.slots if columns is None else columns)
        return to_sql(scorer, table, dialect, prefix)

    def toMLlib(self) -> PipelineModel:
        """Stock MLlib stages with the same outputs, which load without ldaspark."""
        return to_mllib(self._export_scorer(self.getFeaturesCols()))

    def getPriors(self) -> list[float]:
        return self._rule.priors.tolist()

    def setPriors(self, value: Priors) -> Self:
        """Change the priors with no refit. None restores the classes' shares of the rows."""
        given = PriorsParam.priors.typeConverter(value)
        priors = resolve_priors(given, self._fitted.fit.moments_for_priors)
        self._fitted = self._fitted.with_rule(replace(self._rule, priors=priors))
        return self

    def setParams(self, **params: Any) -> Self:
        if "priors" in params:
            self.setPriors(params.pop("priors"))
        return super().setParams(**params)

    def copy(self, extra: ParamMap | None = None) -> Self:
        copied = super().copy(extra)
        for param, value in (extra or {}).items():
            if param.name == "priors" and param.parent == self.uid:  # its estimator's param
                copied.setPriors(value)
        return copied

    def state(self) -> ModelState:
        """What a saved model holds. Its rule has the costs and thresholds, as `load` needs."""
        thresholds = self.getThresholds()
        if isinstance(thresholds, list) and len(thresholds) == self._fitted.indexed:
            thresholds = [thresholds[int(label)] for label in self.classes]
        rule = self._rule.with_thresholds(None).with_costs(self.getCosts())
        return self._fitted.with_rule(rule.with_thresholds(thresholds))

    def scorer(self, table: Table) -> Scorer:
        """What `transform` would apply to this table."""
        layout = scoring_layout(self, table, self._fitted.layout)
        outputs = self._outputs()
        if "distance" in outputs:
            self._check_not_wide()
        return Scorer(self._scoring_rule(outputs), layout, outputs, checked_handle_invalid(self))

    def __repr__(self) -> str:
        size = f"numClasses={len(self.classes)}, numFeatures={len(self.featureNames)}"
        return f"{type(self).__name__}: uid={self.uid}, {size}"

    def _repr_html_(self) -> str:
        state = self._fitted
        curves = getattr(self, "curves", None)
        title = type(self).__name__
        return model_html(
            title, self.summary, self.featureNames, state.origin, state.trials, curves
        )

    @property
    def _rule(self) -> R:
        return cast(R, self._fitted.fit.rule)

    def _scoring_rule(self, outputs: Collection[str] = OUTPUT_PARAMS) -> Rule:
        rule = self.state().fit.rule.trimmed(outputs)
        class_count = self._fitted.indexed
        return rule if class_count is None else IndexedRule.around(rule, class_count)

    def _score_one(self, value: Vector | Sequence[float] | Array, output: str) -> Array:
        # Kept between calls, since a rule builds what it needs, such as a tree, on first use.
        key = (self._fitted, self.getCosts(), self.getThresholds())
        if self._cached_rule is None or self._cached_rule[0] != key:
            self._cached_rule = (key, self._scoring_rule())
        _, rule = self._cached_rule
        row = value.toArray() if isinstance(value, Vector) else value
        is_table = is_spark_frame(row) or isinstance(row, Table)
        scores: Array = (
            np.zeros(0) if is_table else score_locally(rule, self._fitted.layout, row, output)
        )
        if len(scores) != 1:
            raise InputError(
                "predict, predictRaw and predictProbability score one row. For a table, call "
                "model.transform(table), which adds the columns 'prediction' and 'probability'."
            )
        return scores[0]

    def _export_scorer(self, columns: Sequence[str] | None) -> Scorer:
        layout = export_layout(self, self._fitted.layout, columns)
        return Scorer(self._scoring_rule(), layout, self._outputs(), checked_handle_invalid(self))

    def _outputs(self) -> dict[str, str]:
        """The column name for each output that is asked for."""
        params = self._all_params()
        wanted = ["projection"] if params.get("projectionOnly") else OUTPUT_PARAMS
        names = {output: params.get(OUTPUT_PARAMS[output]) for output in wanted}
        return {output: name for output, name in names.items() if name}

    def _transform(self, dataset: Any) -> Any:
        if is_pandas_on_spark(dataset):
            index = [f"_ldaspark_index{level}" for level in range(dataset.index.nlevels)]
            scored = self._transform(dataset.to_spark(index)).pandas_api(index)
            scored.index.names = dataset.index.names
            return scored
        if is_in_memory(dataset):
            return self._transform_in_memory(dataset)
        table = with_named_fields(self, as_table(dataset))
        return transform_to_frame(table, self.scorer(table))

    def _transform_in_memory(self, dataset: Any) -> Any:
        rows = settled(dataset)
        whole = as_table(rows)
        assert isinstance(whole, ScanTable)
        table = with_named_fields(self, whole)
        scorer = self.scorer(table)
        scorer.check_can_add_to(whole.columns)
        outputs = outputs_in_memory(table, scorer)
        return with_outputs(rows, outputs, drop_unscored=scorer.handle_invalid == "skip")

    def _set(self, **params: Any) -> Self:
        for name in params.keys() & self._fixed_params.keys():
            if self.getParam(name).typeConverter(params[name]) != self._fixed_params[name]:
                raise InputError(f"{name} was fixed by the fit. Set it on the estimator and refit.")
        return super()._set(**params)

    def _widened(self, values: Array) -> Array:
        """A copy, with zeros along the last axis for the features that never occurred."""
        support = self._fitted.fit.support
        if support is None:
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

    @classmethod
    def _from_state(cls, state: ModelState, params: dict[str, Any]) -> Self:
        return cls(state, **params)
