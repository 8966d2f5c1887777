"""How well a rule predicts, as mergeable counts."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ldaspark.core.arrays import Array, positions
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.labels import label_texts, positive_code
from ldaspark.core.limits import LEAST_PROBABILITY, MAX_CLASSES
from ldaspark.core.outputs.doubts import Doubter, Doubts
from ldaspark.core.rules.rule import CLASSIFYING, Posterior, Rule
from ldaspark.core.validation.ranking import ClassRankings, Ranking, log_odds
from ldaspark.errors import InputError

RANKING_CELLS = 4e6  # more than the tables of scores hold, which are the largest part
_MOST_RANKED_CLASSES = 200  # their table then takes 13 MB in each task

Predictor = Callable[[Block, Array], Posterior]  # from a block and its true codes


class ClassWeights(NamedTuple):
    right: Array
    actual: Array
    predicted: Array


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How a rule did on some rows. ``a + b`` is how it did on the rows of both."""

    classes: tuple[Label, ...]
    costs: Array | None
    positive_label: Label | None
    rows: int
    pairs: Counter[tuple[int, int]]  # weights by (true, predicted) position in `classes`
    unseen_classes: Counter[Label]  # whose rows are errors
    total_loss: float
    ranking: Ranking | None
    class_rankings: ClassRankings | None
    doubts: Doubts

    def __add__(self, other: "Outcomes") -> "Outcomes":
        unseen = self.unseen_classes + other.unseen_classes
        if len(unseen) > MAX_CLASSES:
            raise InputError(
                f"The label has over {MAX_CLASSES:,} values that the model never saw.",
                "Is it the right column?",
            )
        return replace(
            self,
            rows=self.rows + other.rows,
            pairs=self.pairs + other.pairs,
            unseen_classes=unseen,
            total_loss=self.total_loss + other.total_loss,
            ranking=_add_if_kept(self.ranking, other.ranking),
            class_rankings=_add_if_kept(self.class_rankings, other.class_rankings),
            doubts=self.doubts + other.doubts,
        )

    @property
    def weight(self) -> float:
        return self.pairs.total() + self.unseen_classes.total()

    @property
    def errors(self) -> float:
        wrong = sum(weight for (true, predicted), weight in self.pairs.items() if true != predicted)
        return wrong + self.unseen_classes.total()

    @property
    def balanced_error(self) -> float:
        right, actual, _ = self.class_weights()
        recalls = right[actual > 0] / actual[actual > 0]
        return float(1 - recalls.sum() / (len(recalls) + len(self.unseen_classes)))

    def class_weights(self) -> ClassWeights:
        weights = ClassWeights(*np.zeros((3, len(self.classes))))
        for (true, predicted), weight in self.pairs.items():
            weights.actual[true] += weight
            weights.predicted[predicted] += weight
            if true == predicted:
                weights.right[true] += weight
        return weights


def evaluate(
    rule: Rule,
    data: Data,
    positive_label: Label | None = None,
    predictor: Predictor | None = None,
    doubter: Doubter | None = None,
) -> Outcomes:
    """Make one pass. `predictor` stands in for the rule's own probabilities."""
    positive = positive_code(positive_label, rule.classes)
    if rule.takes_sparse and predictor is None:
        data = data.sparse()
    summarise = partial(
        outcomes_of,
        rule=rule.trimmed(CLASSIFYING),
        positive=positive,
        predictor=predictor,
        doubter=doubter,
    )
    return data.aggregate(summarise, add, "evaluation", lambda _: RANKING_CELLS)


def outcomes_of(
    blocks: Iterable[Block],
    rule: Rule,
    positive: int | None = None,
    predictor: Predictor | None = None,
    doubter: Doubter | None = None,
) -> Outcomes:
    parts = (part for block in blocks for part in block.split(rule.cells_per_row))
    names = label_texts(rule.classes)
    of_block = partial(_evaluate_block, rule, names, positive, predictor, doubter or Doubter())
    return reduce(add, map(of_block, parts))


def true_codes(block: Block, class_texts: Sequence[str]) -> Array:
    """By text, so that a model fitted on numbers can be checked on a file that quotes them."""
    return positions(label_texts(block.classes), class_texts)[block.codes]


def log_losses(probabilities: Array, truth: Array) -> Array:
    """Each row's loss, where `truth` is -1 for a class that the rule lacks."""
    own = np.where(truth >= 0, probabilities[np.arange(len(truth)), truth], 0.0)
    return -np.log(np.maximum(own, LEAST_PROBABILITY))


def _evaluate_block(
    rule: Rule,
    class_texts: list[str],
    positive: int | None,
    predictor: Predictor | None,
    doubter: Doubter,
    block: Block,
) -> Outcomes:
    truth = true_codes(block, class_texts)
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
    return Outcomes(
        classes=rule.classes,
        costs=rule.costs,
        rows=len(block),
        pairs=_count_pairs(truth[known], predicted[known], weights[known], len(rule.classes)),
        unseen_classes=Counter(unseen),
        total_loss=float(weights @ log_losses(probabilities, truth)),
        positive_label=None if positive is None else rule.classes[positive],
        ranking=ranking,
        class_rankings=class_rankings,
        doubts=doubter.doubts_of(block.features, probabilities, predicted, truth, weights),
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
