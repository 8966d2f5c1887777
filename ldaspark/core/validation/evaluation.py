"""How well a rule predicts: mergeable counts, and the measures that follow from them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.labels import label_text, positive_code
from ldaspark.core.limits import MAX_CLASSES
from ldaspark.core.rules.rule import CLASSIFYING, Posterior, Rule
from ldaspark.core.validation.ranking import ClassRankings, Ranking, log_odds
from ldaspark.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LEAST_PROBABILITY = 1e-15  # as in Spark's evaluators, so that log loss stays finite

RANKING_CELLS = 4e6  # more than the tables of scores hold, which are the largest part
_MOST_RANKED_CLASSES = 200  # their table then takes 13 MB in each task

Predictor = Callable[[Block, Array], Posterior]  # from a block and its true codes


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A model's results on labelled rows. A class that it never saw counts as an error.

    All but `rows` follow the rows' weights, if they have any.
    """

    classes: tuple[Label, ...]
    costs: Array | None
    rows: int
    pairs: Counter[tuple[int, int]]  # weights by (true, predicted) position in `classes`
    unseenClasses: Counter[Label]
    _total_loss: float
    positiveLabel: Label | None  # the class that `auc`, `averagePrecision` and `curve` are about
    _ranking: Ranking | None
    _class_rankings: ClassRankings | None
    origin: Mapping[str, Any] = field(default_factory=dict)  # the inputs and the rows skipped
    bySegment: "pd.DataFrame | None" = None  # of a segmented model

    def __add__(self, other: "Evaluation") -> "Evaluation":
        unseen = self.unseenClasses + other.unseenClasses
        if len(unseen) > MAX_CLASSES:
            raise InputError(
                f"The label has over {MAX_CLASSES:,} values that the model never saw. "
                "Is it the right column?"
            )

        return replace(
            self,
            rows=self.rows + other.rows,
            pairs=self.pairs + other.pairs,
            unseenClasses=unseen,
            _total_loss=self._total_loss + other._total_loss,
            _ranking=_add_if_kept(self._ranking, other._ranking),
            _class_rankings=_add_if_kept(self._class_rankings, other._class_rankings),
        )

    def __repr__(self) -> str:
        figures = [f"rows={self.rows}"]
        for name in ("errors", "errorRate", "balancedError", "logLoss", "meanCost", "auc"):
            value = getattr(self, name)
            if value is not None:
                figures.append(f"{name}={value:.6g}")
        return f"Evaluation: {', '.join(figures)}"

    @property
    def weight(self) -> float:
        return self.pairs.total() + self.unseenClasses.total()

    @property
    def errors(self) -> float:
        wrong = sum(weight for (true, predicted), weight in self.pairs.items() if true != predicted)
        return wrong + self.unseenClasses.total()

    @property
    def errorRate(self) -> float:
        return self.errors / self.weight

    @property
    def balancedError(self) -> float:
        """The mean of the error rates of the classes that have rows."""
        recalls = self.byClass["recall"].dropna()
        return float(1 - recalls.sum() / (len(recalls) + len(self.unseenClasses)))

    @property
    def logLoss(self) -> float:
        return self._total_loss / self.weight

    @property
    def meanCost(self) -> float | None:
        """Over the rows of known classes. None if the model has no costs."""
        if self.costs is None:
            return None
        total = sum(self.costs[cell] * weight for cell, weight in self.pairs.items())
        return float(total / (self.pairs.total() or 1))

    @property
    def confusion(self) -> Array:
        """K x K: a row for each true class, a column for each predicted one."""
        matrix = np.zeros((len(self.classes), len(self.classes)))
        for cell, weight in self.pairs.items():
            matrix[cell] = weight
        return matrix

    @property
    def byClass(self) -> "pd.DataFrame":
        """Each class's `rows`, `precision`, `recall` and `f1`; NaN where no row defines one.

        With more than two classes, `auc` sets each against the rest.
        """
        import pandas as pd

        right, actual, predicted = np.zeros((3, len(self.classes)))
        for (true_code, predicted_code), weight in self.pairs.items():
            actual[true_code] += weight
            predicted[predicted_code] += weight
            if true_code == predicted_code:
                right[true_code] += weight
        with np.errstate(invalid="ignore"):
            columns = {
                "rows": actual,
                "precision": right / predicted,
                "recall": right / actual,
                "f1": 2 * right / (actual + predicted),
            }
        if len(self.classes) > 2:
            rankings = self._class_rankings
            columns["auc"] = rankings.aucs if rankings else np.full(len(self.classes), np.nan)
        return pd.DataFrame(columns, pd.Index(self.classes, name="class"))

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve, if there are rows of a positive class and of others."""
        return self._ranking.auc if self._ranking and self._ranking.has_both else None

    @property
    def averagePrecision(self) -> float | None:
        """The precision for the positive class, averaged over its rows as thresholds."""
        return self._ranking.average_precision if self._ranking and self._ranking.has_both else None

    @property
    def curve(self) -> "pd.DataFrame | None":
        """`precision`, `recall`, `falsePositiveRate` and `cost` by falling `threshold`.

        The positive class is predicted where its probability is at least the threshold, or its log
        odds at least `logOdds`. `cost` is the error rate, unless there are costs for two classes.
        """
        import pandas as pd

        if not (self._ranking and self._ranking.has_both):
            return None
        costs = 1 - np.eye(2)
        if self.costs is not None and len(self.classes) == 2:
            is_first = self.positiveLabel == self.classes[0]
            costs = np.flip(self.costs) if is_first else self.costs
        return pd.DataFrame(self._ranking.curve(costs))


def evaluate(
    rule: Rule, data: Data, positive_label: Label | None = None, predictor: Predictor | None = None
) -> Evaluation:
    """Make one pass. `predictor` stands in for the rule's own probabilities."""
    positive = positive_code(positive_label, rule.classes)
    if rule.takes_sparse and predictor is None:
        data = data.sparse()
    summarise = partial(
        evaluation_of, rule=rule.trimmed(CLASSIFYING), positive=positive, predictor=predictor
    )
    return data.aggregate(summarise, add, "evaluation", lambda _: RANKING_CELLS)


def evaluation_of(
    blocks: Iterable[Block],
    rule: Rule,
    positive: int | None = None,
    predictor: Predictor | None = None,
) -> Evaluation:
    parts = (part for block in blocks for part in block.split(rule.cells_per_row))
    names = [label_text(label) for label in rule.classes]
    return reduce(add, (_evaluate_block(part, rule, names, positive, predictor) for part in parts))


def log_losses(probabilities: Array, truth: Array) -> Array:
    """Each row's loss, where `truth` is -1 for a class that the rule lacks."""
    own = np.where(truth >= 0, probabilities[np.arange(len(truth)), truth], 0.0)
    return -np.log(np.maximum(own, _LEAST_PROBABILITY))


def _evaluate_block(
    block: Block,
    rule: Rule,
    class_texts: list[str],
    positive: int | None,
    predictor: Predictor | None,
) -> Evaluation:
    # By text, so that a model fitted on numbers can be checked on a file that quotes them.
    truth = positions([label_text(label) for label in block.classes], class_texts)[block.codes]
    known = truth >= 0
    weights = block.row_weights
    logs, probabilities = predictor(block, truth) if predictor else rule.posterior(block.features)
    predicted = rule.predictions(block.features, probabilities)

    unseen_weights = np.bincount(block.codes[~known], weights[~known]).tolist()
    unseen = {block.classes[code]: weight for code, weight in enumerate(unseen_weights) if weight}
    ranking = None
    if positive is not None:
        odds = log_odds(logs, positive)
        ranking = Ranking.of(odds[known], truth[known] == positive, weights[known])
    class_rankings = None
    if 2 < len(rule.classes) <= _MOST_RANKED_CLASSES:
        class_rankings = ClassRankings.of(logs[known], truth[known], weights[known])
    return Evaluation(
        classes=rule.classes,
        costs=rule.costs,
        rows=len(block),
        pairs=_count_pairs(truth[known], predicted[known], weights[known], len(rule.classes)),
        unseenClasses=Counter(unseen),
        _total_loss=float(weights @ log_losses(probabilities, truth)),
        positiveLabel=None if positive is None else rule.classes[positive],
        _ranking=ranking,
        _class_rankings=class_rankings,
    )


def _add_if_kept(left: Any, right: Any) -> Any:
    return None if left is None else left + right


def _count_pairs(
    truth: Array, predicted: Array, weights: Array, classes: int
) -> Counter[tuple[int, int]]:
    """Only the cells of the confusion matrix that occur, since K x K may be too many."""
    cells, cell_of_row = np.unique(truth * classes + predicted, return_inverse=True)
    pairs = [divmod(cell, classes) for cell in cells.tolist()]
    totals = np.bincount(cell_of_row, weights).tolist()
    return Counter(dict(zip(pairs, totals, strict=True)))
