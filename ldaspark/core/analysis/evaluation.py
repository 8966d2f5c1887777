"""How well a rule predicts: mergeable counts, and the measures that follow from them."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from ldaspark.core.data import Array, Block, Data, Label, positions
from ldaspark.core.labels import label_text
from ldaspark.core.moments import MAX_CLASSES
from ldaspark.core.rule import CLASSIFYING, Rule
from ldaspark.errors import InputError

_LEAST_PROBABILITY = 1e-15  # as in Spark's evaluators, so that log loss stays finite

Predictor = Callable[[Block, Array], Array]  # a block and its true codes to n x K probabilities


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Weighted results on labelled rows. A class that the rule never saw counts as an error."""

    classes: tuple[Label, ...]
    pairs: Counter[tuple[int, int]]  # (true, predicted) positions in `classes`
    unseen: Counter[Label]
    total_loss: float
    odds: Array | None  # for two classes: rounded log odds, each with the weight of either class

    def __add__(self, other: "Evaluation") -> "Evaluation":
        odds = None
        if self.odds is not None and other.odds is not None:
            odds = _merge_equal_odds(np.vstack([self.odds, other.odds]))
        return Evaluation(
            self.classes,
            self.pairs + other.pairs,
            _few(self.unseen + other.unseen),
            self.total_loss + other.total_loss,
            odds,
        )

    @property
    def rows(self) -> float:
        return self.pairs.total() + self.unseen.total()

    @property
    def errors(self) -> float:
        wrong = sum(weight for (true, said), weight in self.pairs.items() if true != said)
        return wrong + self.unseen.total()

    @property
    def error_rate(self) -> float:
        return self.errors / self.rows

    @property
    def log_loss(self) -> float:
        return self.total_loss / self.rows

    @property
    def confusion(self) -> Array:
        """K x K weights: a row for each true class, a column for each predicted one."""
        matrix = np.zeros((len(self.classes), len(self.classes)))
        for cell, weight in self.pairs.items():
            matrix[cell] = weight
        return matrix

    def mean_cost(self, costs: Array) -> float:
        """Over the rows of known classes."""
        return float(
            sum(costs[cell] * weight for cell, weight in self.pairs.items())
            / (self.pairs.total() or 1)
        )

    def per_class(self) -> dict[str, Array]:
        """Support, precision, recall and F1; NaN where no row defines one."""
        right, actual, predicted = np.zeros((3, len(self.classes)))
        for (true, said), weight in self.pairs.items():
            actual[true] += weight
            predicted[said] += weight
            right[true] += weight * (true == said)
        with np.errstate(invalid="ignore"):
            return {
                "rows": actual,
                "precision": right / predicted,
                "recall": right / actual,
                "f1": 2 * right / (actual + predicted),
            }

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve, if there are two classes and both have rows."""
        if self.odds is None or not self.odds[:, 1:].sum(axis=0).all():
            return None
        _, first, second = self.odds.T
        return float(second @ (np.cumsum(first) - first / 2) / (first.sum() * second.sum()))


def evaluate(rule: Rule, data: Data, predictor: Predictor | None = None) -> Evaluation:
    """Make one pass. `predictor` stands in for the rule's own probabilities."""
    summarise = partial(evaluation_of, rule=rule.trimmed(CLASSIFYING), predictor=predictor)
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
    odds = _odds(probabilities[known], truth[known], weights[known]) if size == 2 else None
    loss = float(weights @ log_losses(probabilities, truth))
    return Evaluation(rule.classes, pairs, unseen, loss, odds)


def _odds(probabilities: Array, truth: Array, weights: Array) -> Array:
    """Log odds to 13 significant bits, so that their number is bounded whatever the rows."""
    logs = np.log(np.maximum(probabilities, np.finfo(float).tiny))
    mantissa, exponent = np.frexp(np.round(logs[:, 1] - logs[:, 0], 9))
    rounded = np.ldexp(np.round(mantissa * 2**13), exponent - 13)
    return _merge_equal_odds(np.column_stack([rounded, weights * (1 - truth), weights * truth]))


def _merge_equal_odds(table: Array) -> Array:
    odds, row_of = np.unique(table[:, 0], return_inverse=True)
    return np.column_stack([odds, *(np.bincount(row_of, table[:, c]) for c in (1, 2))])


def _few(unseen: Counter[Label]) -> Counter[Label]:
    if len(unseen) > MAX_CLASSES:
        raise InputError(
            f"The label has over {MAX_CLASSES:,} values that the model never saw. "
            "Is it the right column?"
        )
    return unseen
