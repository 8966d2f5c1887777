"""The params that several methods share."""

from typing import Any, TypeAlias

from pyspark.ml.param import Param
from pyspark.ml.param.shared import HasWeightCol

from ldaspark.ml.settings import (
    Setting,
    Settings,
    amount,
    flag,
    integer,
    matrix,
    names,
    number,
    numbers,
    proportions,
    text,
    vector_column,
)

ParamMap: TypeAlias = dict[Param[Any], Any]


class InputParams(Settings, HasWeightCol):
    featuresCol = Setting(
        "a column of ML vectors, or of arrays of numbers", vector_column, "features"
    )
    getFeaturesCol, setFeaturesCol = featuresCol.accessors()
    featuresCols = Setting("numeric columns, in place of featuresCol", names)
    getFeaturesCols, setFeaturesCols = featuresCols.accessors()
    categoricalCols = Setting("columns to one-hot encode, after the numeric features", names)
    getCategoricalCols, setCategoricalCols = categoricalCols.accessors()
    labelCol = Setting("the class: text, boolean or numeric", text, "label")
    getLabelCol, setLabelCol = labelCol.accessors()
    weightCol = Setting("a column of row weights", text)
    getWeightCol, setWeightCol = weightCol.accessors()
    weightKind = Setting(
        "'frequency' if weights count rows, 'relative' if their scale means nothing, or 'auto': "
        "frequencies if all are whole numbers",
        text,
        "auto",
    )
    getWeightKind, setWeightKind = weightKind.accessors()
    handleInvalid = Setting(
        "for rows with a null, NaN or infinity: 'error', 'skip', or 'keep' (which skips them "
        "when fitting and gives null outputs when scoring)",
        text,
        "error",
    )
    getHandleInvalid, setHandleInvalid = handleInvalid.accessors()
    aggregationDepth = Setting("levels in the tree that merges the partitions' results", integer, 2)
    getAggregationDepth, setAggregationDepth = aggregationDepth.accessors()


class ClassifierParams(InputParams):
    predictionCol = Setting("output column for the predicted label", text, "prediction")
    getPredictionCol, setPredictionCol = predictionCol.accessors()
    probabilityCol = Setting("output column for the classes' probabilities", text, "probability")
    getProbabilityCol, setProbabilityCol = probabilityCol.accessors()
    rawPredictionCol = Setting("output column for the classes' raw scores", text, "rawPrediction")
    getRawPredictionCol, setRawPredictionCol = rawPredictionCol.accessors()
    costs = Setting("K x K costs, true class by predicted class; the cheapest is predicted", matrix)
    getCosts, setCosts = costs.accessors()
    thresholds = Setting(
        "a number a class; the largest probability over its own is predicted", numbers
    )
    getThresholds, setThresholds = thresholds.accessors()


class PriorsParam(Settings):
    """For estimators only: on a model, `priors` holds the values themselves."""

    priors = Setting(
        "a list, a dict by class or 'equal'; by default the classes' shares", proportions
    )
    getPriors, setPriors = priors.accessors()


class ProjectionParams(Settings):
    k = Setting("dimensions of the projection; by default all", integer)
    getK, setK = k.accessors()
    outputCol = Setting("output column for the projection", text, "projection")
    getOutputCol, setOutputCol = outputCol.accessors()
    projectionOnly = Setting(
        "add no output but the projection, as before a classifier", flag, False
    )
    getProjectionOnly, setProjectionOnly = projectionOnly.accessors()


class SeedParam(Settings):
    seed = Setting("decides which rows are sampled", integer, 0)
    getSeed, setSeed = seed.accessors()


class ShrinkageParams(Settings):
    shrinkage: Setting[float | str] = Setting(
        "from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it", amount, 0.0
    )
    getShrinkage, setShrinkage = shrinkage.accessors()
    shrinkageTarget = Setting("'diagonal', which ignores units, or 'identity'", text, "diagonal")
    getShrinkageTarget, setShrinkageTarget = shrinkageTarget.accessors()


class GaussianParams(ClassifierParams, ShrinkageParams, SeedParam):
    robust = Setting("leave outliers out of the means and covariances", flag, False)
    getRobust, setRobust = robust.accessors()
    distanceCol = Setting(
        "output column for the Mahalanobis distance to the nearest class", text, ""
    )
    getDistanceCol, setDistanceCol = distanceCol.accessors()
    selection = Setting(
        "'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda", text, "none"
    )
    getSelection, setSelection = selection.accessors()
    selectionLevel = Setting("the p-value at which a feature enters or leaves", number, 0.2)
    getSelectionLevel, setSelectionLevel = selectionLevel.accessors()
    maxFeatures = Setting("the most features that selection keeps", integer)
    getMaxFeatures, setMaxFeatures = maxFeatures.accessors()
