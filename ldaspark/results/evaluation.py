"""A model's results on labelled rows, as numbers and tables."""

from collections import Counter

import numpy as np
import pandas as pd

from ldaspark.core.arrays import Array
from ldaspark.core.data import Label
from ldaspark.core.validation.evaluation import Outcomes
from ldaspark.core.validation.guessing import Guess
from ldaspark.origin import Origin
from ldaspark.results.notebook import evaluation_html

_PRINTED = (
    "errors",
    "errorRate",
    "balancedError",
    "logLoss",
    "meanCost",
    "auc",
    "coverage",
    "meanSetSize",
)


class Evaluation:
    """A model's results on labelled rows. A class that it never saw counts as an error.

    All but `rows` follow the rows' weights, if they have any.

    Attributes:
        origin: the inputs, and the rows that were skipped.
        bySegment: for a segmented model, each segment's `rows`, `errors`, `errorRate` and
            `logLoss`, which `model` scored it, and for what `reason`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 12, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> evaluation = LinearDiscriminantAnalysis().fit(table).evaluate(table)
    >>> evaluation.errorRate, evaluation.confusion.tolist()
    (0.125, [[3.0, 1.0], [0.0, 4.0]])
    """

    def __init__(
        self, outcomes: Outcomes, origin: Origin, bySegment: pd.DataFrame | None = None
    ) -> None:
        self._outcomes = outcomes
        self.origin = origin
        self.bySegment = bySegment

    @property
    def classes(self) -> tuple[Label, ...]:
        """The model's classes, which order `confusion`."""
        return self._outcomes.classes

    @property
    def costs(self) -> Array | None:
        """The model's costs, true class by predicted class."""
        return self._outcomes.costs

    @property
    def positiveLabel(self) -> Label | None:
        """The class that `auc`, `averagePrecision` and `curve` are about."""
        return self._outcomes.positive_label

    @property
    def rows(self) -> int:
        """How many rows were judged."""
        return self._outcomes.rows

    @property
    def weight(self) -> float:
        """The rows' total weight."""
        return self._outcomes.weight

    @property
    def errors(self) -> float:
        """The rows that were predicted wrongly."""
        return self._outcomes.errors

    @property
    def errorRate(self) -> float:
        """The share of the rows that were predicted wrongly, which is 1 less the accuracy."""
        return self.errors / self.weight

    @property
    def balancedError(self) -> float:
        """The mean of the error rates of the classes that have rows."""
        return self._outcomes.balanced_error

    @property
    def logLoss(self) -> float:
        """The mean of minus the log of the true class's probability."""
        return self._outcomes.total_loss / self.weight

    @property
    def meanCost(self) -> float | None:
        """Over the rows of known classes. None if the model has no costs."""
        if self.costs is None:
            return None
        total = sum(self.costs[cell] * weight for cell, weight in self.pairs.items())
        return float(total / (self.pairs.total() or 1))

    @property
    def guessing(self) -> Guess:
        """What the best rule that needs no model gets on these rows."""
        counts = self._outcomes.class_weights().actual
        return Guess.of(self.classes, counts, self.costs, self.unseenClasses)

    @property
    def unseenClasses(self) -> Counter[Label]:
        """The rows of each class that the model never saw."""
        return self._outcomes.unseen_classes

    @property
    def pairs(self) -> Counter[tuple[int, int]]:
        """The cells of `confusion` that have rows, for when it would be too large."""
        return self._outcomes.pairs

    @property
    def confusion(self) -> Array:
        """The confusion matrix, K x K: true classes in rows, and predicted ones in columns."""
        matrix = np.zeros((len(self.classes), len(self.classes)))
        for cell, weight in self.pairs.items():
            matrix[cell] = weight
        return matrix

    @property
    def byClass(self) -> pd.DataFrame:
        """Each class's `rows`, `precision`, `recall` and `f1`; NaN where no row defines one.

        With more than two classes, `auc` sets each against the rest.
        """
        right, actual, predicted = self._outcomes.class_weights()
        with np.errstate(invalid="ignore"):
            columns = {
                "rows": actual,
                "precision": right / predicted,
                "recall": right / actual,
                "f1": 2 * right / (actual + predicted),
            }
        if len(self.classes) > 2:
            rankings = self._outcomes.class_rankings
            columns["auc"] = rankings.aucs if rankings else np.full(len(self.classes), np.nan)
        return pd.DataFrame(columns, pd.Index(self.classes, name="class"))

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve, if there are rows of a positive class and of others."""
        ranking = self._outcomes.ranking
        return ranking.auc if ranking and ranking.has_both else None

    @property
    def meanAuc(self) -> float | None:
        """`auc` if there is a positive class, and otherwise the mean of the classes' own."""
        if self.positiveLabel is not None:
            return self.auc
        aucs = self.byClass["auc"].dropna()
        return float(aucs.mean()) if len(aucs) else None

    @property
    def averagePrecision(self) -> float | None:
        """The precision for the positive class, averaged over its rows as thresholds."""
        ranking = self._outcomes.ranking
        return ranking.average_precision if ranking and ranking.has_both else None

    @property
    def curve(self) -> pd.DataFrame | None:
        """`precision`, `recall`, `falsePositiveRate` and `cost` by falling `threshold`.

        The positive class is predicted where its probability is at least the threshold, or its log
        odds at least `logOdds`. `cost` is the error rate, unless there are costs for two classes.
        """
        ranking = self._outcomes.ranking
        if not (ranking and ranking.has_both):
            return None
        costs = 1 - np.eye(2)
        if self.costs is not None and len(self.classes) == 2:
            is_first = self.positiveLabel == self.classes[0]
            costs = np.flip(self.costs) if is_first else self.costs
        return pd.DataFrame(ranking.curve(costs))

    @property
    def coverage(self) -> float | None:
        """The share of the rows whose set holds their class. None if the model gives no sets."""
        covered = self._outcomes.doubts.covered
        return None if covered is None else float(covered.sum() / self.weight)

    @property
    def coverageByClass(self) -> pd.Series | None:
        """The same for each class. A rare one's can be far below that of all rows."""
        covered = self._outcomes.doubts.covered
        return None if covered is None else (covered / self.byClass["rows"]).rename("coverage")

    @property
    def meanSetSize(self) -> float | None:
        """The classes in a row's set, on average."""
        return None if self.coverage is None else self._outcomes.doubts.members / self.weight

    @property
    def setAside(self) -> pd.DataFrame:
        """The `errorRate` of the other rows, as a growing `share` is set aside.

        That is `by` 'probability', for rows whose prediction has one below the `limit`, or by
        'novelty', for those above it.
        """
        doubts = self._outcomes.doubts
        curves = [pd.DataFrame({"by": by, **doubts.curve(by)}) for by in doubts.by_limit]
        return pd.concat(curves, ignore_index=True)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self._outcomes + other._outcomes, self.origin, self.bySegment)

    def __repr__(self) -> str:
        figures = [f"rows={self.rows}"]
        for name in _PRINTED:
            value = getattr(self, name)
            if value is not None:
                figures.append(f"{name}={value:.6g}")
        return (
            f"Evaluation: {', '.join(figures)}; guessing: errorRate={self.guessing.errorRate:.6g}"
        )

    def _repr_html_(self) -> str:
        return evaluation_html(self)
