"""The params that several methods share."""

from ldaspark.ml.settings import (
    Setting,
    Settings,
    amount,
    flag,
    integer,
    matrix,
    names,
    number,
    proportions,
    text,
)


class InputParams(Settings):
    featuresCol = Setting("a column of ML vectors, or of arrays of numbers", text, "features")
    featuresCols = Setting("numeric columns, in place of featuresCol", names)
    categoricalCols = Setting("columns to one-hot encode, after the numeric features", names)
    labelCol = Setting("the class: text, boolean or numeric", text, "label")
    weightCol = Setting("a column of row weights", text)
    weightKind = Setting(
        "'frequency' if weights count rows, 'relative' if their scale means nothing, or 'auto': "
        "frequencies if all are whole numbers",
        text,
        "auto",
    )
    handleInvalid = Setting(
        "for rows with a null, NaN or infinity: 'error', 'skip', or 'keep' (which skips them "
        "when fitting and gives null outputs when scoring)",
        text,
        "error",
    )
    aggregationDepth = Setting("levels in the tree that merges the partitions' results", integer, 2)


class ClassifierParams(InputParams):
    predictionCol = Setting("output column for the predicted label", text, "prediction")
    probabilityCol = Setting("output column for the classes' probabilities", text, "probability")
    rawPredictionCol = Setting("output column for the classes' raw scores", text, "rawPrediction")
    costs = Setting("K x K costs, true class by predicted class; the cheapest is predicted", matrix)


class PriorsParam(Settings):
    """For estimators only: on a model, `priors` holds the values themselves."""

    priors = Setting(
        "a list, a dict by class or 'equal'; by default the classes' shares", proportions
    )


class ProjectionParams(Settings):
    k = Setting("dimensions of the projection; by default all", integer)
    outputCol = Setting("output column for the projection", text, "projection")


class SeedParam(Settings):
    seed = Setting("decides which rows are sampled", integer, 0)


class ShrinkageParams(Settings):
    shrinkage = Setting("from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it", amount, 0.0)
    shrinkageTarget = Setting("'diagonal', which ignores units, or 'identity'", text, "diagonal")


class GaussianParams(ClassifierParams, ShrinkageParams, SeedParam):
    robust = Setting("leave outliers out of the means and covariances", flag, False)
    distanceCol = Setting(
        "output column for the Mahalanobis distance to the nearest class", text, ""
    )
    selection = Setting(
        "'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda", text, "none"
    )
    selectionLevel = Setting("the p-value at which a feature enters or leaves", number, 0.2)
    maxFeatures = Setting("the most features that selection keeps", integer)
