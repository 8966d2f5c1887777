"""The params that name columns. Those of the mathematics are the fields of its methods."""

from collections.abc import Sequence
from dataclasses import dataclass

from ldaspark.core.methods.shared_options import DecisionOptions
from ldaspark.core.options import Options, at_least, between, one_of, option
from ldaspark.core.rules.decision import Costs
from ldaspark.engine.extra_outputs import ExtraOptions
from ldaspark.ml.param_types import OneClass, VectorColumn

_MOST_DEPTH = 5  # enough for a million partitions, and each level is a shuffle


@dataclass(frozen=True, kw_only=True)
class InputOptions(Options):
    features_col: VectorColumn = option(
        "features",
        "a column of ML vectors, or of arrays of numbers",
        details="If its metadata names the elements, they are matched by name.",
    )
    features_cols: Sequence[str] | None = option(
        None,
        "numeric columns, in place of featuresCol",
        details="They may be nested fields, booleans, numbers in text, or durations, which count "
        "in seconds. With neither param and no column `features`, all that suit are taken.",
    )
    categorical_cols: Sequence[str] | str | None = option(
        None,
        "columns to one-hot encode, or 'auto' for all text but ids and free text",
        details="Each has an indicator for every sorted level but the first, and finding the "
        "levels takes a pass. A list with no other features named means these columns alone.",
    )
    date_cols: Sequence[str] | str | None = option(
        None,
        "dates whose weekday, month and hour become categories, or 'auto' for all",
        details="They are dates, timestamps or text, and count in UTC.",
    )
    exclude_cols: Sequence[str] | None = option(None, "columns that give no features")
    fill_missing: bool = option(
        False,
        "use and score rows with missing cells and unseen levels",
        details="This imputation gives a missing number its column's mean and a flag, and makes a "
        "missing level a level of its own.",
    )
    label_col: str = option("label", "the class: text, boolean, numeric or a date")
    weight_col: str | None = option(
        None,
        "a column of row weights",
        details="A row of weight 0 is absent, and a negative weight is refused.",
    )
    weight_kind: str = option(
        "auto",
        "'frequency' if weights count rows, 'relative' if their scale means nothing, or 'auto': "
        "frequencies if all are whole numbers",
        one_of("auto", "frequency", "relative"),
    )
    handle_invalid: str = option(
        "error",
        "for rows with a null, NaN or infinity: 'error', 'skip', or 'keep' (which skips them "
        "when fitting and gives null outputs when scoring)",
        one_of("error", "skip", "keep"),
        details="An unseen level, and a vector of another length, are invalid too.",
    )
    aggregation_depth: int = option(
        2, "levels in the tree that merges the partitions' results", between(1, _MOST_DEPTH)
    )


@dataclass(frozen=True, kw_only=True)
class ClassifierOutputs(ExtraOptions, DecisionOptions):
    positive_label: OneClass | None = option(
        None,
        "the class that AUC, average precision and curves are about",
        details="Without it, an evaluation takes the second of two, and a report the rarer.",
    )
    prediction_col: str = option(
        "prediction",
        "output column for the predicted label",
        details="A numeric label comes as a double. An empty name leaves any output out.",
    )
    probability_col: str = option("probability", "output column for the classes' probabilities")
    raw_prediction_col: str = option("rawPrediction", "output column for the classes' raw scores")
    top_col: str = option("", "output column for the likeliest classes, with their probabilities")
    set_col: str = option(
        "",
        "output column for a set of classes that holds the true one at the rate coverage",
        details="It needs held-out rows: those of `calibrate`, or of auto, flexible or kernel.",
    )
    novelty_col: str = option(
        "",
        "output column for how unlike every known class the row is, from 0 to 1",
        details="That is the share of held-out known rows that lie nearer to their nearest class. "
        "It needs `calibrate`, or auto.",
    )
    contributions_col: str = option(
        "",
        "output column for each column's part in the log odds",
        details="Those are of the positive class if there are two, and else of the prediction "
        "against the runner-up.",
    )


@dataclass(frozen=True, kw_only=True)
class ProjectionOutputs(Options):
    output_col: str = option("projection", "output column for the projection")
    projection_only: bool = option(
        False, "add no output but the projection, as before a classifier"
    )


@dataclass(frozen=True, kw_only=True)
class DistanceOutput(Options):
    distance_col: str = option(
        "", "output column for the Mahalanobis distance to the nearest class"
    )


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    segment_cols: Sequence[str] | None = option(
        None, "columns whose values together name a row's segment"
    )
    min_rows: int | None = option(
        None,
        "rows that a segment needs for its own model; by default its features plus its classes",
        at_least(1),
        details="Only the features that vary in the segment count.",
    )
    partial_pooling: bool = option(
        False,
        "each segment borrows from the overall model, as far as the segments are alike",
        details="Then a segment of any size, or of one class, has a model of its own.",
    )


@dataclass(frozen=True, kw_only=True)
class EvaluatorOptions(Options):
    metric_name: str = option(
        "errorRate",
        "'errorRate', 'balancedError', 'logLoss', 'meanCost', 'auc' or 'averagePrecision'",
        one_of("errorRate", "balancedError", "logLoss", "meanCost", "auc", "averagePrecision"),
        details="With more than two classes and no positive one, 'auc' is the mean of theirs.",
    )
    label_col: str = option("label", "the true class")
    prediction_col: str = option("prediction", "the predicted class")
    probability_col: str = option("probability", "the classes' probabilities")
    weight_col: str | None = option(None, "a column of row weights")
    positive_label: OneClass | None = option(
        None,
        "the class that 'auc' and 'averagePrecision' are about",
        details="By default it is the model's, on a DataFrame, or else the second of two.",
    )
    costs: Costs | None = option(None, "for 'meanCost', in any form that an estimator takes")
    classes: Sequence[OneClass] | None = option(
        None,
        "the classes in the order of the probabilities",
        details="A DataFrame that a model has scored says so itself. For any other table they are "
        "by default its sorted labels.",
    )


OUTPUT_PARAMS = {
    "projection": "outputCol",
    "rawPrediction": "rawPredictionCol",
    "probability": "probabilityCol",
    "prediction": "predictionCol",
    "distance": "distanceCol",
    "top": "topCol",
    "set": "setCol",
    "novelty": "noveltyCol",
    "contributions": "contributionsCol",
}
# The params that a model may change with no refit.
CHANGEABLE = {
    *InputOptions.declared().keys() - {"categoricalCols", "dateCols", "excludeCols", "fillMissing"},
    *ClassifierOutputs.declared(),
    *ProjectionOutputs.declared(),
    *DistanceOutput.declared(),
}
