"""The params that several methods share."""

from typing import Any, TypeAlias

from pyspark.ml.param import Param
from pyspark.ml.param.shared import HasWeightCol

from ldaspark.errors import InputError
from ldaspark.ml.param_types import (
    amount,
    flag,
    integer,
    matrix,
    names,
    names_or_auto,
    number,
    numbers,
    proportions,
    text,
    vector_column,
)
from ldaspark.ml.typed_params import TypedParam, TypedParams

ParamMap: TypeAlias = dict[Param[Any], Any]


class InputParams(TypedParams, HasWeightCol):
    featuresCol = TypedParam(
        "a column of ML vectors, or of arrays of numbers", vector_column, "features"
    )
    getFeaturesCol, setFeaturesCol = featuresCol.accessors()
    featuresCols = TypedParam("numeric columns, in place of featuresCol", names)
    getFeaturesCols, setFeaturesCols = featuresCols.accessors()
    categoricalCols: TypedParam[list[str] | str] = TypedParam(
        "columns to one-hot encode, or 'auto' for all text but ids and free text", names_or_auto
    )
    getCategoricalCols, setCategoricalCols = categoricalCols.accessors()
    excludeCols = TypedParam("columns that give no features", names)
    getExcludeCols, setExcludeCols = excludeCols.accessors()
    fillMissing = TypedParam("use and score rows with missing cells and unseen levels", flag, False)
    getFillMissing, setFillMissing = fillMissing.accessors()
    labelCol = TypedParam("the class: text, boolean or numeric", text, "label")
    getLabelCol, setLabelCol = labelCol.accessors()
    weightCol = TypedParam("a column of row weights", text)
    getWeightCol, setWeightCol = weightCol.accessors()
    weightKind = TypedParam(
        "'frequency' if weights count rows, 'relative' if their scale means nothing, or 'auto': "
        "frequencies if all are whole numbers",
        text,
        "auto",
    )
    getWeightKind, setWeightKind = weightKind.accessors()
    handleInvalid = TypedParam(
        "for rows with a null, NaN or infinity: 'error', 'skip', or 'keep' (which skips them "
        "when fitting and gives null outputs when scoring)",
        text,
        "error",
    )
    getHandleInvalid, setHandleInvalid = handleInvalid.accessors()
    aggregationDepth = TypedParam(
        "levels in the tree that merges the partitions' results", integer, 2
    )
    getAggregationDepth, setAggregationDepth = aggregationDepth.accessors()


class ClassifierParams(InputParams):
    predictionCol = TypedParam("output column for the predicted label", text, "prediction")
    getPredictionCol, setPredictionCol = predictionCol.accessors()
    probabilityCol = TypedParam("output column for the classes' probabilities", text, "probability")
    getProbabilityCol, setProbabilityCol = probabilityCol.accessors()
    rawPredictionCol = TypedParam(
        "output column for the classes' raw scores", text, "rawPrediction"
    )
    getRawPredictionCol, setRawPredictionCol = rawPredictionCol.accessors()
    costs = TypedParam(
        "K x K costs, true class by predicted class; the cheapest is predicted", matrix
    )
    getCosts, setCosts = costs.accessors()
    thresholds = TypedParam(
        "a number a class; the largest probability over its own is predicted", numbers
    )
    getThresholds, setThresholds = thresholds.accessors()


class PriorsParam(TypedParams):
    """For estimators only: on a model, `priors` holds the values themselves."""

    priors = TypedParam(
        "a list, a dict by class or 'equal'; by default the classes' shares", proportions
    )
    getPriors, setPriors = priors.accessors()


class ProjectionParams(TypedParams):
    k = TypedParam("dimensions of the projection; by default all", integer)
    getK, setK = k.accessors()
    outputCol = TypedParam("output column for the projection", text, "projection")
    getOutputCol, setOutputCol = outputCol.accessors()
    projectionOnly = TypedParam(
        "add no output but the projection, as before a classifier", flag, False
    )
    getProjectionOnly, setProjectionOnly = projectionOnly.accessors()


class ScalingParam(TypedParams):
    scaling = TypedParam(
        "'standard', or 'normal-scores' to map each number through its quantiles", text, "standard"
    )
    getScaling, setScaling = scaling.accessors()


class GroupParam(TypedParams):
    groupCol = TypedParam("rows with one value here are held out together to validate", text)
    getGroupCol, setGroupCol = groupCol.accessors()


class SeedParam(TypedParams):
    seed = TypedParam("decides which rows are sampled", integer, 0)
    getSeed, setSeed = seed.accessors()


class ShrinkageParams(TypedParams):
    shrinkage: TypedParam[float | str] = TypedParam(
        "from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it", amount, 0.0
    )
    getShrinkage, setShrinkage = shrinkage.accessors()
    shrinkageTarget = TypedParam("'diagonal', which ignores units, or 'identity'", text, "diagonal")
    getShrinkageTarget, setShrinkageTarget = shrinkageTarget.accessors()


class GaussianParams(ClassifierParams, ShrinkageParams, SeedParam):
    robust = TypedParam("leave outliers out of the means and covariances", flag, False)
    getRobust, setRobust = robust.accessors()
    distanceCol = TypedParam(
        "output column for the Mahalanobis distance to the nearest class", text, ""
    )
    getDistanceCol, setDistanceCol = distanceCol.accessors()
    selection = TypedParam(
        "'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda", text, "none"
    )
    getSelection, setSelection = selection.accessors()
    selectionLevel = TypedParam("the p-value at which a feature enters or leaves", number, 0.2)
    getSelectionLevel, setSelectionLevel = selectionLevel.accessors()
    maxFeatures = TypedParam("the most features that selection keeps", integer)
    getMaxFeatures, setMaxFeatures = maxFeatures.accessors()


OUTPUT_PARAMS = {
    "projection": "outputCol",
    "rawPrediction": "rawPredictionCol",
    "probability": "probabilityCol",
    "prediction": "predictionCol",
    "distance": "distanceCol",
}
# The params that a model may change with no refit.
CHANGEABLE = {*ClassifierParams.declared(), *OUTPUT_PARAMS.values(), "projectionOnly"}
CHANGEABLE -= {"categoricalCols", "excludeCols", "fillMissing"}

# The values of these params with which leave-one-out is exact.
_PLAIN_FIT = {
    "shrinkage": 0,
    "pooling": 0,
    "robust": False,
    "selection": "none",
    "classifierRank": None,
    "scaling": "standard",
}


def check_leave_one_out(params: TypedParams) -> None:
    if not isinstance(params, GaussianParams):
        raise InputError("Leave-one-out is for LDA and QDA.")
    for name, plain in _PLAIN_FIT.items():
        if params.hasParam(name) and params.getOrDefault(name) != plain:
            raise InputError(
                f"With {name}, leaving out a row is no rank-one change, so leave-one-out would "
                "not be exact. ldaspark tune and DiscriminantTuner cross-validate such a model."
            )
