"""The measures of `evaluate`, for Spark's tuners."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyspark.ml.evaluation import Evaluator

from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind, label_text
from ldaspark.core.rules.given import GivenRule
from ldaspark.core.sampling.overview import Overview
from ldaspark.core.validation.evaluation import evaluate
from ldaspark.engine.scorer import CLASSES_KEY, POSITIVE_KEY
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData
from ldaspark.errors import InputError, counted, listing, require
from ldaspark.features.columns import Columns, level_columns, vector_column
from ldaspark.features.decoding.faults import MISSING
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.layout import Layout
from ldaspark.ml.datasets import Dataset, as_table
from ldaspark.ml.options import EvaluatorOptions
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import EvaluatorParams
from ldaspark.ml.persistence import Stage
from ldaspark.ml.typed_params import ParamMap, takes_its_params
from ldaspark.results.evaluation import Evaluation
from ldaspark.tables.types import metadata_of


@takes_its_params
class DiscriminantEvaluator(Stage, EvaluatorParams, Evaluator):
    """Judges scored rows with labels of any type, as `CrossValidator` needs.

    Rows that have no label or no scores are left out.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 12, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> scored = LinearDiscriminantAnalysis().fit(table).transform(table)
    >>> DiscriminantEvaluator(metricName="errorRate").evaluate(scored)
    0.125
    """

    _kind = "evaluator"

    def evaluate(self, dataset: Dataset, params: ParamMap | None = None) -> float:
        """The measure for `dataset`, which a model has scored. `params` are for this call alone."""
        return super().evaluate(dataset, params)  # type: ignore[arg-type]

    def isLargerBetter(self) -> bool:
        """True for 'auc' and 'averagePrecision'."""
        return self.getMetricName() in ("auc", "averagePrecision")

    def _evaluate(self, dataset: Any) -> float:
        options = EvaluatorOptions.from_params(self._all_params())
        metric = options.metric_name
        require(metric != "meanCost" or bool(options.costs), "costs", None, "set for 'meanCost'")
        evaluation = _evaluation(as_table(dataset).flat(), options)
        value = evaluation.meanAuc if metric == "auc" else getattr(evaluation, metric)
        if value is None:
            raise InputError(
                f"{metric} needs rows of a positive class and of others.",
                "With more than two classes, set positiveLabel.",
            )
        return float(value)


def _evaluation(table: Table, options: EvaluatorOptions) -> Evaluation:
    column = table.fields.field(vector_column(table.fields, options.probability_col))
    metadata = metadata_of(column)
    layout = Layout((column.name,), packed=True)
    classes = options.classes or metadata.get(CLASSES_KEY) or _classes_in(table, layout, options)
    texts = tuple(map(label_text, classes))
    (predicted,) = level_columns(table.fields, [options.prediction_col], "prediction")
    layout = replace(layout, length=len(texts), levels={predicted: texts})
    data = _data(table, layout, options, classes)
    rule = GivenRule(classes=tuple(classes), priors=np.ones(len(texts))).with_costs(options.costs)
    positive = options.positive_label
    is_unknown = (
        positive is None and CLASSES_KEY not in metadata and label_kind(classes[0]) == "text"
    )
    if is_unknown and options.metric_name == "averagePrecision":
        raise InputError(
            "These rows do not say which class is the positive one.", "Set positiveLabel."
        )
    outcomes = evaluate(rule, data, metadata.get(POSITIVE_KEY) if positive is None else positive)
    faults = data.tally.faults
    if faults.by_column() != faults.by_column(MISSING):
        raise InputError(
            f"The scores do not fit the classes {listing(texts)}: {faults.describe()}."
        )
    return Evaluation(outcomes, origin_of(table, data))


def _classes_in(table: Table, layout: Layout, options: EvaluatorOptions) -> Sequence[Label]:
    """Make one pass. MLlib's own models have a probability for each of 0, 1, 2 and so on."""
    data = _data(table, layout, options)
    labels = Overview.gather(data).classes
    count = len(data.names)
    if len(labels) == count:
        return sorted(labels)
    if all(label_kind(label) == "numeric" and label in range(count) for label in labels):
        return range(count)
    raise InputError(
        f"The rows have {counted(len(labels), 'class')}, but {count:,} probabilities each.",
        "Set classes to the model's.",
    )


def _data(
    table: Table, layout: Layout, options: EvaluatorOptions, classes: Sequence[Label] | None = None
) -> TableData:
    said = Columns(label=options.label_col, weight=options.weight_col or None).found_in(
        table.fields
    )
    roles = Roles(layout, said.label, said.weight, classes=classes)
    return TableData(table, roles, skip_invalid=True, is_training=False)
