"""How well a rule predicts: mergeable counts, and the measures that follow from them."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from ldaspark.core.analysis.ranking import Ranking
from ldaspark.core.data import Array, Block, Data, Label, positions
from ldaspark.core.labels import label_text
from ldaspark.core.moments import MAX_CLASSES
from ldaspark.core.rule import CLASSIFYING, Rule
from ldaspark.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LEAST_PROBABILITY = 1e-15  # as in Spark's evaluators, so that log loss stays finite

Predictor = Callable[[Block, Array], Array]  # a block and its true codes to n x K probabilities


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
    _ranking: Ranking | None
    origin: Mapping[str, Any] = field(default_factory=dict)  # the inputs and the rows skipped

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return replace(
            self,
            rows=self.rows + other.rows,
            pairs=self.pairs + other.pairs,
            unseenClasses=_few(self.unseenClasses + other.unseenClasses),
            _total_loss=self._total_loss + other._total_loss,
            _ranking=self._ranking and other._ranking and self._ranking + other._ranking,
        )

    def __repr__(self) -> str:
        names = ("errors", "errorRate", "balancedError", "logLoss", "meanCost", "auc")
        figures = ((name, getattr(self, name)) for name in names)
        shown = (f"{name}={value:.6g}" for name, value in figures if value is not None)
        return f"Evaluation: rows={self.rows}, {', '.join(shown)}"

    @property
    def weight(self) -> float:
        return self.pairs.total() + self.unseenClasses.total()

    @property
    def errors(self) -> float:
        wrong = sum(weight for (true, said), weight in self.pairs.items() if true != said)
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
        if (costs := self.costs) is None:
            return None
        total = sum(costs[cell] * weight for cell, weight in self.pairs.items())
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
        """Each class's `rows`, `precision`, `recall` and `f1`; NaN where no row defines one."""
        import pandas as pd

        right, actual, predicted = np.zeros((3, len(self.classes)))
        for (true, said), weight in self.pairs.items():
            actual[true] += weight
            predicted[said] += weight
            right[true] += weight * (true == said)
        with np.errstate(invalid="ignore"):
            columns = {
                "rows": actual,
                "precision": right / predicted,
                "recall": right / actual,
                "f1": 2 * right / (actual + predicted),
            }
        return pd.DataFrame(columns, pd.Index(self.classes, name="class"))

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve, if there are two classes and both have rows."""
        return self._ranking.auc if self._ranking and self._ranking.has_both else None

    @property
    def averagePrecision(self) -> float | None:
        """The precision for the second class, averaged over its rows as thresholds."""
        return self._ranking.average_precision if self._ranking and self._ranking.has_both else None

    @property
    def curve(self) -> "pd.DataFrame | None":
        """`precision`, `recall`, `falsePositiveRate` and `cost` by falling `threshold`.

        The second class is predicted where its probability is at least the threshold. Without
        costs, `cost` is the error rate.
        """
        import pandas as pd

        if not (self._ranking and self._ranking.has_both):
            return None
        return pd.DataFrame(
            self._ranking.curve(1 - np.eye(2) if self.costs is None else self.costs)
        )


def evaluate(rule: Rule, data: Data, predictor: Predictor | None = None) -> Evaluation:
    """Make one pass. `predictor` stands in for the rule's own probabilities."""
    summarise = partial(evaluation_of, rule=rule.trimmed(CLASSIFYING), predictor=predictor)
    data = data.sparse() if rule.takes_sparse and predictor is None else data
    return data.aggregate(summarise, add, "evaluation", lambda _: 2e6)


def evaluation_of(
    blocks: Iterable[Block], rule: Rule, predictor: Predictor | None = None
) -> Evaluation:
    parts = (part for block in blocks for part in block.split(rule.cells_per_row))
    names = [label_text(label) for label in rule.classes]
    return reduce(add, (_evaluate_block(part, rule, names, predictor) for part in parts))


def log_losses(probabilities: Array, truth: Array) -> Array:
    """Each row's loss, where `truth` is -1 for a class that the rule lacks."""
    own = np.where(truth >= 0, probabilities[np.arange(len(truth)), truth], 0.0)
    return -np.log(np.maximum(own, _LEAST_PROBABILITY))


def _evaluate_block(
    block: Block, rule: Rule, names: list[str], predictor: Predictor | None
) -> Evaluation:
    # By text, so that a model fitted on numbers can be checked on a file that quotes them.
    truth = positions([label_text(label) for label in block.classes], names)[block.codes]
    known, weights, size = truth >= 0, block.frequencies, len(names)
    probabilities = predictor(block, truth) if predictor else rule.classify(block.features)[1]

    cells, cell_of = np.unique(
        (truth * size + rule.decide(probabilities))[known], return_inverse=True
    )
    totals = np.bincount(cell_of, weights[known]).tolist()
    pairs = Counter({divmod(c, size): w for c, w in zip(cells.tolist(), totals, strict=True)})
    strangers = np.bincount(block.codes[~known], weights[~known])
    unseen = Counter({block.classes[c]: w for c, w in enumerate(strangers.tolist()) if w})
    ranking = Ranking.of(probabilities[known], truth[known], weights[known]) if size == 2 else None
    loss = float(weights @ log_losses(probabilities, truth))
    return Evaluation(rule.classes, rule.costs, len(block), pairs, unseen, loss, ranking)


def _few(unseen: Counter[Label]) -> Counter[Label]:
    if len(unseen) > MAX_CLASSES:
        raise InputError(
            f"The label has over {MAX_CLASSES:,} values that the model never saw. "
            "Is it the right column?"
        )
    return unseen
