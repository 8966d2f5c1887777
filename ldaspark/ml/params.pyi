# Written by scripts/stubs.py. Change the options that params.py names, and run that.
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypedDict

from pyspark.ml.linalg import Vector
from pyspark.ml.param import Param

from ldaspark.ml.typed_params import TypedParams

class InputArguments(TypedDict, total=False):
    featuresCol: str | None
    featuresCols: Iterable[str] | None
    categoricalCols: Iterable[str] | None
    dateCols: Iterable[str] | None
    excludeCols: Iterable[str] | None
    fillMissing: bool | None
    labelCol: str | None
    weightCol: str | None
    weightKind: str | None
    handleInvalid: str | None
    aggregationDepth: int | None

class InputParams(TypedParams):
    featuresCol: Param[str]
    def getFeaturesCol(self) -> str:
        """Gets `featuresCol`: a column of ML vectors, or of arrays of numbers. If its
        metadata names the elements, they are matched by name. The default is
        ``'features'``."""
    def setFeaturesCol(self, value: str | None) -> Self:
        """Sets `featuresCol` to `value`, or to its default for None: a column of ML
        vectors, or of arrays of numbers. If its metadata names the elements, they are
        matched by name. The default is ``'features'``."""
    featuresCols: Param[list[str] | None]
    def getFeaturesCols(self) -> list[str] | None:
        """Gets `featuresCols`: numeric columns, in place of featuresCol. They may be nested
        fields, booleans, numbers in text, or durations, which count in seconds. With
        neither param and no column `features`, all that suit are taken."""
    def setFeaturesCols(self, value: Iterable[str] | None) -> Self:
        """Sets `featuresCols` to `value`, or to its default for None: numeric columns, in
        place of featuresCol. They may be nested fields, booleans, numbers in text, or
        durations, which count in seconds. With neither param and no column `features`, all
        that suit are taken."""
    categoricalCols: Param[list[str] | str | None]
    def getCategoricalCols(self) -> list[str] | str | None:
        """Gets `categoricalCols`: columns to one-hot encode, or 'auto' for all text but ids
        and free text. Each has an indicator for every sorted level but the first, and
        finding the levels takes a pass. A list with no other features named means these
        columns alone."""
    def setCategoricalCols(self, value: Iterable[str] | None) -> Self:
        """Sets `categoricalCols` to `value`, or to its default for None: columns to one-hot
        encode, or 'auto' for all text but ids and free text. Each has an indicator for
        every sorted level but the first, and finding the levels takes a pass. A list with
        no other features named means these columns alone."""
    dateCols: Param[list[str] | str | None]
    def getDateCols(self) -> list[str] | str | None:
        """Gets `dateCols`: dates whose weekday, month and hour become categories, or 'auto'
        for all. They are dates, timestamps or text, and count in UTC."""
    def setDateCols(self, value: Iterable[str] | None) -> Self:
        """Sets `dateCols` to `value`, or to its default for None: dates whose weekday,
        month and hour become categories, or 'auto' for all. They are dates, timestamps or
        text, and count in UTC."""
    excludeCols: Param[list[str] | None]
    def getExcludeCols(self) -> list[str] | None:
        """Gets `excludeCols`: columns that give no features."""
    def setExcludeCols(self, value: Iterable[str] | None) -> Self:
        """Sets `excludeCols` to `value`, or to its default for None: columns that give no
        features."""
    fillMissing: Param[bool]
    def getFillMissing(self) -> bool:
        """Gets `fillMissing`: use and score rows with missing cells and unseen levels. This
        imputation gives a missing number its column's mean and a flag, and makes a missing
        level a level of its own. The default is ``False``."""
    def setFillMissing(self, value: bool | None) -> Self:
        """Sets `fillMissing` to `value`, or to its default for None: use and score rows
        with missing cells and unseen levels. This imputation gives a missing number its
        column's mean and a flag, and makes a missing level a level of its own. The default
        is ``False``."""
    labelCol: Param[str]
    def getLabelCol(self) -> str:
        """Gets `labelCol`: the class: text, boolean, numeric or a date. The default is
        ``'label'``."""
    def setLabelCol(self, value: str | None) -> Self:
        """Sets `labelCol` to `value`, or to its default for None: the class: text, boolean,
        numeric or a date. The default is ``'label'``."""
    weightCol: Param[str | None]
    def getWeightCol(self) -> str | None:
        """Gets `weightCol`: a column of row weights. A row of weight 0 is absent, and a
        negative weight is refused."""
    def setWeightCol(self, value: str | None) -> Self:
        """Sets `weightCol` to `value`, or to its default for None: a column of row weights.
        A row of weight 0 is absent, and a negative weight is refused."""
    weightKind: Param[str]
    def getWeightKind(self) -> str:
        """Gets `weightKind`: 'frequency' if weights count rows, 'relative' if their scale
        means nothing, or 'auto': frequencies if all are whole numbers. The default is
        ``'auto'``."""
    def setWeightKind(self, value: str | None) -> Self:
        """Sets `weightKind` to `value`, or to its default for None: 'frequency' if weights
        count rows, 'relative' if their scale means nothing, or 'auto': frequencies if all
        are whole numbers. The default is ``'auto'``."""
    handleInvalid: Param[str]
    def getHandleInvalid(self) -> str:
        """Gets `handleInvalid`: for rows with a null, NaN or infinity: 'error', 'skip', or
        'keep' (which skips them when fitting and gives null outputs when scoring). An
        unseen level, and a vector of another length, are invalid too. The default is
        ``'error'``."""
    def setHandleInvalid(self, value: str | None) -> Self:
        """Sets `handleInvalid` to `value`, or to its default for None: for rows with a
        null, NaN or infinity: 'error', 'skip', or 'keep' (which skips them when fitting and
        gives null outputs when scoring). An unseen level, and a vector of another length,
        are invalid too. The default is ``'error'``."""
    aggregationDepth: Param[int]
    def getAggregationDepth(self) -> int:
        """Gets `aggregationDepth`: levels in the tree that merges the partitions' results.
        It must be from 1 to 5. The default is ``2``."""
    def setAggregationDepth(self, value: int | None) -> Self:
        """Sets `aggregationDepth` to `value`, or to its default for None: levels in the
        tree that merges the partitions' results. It must be from 1 to 5. The default is
        ``2``."""

class ClassifierParams(InputParams):
    costs: Param[list[Any] | dict[str, Any] | None]
    def getCosts(self) -> list[Any] | dict[str, Any] | None:
        """Gets `costs`: K x K costs, true class by predicted class; the cheapest is
        predicted. A DataFrame or a nested dict is matched to the classes by its labels. A
        dict of numbers gives what a wrong prediction costs for a row of each class."""
    def setCosts(self, value: Iterable[Any] | None) -> Self:
        """Sets `costs` to `value`, or to its default for None: K x K costs, true class by
        predicted class; the cheapest is predicted. A DataFrame or a nested dict is matched
        to the classes by its labels. A dict of numbers gives what a wrong prediction costs
        for a row of each class."""
    thresholds: Param[list[float] | dict[str, float] | None]
    def getThresholds(self) -> list[float] | dict[str, float] | None:
        """Gets `thresholds`: a number a class; the largest probability over its own is
        predicted. As in MLlib, and in place of `costs`. A dict or a Series goes by its
        labels."""
    def setThresholds(self, value: Iterable[float] | Mapping[Any, float] | Vector | None) -> Self:
        """Sets `thresholds` to `value`, or to its default for None: a number a class; the
        largest probability over its own is predicted. As in MLlib, and in place of `costs`.
        A dict or a Series goes by its labels."""
    top: Param[int]
    def getTop(self) -> int:
        """Gets `top`: how many classes topCol has. It must be at least 1. The default is
        ``3``."""
    def setTop(self, value: int | None) -> Self:
        """Sets `top` to `value`, or to its default for None: how many classes topCol has.
        It must be at least 1. The default is ``3``."""
    coverage: Param[float]
    def getCoverage(self) -> float:
        """Gets `coverage`: the share of rows whose set is to hold their class. It must be
        above 0 and below 1. The default is ``0.95``."""
    def setCoverage(self, value: float | None) -> Self:
        """Sets `coverage` to `value`, or to its default for None: the share of rows whose
        set is to hold their class. It must be above 0 and below 1. The default is
        ``0.95``."""
    positiveLabel: Param[Any | None]
    def getPositiveLabel(self) -> Any | None:
        """Gets `positiveLabel`: the class that AUC, average precision and curves are about.
        Without it, an evaluation takes the second of two, and a report the rarer."""
    def setPositiveLabel(self, value: Any | None) -> Self:
        """Sets `positiveLabel` to `value`, or to its default for None: the class that AUC,
        average precision and curves are about. Without it, an evaluation takes the second
        of two, and a report the rarer."""
    predictionCol: Param[str]
    def getPredictionCol(self) -> str:
        """Gets `predictionCol`: output column for the predicted label. A numeric label
        comes as a double. An empty name leaves any output out. The default is
        ``'prediction'``."""
    def setPredictionCol(self, value: str | None) -> Self:
        """Sets `predictionCol` to `value`, or to its default for None: output column for
        the predicted label. A numeric label comes as a double. An empty name leaves any
        output out. The default is ``'prediction'``."""
    probabilityCol: Param[str]
    def getProbabilityCol(self) -> str:
        """Gets `probabilityCol`: output column for the classes' probabilities. The default
        is ``'probability'``."""
    def setProbabilityCol(self, value: str | None) -> Self:
        """Sets `probabilityCol` to `value`, or to its default for None: output column for
        the classes' probabilities. The default is ``'probability'``."""
    rawPredictionCol: Param[str]
    def getRawPredictionCol(self) -> str:
        """Gets `rawPredictionCol`: output column for the classes' raw scores. The default
        is ``'rawPrediction'``."""
    def setRawPredictionCol(self, value: str | None) -> Self:
        """Sets `rawPredictionCol` to `value`, or to its default for None: output column for
        the classes' raw scores. The default is ``'rawPrediction'``."""
    topCol: Param[str]
    def getTopCol(self) -> str:
        """Gets `topCol`: output column for the likeliest classes, with their probabilities.
        The default is ``''``."""
    def setTopCol(self, value: str | None) -> Self:
        """Sets `topCol` to `value`, or to its default for None: output column for the
        likeliest classes, with their probabilities. The default is ``''``."""
    setCol: Param[str]
    def getSetCol(self) -> str:
        """Gets `setCol`: output column for a set of classes that holds the true one at the
        rate coverage. It needs held-out rows: those of `calibrate`, or of auto, flexible or
        kernel. The default is ``''``."""
    def setSetCol(self, value: str | None) -> Self:
        """Sets `setCol` to `value`, or to its default for None: output column for a set of
        classes that holds the true one at the rate coverage. It needs held-out rows: those
        of `calibrate`, or of auto, flexible or kernel. The default is ``''``."""
    noveltyCol: Param[str]
    def getNoveltyCol(self) -> str:
        """Gets `noveltyCol`: output column for how unlike every known class the row is,
        from 0 to 1. That is the share of held-out known rows that lie nearer to their
        nearest class. It needs `calibrate`, or auto. The default is ``''``."""
    def setNoveltyCol(self, value: str | None) -> Self:
        """Sets `noveltyCol` to `value`, or to its default for None: output column for how
        unlike every known class the row is, from 0 to 1. That is the share of held-out
        known rows that lie nearer to their nearest class. It needs `calibrate`, or auto.
        The default is ``''``."""
    contributionsCol: Param[str]
    def getContributionsCol(self) -> str:
        """Gets `contributionsCol`: output column for each column's part in the log odds.
        Those are of the positive class if there are two, and else of the prediction against
        the runner-up. The default is ``''``."""
    def setContributionsCol(self, value: str | None) -> Self:
        """Sets `contributionsCol` to `value`, or to its default for None: output column for
        each column's part in the log odds. Those are of the positive class if there are
        two, and else of the prediction against the runner-up. The default is ``''``."""

class PriorsParam(TypedParams):
    priors: Param[list[float] | dict[str, float] | str | None]
    def getPriors(self) -> list[float] | dict[str, float] | str | None:
        """Gets `priors`: a list, a dict by class or 'equal'; by default the classes'
        shares. A list is in the order of `classes`. The priors are scaled to sum to 1."""
    def setPriors(self, value: Iterable[float] | Mapping[Any, float] | Vector | str | None) -> Self:
        """Sets `priors` to `value`, or to its default for None: a list, a dict by class or
        'equal'; by default the classes' shares. A list is in the order of `classes`. The
        priors are scaled to sum to 1."""

class LinearParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    shrinkage: Param[float | str]
    def getShrinkage(self) -> float | str:
        """Gets `shrinkage`: from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it. This
        regularisation moves the covariance towards `shrinkageTarget`. QDA takes no 'ledoit-
        wolf'. The default is ``0.0``."""
    def setShrinkage(self, value: float | str | None) -> Self:
        """Sets `shrinkage` to `value`, or to its default for None: from 0 to 1, or 'auto'
        or 'ledoit-wolf' to estimate it. This regularisation moves the covariance towards
        `shrinkageTarget`. QDA takes no 'ledoit-wolf'. The default is ``0.0``."""
    shrinkageTarget: Param[str]
    def getShrinkageTarget(self) -> str:
        """Gets `shrinkageTarget`: 'diagonal', which ignores units, or 'identity'. The
        default is ``'diagonal'``."""
    def setShrinkageTarget(self, value: str | None) -> Self:
        """Sets `shrinkageTarget` to `value`, or to its default for None: 'diagonal', which
        ignores units, or 'identity'. The default is ``'diagonal'``."""
    robust: Param[bool]
    def getRobust(self) -> bool:
        """Gets `robust`: leave outliers out of the means and covariances. The default is
        ``False``."""
    def setRobust(self, value: bool | None) -> Self:
        """Sets `robust` to `value`, or to its default for None: leave outliers out of the
        means and covariances. The default is ``False``."""
    selection: Param[str]
    def getSelection(self) -> str:
        """Gets `selection`: 'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda.
        The default is ``'none'``."""
    def setSelection(self, value: str | None) -> Self:
        """Sets `selection` to `value`, or to its default for None: 'none', 'forward',
        'backward' or 'stepwise', by Wilks' lambda. The default is ``'none'``."""
    selectionLevel: Param[float]
    def getSelectionLevel(self) -> float:
        """Gets `selectionLevel`: the p-value at which a feature enters or leaves. It must
        be in (0, 1]. The default is ``0.2``."""
    def setSelectionLevel(self, value: float | None) -> Self:
        """Sets `selectionLevel` to `value`, or to its default for None: the p-value at
        which a feature enters or leaves. It must be in (0, 1]. The default is ``0.2``."""
    maxFeatures: Param[int | None]
    def getMaxFeatures(self) -> int | None:
        """Gets `maxFeatures`: the most features that selection keeps. It must be at least
        1."""
    def setMaxFeatures(self, value: int | None) -> Self:
        """Sets `maxFeatures` to `value`, or to its default for None: the most features that
        selection keeps. It must be at least 1."""
    k: Param[int | None]
    def getK(self) -> int | None:
        """Gets `k`: dimensions of the projection; by default all. With K classes and d
        features, LDA has at most min(K - 1, d). It must be at least 1."""
    def setK(self, value: int | None) -> Self:
        """Sets `k` to `value`, or to its default for None: dimensions of the projection; by
        default all. With K classes and d features, LDA has at most min(K - 1, d). It must
        be at least 1."""
    refine: Param[bool]
    def getRefine(self) -> bool:
        """Gets `refine`: go on from the discriminant rule to logistic regression, in a few
        more passes. The projection stays that of the discriminants. The default is
        ``False``."""
    def setRefine(self, value: bool | None) -> Self:
        """Sets `refine` to `value`, or to its default for None: go on from the discriminant
        rule to logistic regression, in a few more passes. The projection stays that of the
        discriminants. The default is ``False``."""
    classifierRank: Param[int | None]
    def getClassifierRank(self) -> int | None:
        """Gets `classifierRank`: discriminants that the classifier uses; by default all. It
        must be at least 1."""
    def setClassifierRank(self, value: int | None) -> Self:
        """Sets `classifierRank` to `value`, or to its default for None: discriminants that
        the classifier uses; by default all. It must be at least 1."""
    criterion: Param[str]
    def getCriterion(self) -> str:
        """Gets `criterion`: 'fisher', or 'trace-ratio' for an orthonormal projection. The
        default is ``'fisher'``."""
    def setCriterion(self, value: str | None) -> Self:
        """Sets `criterion` to `value`, or to its default for None: 'fisher', or 'trace-
        ratio' for an orthonormal projection. The default is ``'fisher'``."""
    maxIter: Param[int]
    def getMaxIter(self) -> int:
        """Gets `maxIter`: the most steps of refine, and of the solver for wide data. That
        solver takes over beyond 8,192 features. It must be at least 1. The default is
        ``100``."""
    def setMaxIter(self, value: int | None) -> Self:
        """Sets `maxIter` to `value`, or to its default for None: the most steps of refine,
        and of the solver for wide data. That solver takes over beyond 8,192 features. It
        must be at least 1. The default is ``100``."""
    tol: Param[float]
    def getTol(self) -> float:
        """Gets `tol`: the relative residual at which they stop. Refine ends with a step
        that promises under its square of the loss. It must be from 0 to below 1. The
        default is ``0.0001``."""
    def setTol(self, value: float | None) -> Self:
        """Sets `tol` to `value`, or to its default for None: the relative residual at which
        they stop. Refine ends with a step that promises under its square of the loss. It
        must be from 0 to below 1. The default is ``0.0001``."""
    distanceCol: Param[str]
    def getDistanceCol(self) -> str:
        """Gets `distanceCol`: output column for the Mahalanobis distance to the nearest
        class. The default is ``''``."""
    def setDistanceCol(self, value: str | None) -> Self:
        """Sets `distanceCol` to `value`, or to its default for None: output column for the
        Mahalanobis distance to the nearest class. The default is ``''``."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        robust: bool | None = False,
        selection: str | None = "none",
        selectionLevel: float | None = 0.2,
        maxFeatures: int | None = None,
        k: int | None = None,
        refine: bool | None = False,
        classifierRank: int | None = None,
        criterion: str | None = "fisher",
        maxIter: int | None = 100,
        tol: float | None = 0.0001,
        distanceCol: str | None = "",
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        robust: bool | None = False,
        selection: str | None = "none",
        selectionLevel: float | None = 0.2,
        maxFeatures: int | None = None,
        k: int | None = None,
        refine: bool | None = False,
        classifierRank: int | None = None,
        criterion: str | None = "fisher",
        maxIter: int | None = 100,
        tol: float | None = 0.0001,
        distanceCol: str | None = "",
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> Self: ...

class QuadraticParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    shrinkage: Param[float | str]
    def getShrinkage(self) -> float | str:
        """Gets `shrinkage`: from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it. This
        regularisation moves the covariance towards `shrinkageTarget`. QDA takes no 'ledoit-
        wolf'. The default is ``0.0``."""
    def setShrinkage(self, value: float | str | None) -> Self:
        """Sets `shrinkage` to `value`, or to its default for None: from 0 to 1, or 'auto'
        or 'ledoit-wolf' to estimate it. This regularisation moves the covariance towards
        `shrinkageTarget`. QDA takes no 'ledoit-wolf'. The default is ``0.0``."""
    shrinkageTarget: Param[str]
    def getShrinkageTarget(self) -> str:
        """Gets `shrinkageTarget`: 'diagonal', which ignores units, or 'identity'. The
        default is ``'diagonal'``."""
    def setShrinkageTarget(self, value: str | None) -> Self:
        """Sets `shrinkageTarget` to `value`, or to its default for None: 'diagonal', which
        ignores units, or 'identity'. The default is ``'diagonal'``."""
    robust: Param[bool]
    def getRobust(self) -> bool:
        """Gets `robust`: leave outliers out of the means and covariances. The default is
        ``False``."""
    def setRobust(self, value: bool | None) -> Self:
        """Sets `robust` to `value`, or to its default for None: leave outliers out of the
        means and covariances. The default is ``False``."""
    selection: Param[str]
    def getSelection(self) -> str:
        """Gets `selection`: 'none', 'forward', 'backward' or 'stepwise', by Wilks' lambda.
        The default is ``'none'``."""
    def setSelection(self, value: str | None) -> Self:
        """Sets `selection` to `value`, or to its default for None: 'none', 'forward',
        'backward' or 'stepwise', by Wilks' lambda. The default is ``'none'``."""
    selectionLevel: Param[float]
    def getSelectionLevel(self) -> float:
        """Gets `selectionLevel`: the p-value at which a feature enters or leaves. It must
        be in (0, 1]. The default is ``0.2``."""
    def setSelectionLevel(self, value: float | None) -> Self:
        """Sets `selectionLevel` to `value`, or to its default for None: the p-value at
        which a feature enters or leaves. It must be in (0, 1]. The default is ``0.2``."""
    maxFeatures: Param[int | None]
    def getMaxFeatures(self) -> int | None:
        """Gets `maxFeatures`: the most features that selection keeps. It must be at least
        1."""
    def setMaxFeatures(self, value: int | None) -> Self:
        """Sets `maxFeatures` to `value`, or to its default for None: the most features that
        selection keeps. It must be at least 1."""
    scaling: Param[str]
    def getScaling(self) -> str:
        """Gets `scaling`: 'standard', or 'normal-scores' to map each number through its
        quantiles. Normal scores take two passes more. The default is ``'standard'``."""
    def setScaling(self, value: str | None) -> Self:
        """Sets `scaling` to `value`, or to its default for None: 'standard', or 'normal-
        scores' to map each number through its quantiles. Normal scores take two passes
        more. The default is ``'standard'``."""
    pooling: Param[float]
    def getPooling(self) -> float:
        """Gets `pooling`: from 0 to 1: the pooled covariance's share in each class's own.
        Shrinkage is applied after it, and 'auto' estimates that for each class. It must be
        from 0 to 1. The default is ``0.0``."""
    def setPooling(self, value: float | None) -> Self:
        """Sets `pooling` to `value`, or to its default for None: from 0 to 1: the pooled
        covariance's share in each class's own. Shrinkage is applied after it, and 'auto'
        estimates that for each class. It must be from 0 to 1. The default is ``0.0``."""
    distanceCol: Param[str]
    def getDistanceCol(self) -> str:
        """Gets `distanceCol`: output column for the Mahalanobis distance to the nearest
        class. The default is ``''``."""
    def setDistanceCol(self, value: str | None) -> Self:
        """Sets `distanceCol` to `value`, or to its default for None: output column for the
        Mahalanobis distance to the nearest class. The default is ``''``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        robust: bool | None = False,
        selection: str | None = "none",
        selectionLevel: float | None = 0.2,
        maxFeatures: int | None = None,
        scaling: str | None = "standard",
        pooling: float | None = 0.0,
        distanceCol: str | None = "",
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        robust: bool | None = False,
        selection: str | None = "none",
        selectionLevel: float | None = 0.2,
        maxFeatures: int | None = None,
        scaling: str | None = "standard",
        pooling: float | None = 0.0,
        distanceCol: str | None = "",
    ) -> Self: ...

class KernelParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    k: Param[int | None]
    def getK(self) -> int | None:
        """Gets `k`: dimensions of the projection; by default all. With K classes and d
        features, LDA has at most min(K - 1, d). It must be at least 1."""
    def setK(self, value: int | None) -> Self:
        """Sets `k` to `value`, or to its default for None: dimensions of the projection; by
        default all. With K classes and d features, LDA has at most min(K - 1, d). It must
        be at least 1."""
    scaling: Param[str]
    def getScaling(self) -> str:
        """Gets `scaling`: 'standard', or 'normal-scores' to map each number through its
        quantiles. Normal scores take two passes more. The default is ``'standard'``."""
    def setScaling(self, value: str | None) -> Self:
        """Sets `scaling` to `value`, or to its default for None: 'standard', or 'normal-
        scores' to map each number through its quantiles. Normal scores take two passes
        more. The default is ``'standard'``."""
    groupCol: Param[str | None]
    def getGroupCol(self) -> str | None:
        """Gets `groupCol`: rows with one value here are held out together to validate. Name
        a customer or a speaker, or near copies of a row will flatter the estimate."""
    def setGroupCol(self, value: str | None) -> Self:
        """Sets `groupCol` to `value`, or to its default for None: rows with one value here
        are held out together to validate. Name a customer or a speaker, or near copies of a
        row will flatter the estimate."""
    timeCol: Param[str | None]
    def getTimeCol(self) -> str | None:
        """Gets `timeCol`: dates or numbers; each fold is then judged by a model of earlier
        rows. The rows are cut into one run more than there are folds."""
    def setTimeCol(self, value: str | None) -> Self:
        """Sets `timeCol` to `value`, or to its default for None: dates or numbers; each
        fold is then judged by a model of earlier rows. The rows are cut into one run more
        than there are folds."""
    groupCopies: Param[bool]
    def getGroupCopies(self) -> bool:
        """Gets `groupCopies`: rows with equal features are held out together to validate.
        The default is ``False``."""
    def setGroupCopies(self, value: bool | None) -> Self:
        """Sets `groupCopies` to `value`, or to its default for None: rows with equal
        features are held out together to validate. The default is ``False``."""
    kernel: Param[str]
    def getKernel(self) -> str:
        """Gets `kernel`: 'rbf', 'polynomial' or 'linear'. The default is ``'rbf'``."""
    def setKernel(self, value: str | None) -> Self:
        """Sets `kernel` to `value`, or to its default for None: 'rbf', 'polynomial' or
        'linear'. The default is ``'rbf'``."""
    landmarks: Param[int]
    def getLandmarks(self) -> int:
        """Gets `landmarks`: rows that span the kernel's space. They are sampled. A fit
        holds their matrix, so 8,192 are the most. The default is ``1000``."""
    def setLandmarks(self, value: int | None) -> Self:
        """Sets `landmarks` to `value`, or to its default for None: rows that span the
        kernel's space. They are sampled. A fit holds their matrix, so 8,192 are the most.
        The default is ``1000``."""
    gamma: Param[float | None]
    def getGamma(self) -> float | None:
        """Gets `gamma`: the kernel's scale on standardised features; by default 1.5 / d, or
        more. It must be above 0."""
    def setGamma(self, value: float | None) -> Self:
        """Sets `gamma` to `value`, or to its default for None: the kernel's scale on
        standardised features; by default 1.5 / d, or more. It must be above 0."""
    degree: Param[int]
    def getDegree(self) -> int:
        """Gets `degree`: of the polynomial kernel. It must be from 1 to 10. The default is
        ``3``."""
    def setDegree(self, value: int | None) -> Self:
        """Sets `degree` to `value`, or to its default for None: of the polynomial kernel.
        It must be from 1 to 10. The default is ``3``."""
    ridge: Param[float | None]
    def getRidge(self) -> float | None:
        """Gets `ridge`: the penalty on each discriminant's norm; by default from the data.
        It must be above 0."""
    def setRidge(self, value: float | None) -> Self:
        """Sets `ridge` to `value`, or to its default for None: the penalty on each
        discriminant's norm; by default from the data. It must be above 0."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        scaling: str | None = "standard",
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        kernel: str | None = "rbf",
        landmarks: int | None = 1000,
        gamma: float | None = None,
        degree: int | None = 3,
        ridge: float | None = None,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        scaling: str | None = "standard",
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        kernel: str | None = "rbf",
        landmarks: int | None = 1000,
        gamma: float | None = None,
        degree: int | None = 3,
        ridge: float | None = None,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> Self: ...

class MixtureParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    k: Param[int | None]
    def getK(self) -> int | None:
        """Gets `k`: dimensions of the projection; by default all. With K classes and d
        features, LDA has at most min(K - 1, d). It must be at least 1."""
    def setK(self, value: int | None) -> Self:
        """Sets `k` to `value`, or to its default for None: dimensions of the projection; by
        default all. With K classes and d features, LDA has at most min(K - 1, d). It must
        be at least 1."""
    subclasses: Param[int]
    def getSubclasses(self) -> int:
        """Gets `subclasses`: Gaussians in each class. With K classes, `k` is at most K *
        subclasses - 1. It must be from 1 to 1,000. The default is ``3``."""
    def setSubclasses(self, value: int | None) -> Self:
        """Sets `subclasses` to `value`, or to its default for None: Gaussians in each
        class. With K classes, `k` is at most K * subclasses - 1. It must be from 1 to
        1,000. The default is ``3``."""
    maxIter: Param[int]
    def getMaxIter(self) -> int:
        """Gets `maxIter`: the most EM steps, each of one pass. It must be at least 1. The
        default is ``20``."""
    def setMaxIter(self, value: int | None) -> Self:
        """Sets `maxIter` to `value`, or to its default for None: the most EM steps, each of
        one pass. It must be at least 1. The default is ``20``."""
    tol: Param[float]
    def getTol(self) -> float:
        """Gets `tol`: EM stops when a step gains less log-likelihood a row. It must be at
        least 0. The default is ``0.001``."""
    def setTol(self, value: float | None) -> Self:
        """Sets `tol` to `value`, or to its default for None: EM stops when a step gains
        less log-likelihood a row. It must be at least 0. The default is ``0.001``."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        subclasses: int | None = 3,
        maxIter: int | None = 20,
        tol: float | None = 0.001,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        subclasses: int | None = 3,
        maxIter: int | None = 20,
        tol: float | None = 0.001,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> Self: ...

class NeighborsParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    k: Param[int | None]
    def getK(self) -> int | None:
        """Gets `k`: dimensions of the projection; by default all. With K classes and d
        features, LDA has at most min(K - 1, d). It must be at least 1."""
    def setK(self, value: int | None) -> Self:
        """Sets `k` to `value`, or to its default for None: dimensions of the projection; by
        default all. With K classes and d features, LDA has at most min(K - 1, d). It must
        be at least 1."""
    shrinkage: Param[float | str]
    def getShrinkage(self) -> float | str:
        """Gets `shrinkage`: from 0 to 1, or 'auto' or 'ledoit-wolf' to estimate it. This
        regularisation moves the covariance towards `shrinkageTarget`. QDA takes no 'ledoit-
        wolf'. The default is ``0.0``."""
    def setShrinkage(self, value: float | str | None) -> Self:
        """Sets `shrinkage` to `value`, or to its default for None: from 0 to 1, or 'auto'
        or 'ledoit-wolf' to estimate it. This regularisation moves the covariance towards
        `shrinkageTarget`. QDA takes no 'ledoit-wolf'. The default is ``0.0``."""
    shrinkageTarget: Param[str]
    def getShrinkageTarget(self) -> str:
        """Gets `shrinkageTarget`: 'diagonal', which ignores units, or 'identity'. The
        default is ``'diagonal'``."""
    def setShrinkageTarget(self, value: str | None) -> Self:
        """Sets `shrinkageTarget` to `value`, or to its default for None: 'diagonal', which
        ignores units, or 'identity'. The default is ``'diagonal'``."""
    neighbors: Param[int]
    def getNeighbors(self) -> int:
        """Gets `neighbors`: training rows that vote. It must be at least 1. The default is
        ``5``."""
    def setNeighbors(self, value: int | None) -> Self:
        """Sets `neighbors` to `value`, or to its default for None: training rows that vote.
        It must be at least 1. The default is ``5``."""
    maxPoints: Param[int]
    def getMaxPoints(self) -> int:
        """Gets `maxPoints`: the most rows that are kept; beyond it they are sampled. The
        default is ``2000000``."""
    def setMaxPoints(self, value: int | None) -> Self:
        """Sets `maxPoints` to `value`, or to its default for None: the most rows that are
        kept; beyond it they are sampled. The default is ``2000000``."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        neighbors: int | None = 5,
        maxPoints: int | None = 2000000,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        shrinkage: float | str | None = 0.0,
        shrinkageTarget: str | None = "diagonal",
        neighbors: int | None = 5,
        maxPoints: int | None = 2000000,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> Self: ...

class CentroidsParams(ClassifierParams):
    delta: Param[float]
    def getDelta(self) -> float:
        """Gets `delta`: standard errors by which class means move to the centre. A feature
        drops out when all its class means have arrived. It must be at least 0. The default
        is ``1.0``."""
    def setDelta(self, value: float | None) -> Self:
        """Sets `delta` to `value`, or to its default for None: standard errors by which
        class means move to the centre. A feature drops out when all its class means have
        arrived. It must be at least 0. The default is ``1.0``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        delta: float | None = 1.0,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        delta: float | None = 1.0,
    ) -> Self: ...

class FlexibleParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    k: Param[int | None]
    def getK(self) -> int | None:
        """Gets `k`: dimensions of the projection; by default all. With K classes and d
        features, LDA has at most min(K - 1, d). It must be at least 1."""
    def setK(self, value: int | None) -> Self:
        """Sets `k` to `value`, or to its default for None: dimensions of the projection; by
        default all. With K classes and d features, LDA has at most min(K - 1, d). It must
        be at least 1."""
    refine: Param[bool]
    def getRefine(self) -> bool:
        """Gets `refine`: go on from the discriminant rule to logistic regression, in a few
        more passes. The projection stays that of the discriminants. The default is
        ``False``."""
    def setRefine(self, value: bool | None) -> Self:
        """Sets `refine` to `value`, or to its default for None: go on from the discriminant
        rule to logistic regression, in a few more passes. The projection stays that of the
        discriminants. The default is ``False``."""
    groupCol: Param[str | None]
    def getGroupCol(self) -> str | None:
        """Gets `groupCol`: rows with one value here are held out together to validate. Name
        a customer or a speaker, or near copies of a row will flatter the estimate."""
    def setGroupCol(self, value: str | None) -> Self:
        """Sets `groupCol` to `value`, or to its default for None: rows with one value here
        are held out together to validate. Name a customer or a speaker, or near copies of a
        row will flatter the estimate."""
    timeCol: Param[str | None]
    def getTimeCol(self) -> str | None:
        """Gets `timeCol`: dates or numbers; each fold is then judged by a model of earlier
        rows. The rows are cut into one run more than there are folds."""
    def setTimeCol(self, value: str | None) -> Self:
        """Sets `timeCol` to `value`, or to its default for None: dates or numbers; each
        fold is then judged by a model of earlier rows. The rows are cut into one run more
        than there are folds."""
    groupCopies: Param[bool]
    def getGroupCopies(self) -> bool:
        """Gets `groupCopies`: rows with equal features are held out together to validate.
        The default is ``False``."""
    def setGroupCopies(self, value: bool | None) -> Self:
        """Sets `groupCopies` to `value`, or to its default for None: rows with equal
        features are held out together to validate. The default is ``False``."""
    knots: Param[int]
    def getKnots(self) -> int:
        """Gets `knots`: each curve bends at so many quantiles. It must be from 1 to 1,000.
        The default is ``10``."""
    def setKnots(self, value: int | None) -> Self:
        """Sets `knots` to `value`, or to its default for None: each curve bends at so many
        quantiles. It must be from 1 to 1,000. The default is ``10``."""
    ridge: Param[float | None]
    def getRidge(self) -> float | None:
        """Gets `ridge`: the penalty on the curves' rises; by default from the data. It must
        be above 0."""
    def setRidge(self, value: float | None) -> Self:
        """Sets `ridge` to `value`, or to its default for None: the penalty on the curves'
        rises; by default from the data. It must be above 0."""
    interactions: Param[int]
    def getInteractions(self) -> int:
        """Gets `interactions`: the most products of columns, and finer steps, to add. They
        are found on a sample, and taken for as long as held-out rows gain. It must be from
        0 to 1,000. The default is ``0``."""
    def setInteractions(self, value: int | None) -> Self:
        """Sets `interactions` to `value`, or to its default for None: the most products of
        columns, and finer steps, to add. They are found on a sample, and taken for as long
        as held-out rows gain. It must be from 0 to 1,000. The default is ``0``."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        refine: bool | None = False,
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        knots: int | None = 10,
        ridge: float | None = None,
        interactions: int | None = 0,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = None,
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = False,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        k: int | None = None,
        refine: bool | None = False,
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        knots: int | None = 10,
        ridge: float | None = None,
        interactions: int | None = 0,
        outputCol: str | None = "projection",
        projectionOnly: bool | None = False,
    ) -> Self: ...

class AutoParams(ClassifierParams):
    seed: Param[int]
    def getSeed(self) -> int:
        """Gets `seed`: decides which rows are sampled. It must be from 0 to 2^63 - 1. The
        default is ``0``."""
    def setSeed(self, value: int | None) -> Self:
        """Sets `seed` to `value`, or to its default for None: decides which rows are
        sampled. It must be from 0 to 2^63 - 1. The default is ``0``."""
    groupCol: Param[str | None]
    def getGroupCol(self) -> str | None:
        """Gets `groupCol`: rows with one value here are held out together to validate. Name
        a customer or a speaker, or near copies of a row will flatter the estimate."""
    def setGroupCol(self, value: str | None) -> Self:
        """Sets `groupCol` to `value`, or to its default for None: rows with one value here
        are held out together to validate. Name a customer or a speaker, or near copies of a
        row will flatter the estimate."""
    timeCol: Param[str | None]
    def getTimeCol(self) -> str | None:
        """Gets `timeCol`: dates or numbers; each fold is then judged by a model of earlier
        rows. The rows are cut into one run more than there are folds."""
    def setTimeCol(self, value: str | None) -> Self:
        """Sets `timeCol` to `value`, or to its default for None: dates or numbers; each
        fold is then judged by a model of earlier rows. The rows are cut into one run more
        than there are folds."""
    groupCopies: Param[bool]
    def getGroupCopies(self) -> bool:
        """Gets `groupCopies`: rows with equal features are held out together to validate.
        The default is ``False``."""
    def setGroupCopies(self, value: bool | None) -> Self:
        """Sets `groupCopies` to `value`, or to its default for None: rows with equal
        features are held out together to validate. The default is ``False``."""
    methods: Param[list[str] | None]
    def getMethods(self) -> list[str] | None:
        """Gets `methods`: the candidates: some of lda, flexible, qda and kernel. Only the
        first two export as SQL."""
    def setMethods(self, value: Iterable[str] | None) -> Self:
        """Sets `methods` to `value`, or to its default for None: the candidates: some of
        lda, flexible, qda and kernel. Only the first two export as SQL."""
    def __init__(
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = "auto",
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = True,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        methods: Iterable[str] | None = None,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        priors: Iterable[float] | Mapping[Any, float] | Vector | str | None = None,
        featuresCol: str | None = "features",
        featuresCols: Iterable[str] | None = None,
        categoricalCols: Iterable[str] | None = None,
        dateCols: Iterable[str] | None = "auto",
        excludeCols: Iterable[str] | None = None,
        fillMissing: bool | None = True,
        labelCol: str | None = "label",
        weightCol: str | None = None,
        weightKind: str | None = "auto",
        handleInvalid: str | None = "error",
        aggregationDepth: int | None = 2,
        costs: Iterable[Any] | None = None,
        thresholds: Iterable[float] | Mapping[Any, float] | Vector | None = None,
        top: int | None = 3,
        coverage: float | None = 0.95,
        positiveLabel: Any | None = None,
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        rawPredictionCol: str | None = "rawPrediction",
        topCol: str | None = "",
        setCol: str | None = "",
        noveltyCol: str | None = "",
        contributionsCol: str | None = "",
        seed: int | None = 0,
        groupCol: str | None = None,
        timeCol: str | None = None,
        groupCopies: bool | None = False,
        methods: Iterable[str] | None = None,
    ) -> Self: ...

class EvaluatorParams(TypedParams):
    metricName: Param[str]
    def getMetricName(self) -> str:
        """Gets `metricName`: 'errorRate', 'balancedError', 'logLoss', 'meanCost', 'auc' or
        'averagePrecision'. With more than two classes and no positive one, 'auc' is the
        mean of theirs. The default is ``'errorRate'``."""
    def setMetricName(self, value: str | None) -> Self:
        """Sets `metricName` to `value`, or to its default for None: 'errorRate',
        'balancedError', 'logLoss', 'meanCost', 'auc' or 'averagePrecision'. With more than
        two classes and no positive one, 'auc' is the mean of theirs. The default is
        ``'errorRate'``."""
    labelCol: Param[str]
    def getLabelCol(self) -> str:
        """Gets `labelCol`: the true class. The default is ``'label'``."""
    def setLabelCol(self, value: str | None) -> Self:
        """Sets `labelCol` to `value`, or to its default for None: the true class. The
        default is ``'label'``."""
    predictionCol: Param[str]
    def getPredictionCol(self) -> str:
        """Gets `predictionCol`: the predicted class. The default is ``'prediction'``."""
    def setPredictionCol(self, value: str | None) -> Self:
        """Sets `predictionCol` to `value`, or to its default for None: the predicted class.
        The default is ``'prediction'``."""
    probabilityCol: Param[str]
    def getProbabilityCol(self) -> str:
        """Gets `probabilityCol`: the classes' probabilities. The default is
        ``'probability'``."""
    def setProbabilityCol(self, value: str | None) -> Self:
        """Sets `probabilityCol` to `value`, or to its default for None: the classes'
        probabilities. The default is ``'probability'``."""
    weightCol: Param[str | None]
    def getWeightCol(self) -> str | None:
        """Gets `weightCol`: a column of row weights."""
    def setWeightCol(self, value: str | None) -> Self:
        """Sets `weightCol` to `value`, or to its default for None: a column of row
        weights."""
    positiveLabel: Param[Any | None]
    def getPositiveLabel(self) -> Any | None:
        """Gets `positiveLabel`: the class that 'auc' and 'averagePrecision' are about. By
        default it is the model's, on a DataFrame, or else the second of two."""
    def setPositiveLabel(self, value: Any | None) -> Self:
        """Sets `positiveLabel` to `value`, or to its default for None: the class that 'auc'
        and 'averagePrecision' are about. By default it is the model's, on a DataFrame, or
        else the second of two."""
    costs: Param[list[Any] | dict[str, Any] | None]
    def getCosts(self) -> list[Any] | dict[str, Any] | None:
        """Gets `costs`: for 'meanCost', in any form that an estimator takes."""
    def setCosts(self, value: Iterable[Any] | None) -> Self:
        """Sets `costs` to `value`, or to its default for None: for 'meanCost', in any form
        that an estimator takes."""
    classes: Param[list[Any] | None]
    def getClasses(self) -> list[Any] | None:
        """Gets `classes`: the classes in the order of the probabilities. A DataFrame that a
        model has scored says so itself. For any other table they are by default its sorted
        labels."""
    def setClasses(self, value: Iterable[Any] | None) -> Self:
        """Sets `classes` to `value`, or to its default for None: the classes in the order
        of the probabilities. A DataFrame that a model has scored says so itself. For any
        other table they are by default its sorted labels."""
    def __init__(
        self,
        *,
        metricName: str | None = "errorRate",
        labelCol: str | None = "label",
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        weightCol: str | None = None,
        positiveLabel: Any | None = None,
        costs: Iterable[Any] | None = None,
        classes: Iterable[Any] | None = None,
    ) -> None: ...
    def setParams(  # type: ignore[override]
        self,
        *,
        metricName: str | None = "errorRate",
        labelCol: str | None = "label",
        predictionCol: str | None = "prediction",
        probabilityCol: str | None = "probability",
        weightCol: str | None = None,
        positiveLabel: Any | None = None,
        costs: Iterable[Any] | None = None,
        classes: Iterable[Any] | None = None,
    ) -> Self: ...

class SegmentParams(TypedParams):
    segmentCols: Param[list[str] | None]
    def getSegmentCols(self) -> list[str] | None:
        """Gets `segmentCols`: columns whose values together name a row's segment."""
    def setSegmentCols(self, value: Iterable[str] | None) -> Self:
        """Sets `segmentCols` to `value`, or to its default for None: columns whose values
        together name a row's segment."""
    minRows: Param[int | None]
    def getMinRows(self) -> int | None:
        """Gets `minRows`: rows that a segment needs for its own model; by default its
        features plus its classes. Only the features that vary in the segment count. It must
        be at least 1."""
    def setMinRows(self, value: int | None) -> Self:
        """Sets `minRows` to `value`, or to its default for None: rows that a segment needs
        for its own model; by default its features plus its classes. Only the features that
        vary in the segment count. It must be at least 1."""
    partialPooling: Param[bool]
    def getPartialPooling(self) -> bool:
        """Gets `partialPooling`: each segment borrows from the overall model, as far as the
        segments are alike. Then a segment of any size, or of one class, has a model of its
        own. The default is ``False``."""
    def setPartialPooling(self, value: bool | None) -> Self:
        """Sets `partialPooling` to `value`, or to its default for None: each segment
        borrows from the overall model, as far as the segments are alike. Then a segment of
        any size, or of one class, has a model of its own. The default is ``False``."""

class SegmentedModelParams(ClassifierParams):
    segmentCols: Param[list[str] | None]
    def getSegmentCols(self) -> list[str] | None:
        """Gets `segmentCols`: columns whose values together name a row's segment."""
    def setSegmentCols(self, value: Iterable[str] | None) -> Self:
        """Sets `segmentCols` to `value`, or to its default for None: columns whose values
        together name a row's segment."""
    minRows: Param[int | None]
    def getMinRows(self) -> int | None:
        """Gets `minRows`: rows that a segment needs for its own model; by default its
        features plus its classes. Only the features that vary in the segment count. It must
        be at least 1."""
    def setMinRows(self, value: int | None) -> Self:
        """Sets `minRows` to `value`, or to its default for None: rows that a segment needs
        for its own model; by default its features plus its classes. Only the features that
        vary in the segment count. It must be at least 1."""
    partialPooling: Param[bool]
    def getPartialPooling(self) -> bool:
        """Gets `partialPooling`: each segment borrows from the overall model, as far as the
        segments are alike. Then a segment of any size, or of one class, has a model of its
        own. The default is ``False``."""
    def setPartialPooling(self, value: bool | None) -> Self:
        """Sets `partialPooling` to `value`, or to its default for None: each segment
        borrows from the overall model, as far as the segments are alike. Then a segment of
        any size, or of one class, has a model of its own. The default is ``False``."""
    distanceCol: Param[str]
    def getDistanceCol(self) -> str:
        """Gets `distanceCol`: output column for the Mahalanobis distance to the nearest
        class. The default is ``''``."""
    def setDistanceCol(self, value: str | None) -> Self:
        """Sets `distanceCol` to `value`, or to its default for None: output column for the
        Mahalanobis distance to the nearest class. The default is ``''``."""
    outputCol: Param[str]
    def getOutputCol(self) -> str:
        """Gets `outputCol`: output column for the projection. The default is
        ``'projection'``."""
    def setOutputCol(self, value: str | None) -> Self:
        """Sets `outputCol` to `value`, or to its default for None: output column for the
        projection. The default is ``'projection'``."""
    projectionOnly: Param[bool]
    def getProjectionOnly(self) -> bool:
        """Gets `projectionOnly`: add no output but the projection, as before a classifier.
        The default is ``False``."""
    def setProjectionOnly(self, value: bool | None) -> Self:
        """Sets `projectionOnly` to `value`, or to its default for None: add no output but
        the projection, as before a classifier. The default is ``False``."""
