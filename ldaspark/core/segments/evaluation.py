"""The evaluation of all rows, and beside it a few sums for each segment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import add

import numpy as np

from ldaspark.core.arrays import Array, add_by_key
from ldaspark.core.data import Block, Data, Label, SegmentKey
from ldaspark.core.labels import positive_code
from ldaspark.core.limits import check_segment_count
from ldaspark.core.rules.rule import CLASSIFYING, Posterior, Rule
from ldaspark.core.segments.moments import SegmentNumbers
from ldaspark.core.validation.evaluation import RANKING_CELLS, Outcomes, log_losses, outcomes_of

SUMS = ("rows", "weight", "errors", "loss", "overall errors", "overall loss", "squared gaps")
_LEAST_GAP = 0.01  # in log loss, that is worth a warning


@dataclass(frozen=True, eq=False)
class SegmentEvaluations:
    whole: Outcomes
    sums: Mapping[SegmentKey, Array]  # the `SUMS`

    def __add__(self, other: "SegmentEvaluations") -> "SegmentEvaluations":
        sums = add_by_key(self.sums, other.sums)
        check_segment_count(len(sums))
        return SegmentEvaluations(self.whole + other.whole, sums)

    @property
    def log_losses(self) -> tuple[float, float]:
        """Of the segments' models, and of the overall one."""
        totals = self._totals
        return totals["loss"] / totals["weight"], totals["overall loss"] / totals["weight"]

    @property
    def is_worse_than_overall(self) -> bool:
        """By over two standard errors of the paired difference."""
        own, overall = self.log_losses
        totals = self._totals
        variance = max(totals["squared gaps"] / totals["weight"] - (own - overall) ** 2, 0)
        return bool(own - overall > _LEAST_GAP + 2 * np.sqrt(variance / totals["rows"]))

    @property
    def _totals(self) -> dict[str, float]:
        return dict(zip(SUMS, np.sum(list(self.sums.values()), axis=0).tolist(), strict=True))


def evaluate_segments(rule: Rule, data: Data, positive_label: Label | None) -> SegmentEvaluations:
    """Make one pass."""
    positive = positive_code(positive_label, rule.classes)
    summarise = partial(_evaluate, rule.trimmed(CLASSIFYING), positive)
    return data.aggregate(summarise, add, "evaluation", lambda _: RANKING_CELLS)


def _evaluate(rule: Rule, positive: int | None, blocks: Iterable[Block]) -> SegmentEvaluations:
    numbers = SegmentNumbers()
    sums = np.zeros((0, len(SUMS)))

    def predict_and_count(block: Block, truth: Array) -> Posterior:
        nonlocal sums
        posterior = rule.posterior(block.features)
        is_wrong, losses = _errors_and_losses(rule, block.features, posterior, truth)
        unseen = block.features.copy()
        unseen[:, -1] = -1  # a segment that the overall model scores
        is_wrong_overall, overall = _errors_and_losses(rule, unseen, rule.posterior(unseen), truth)
        segments = numbers.of(block)
        size = len(numbers.by_key)
        check_segment_count(size)
        measures = (1, is_wrong, losses, is_wrong_overall, overall, (losses - overall) ** 2)
        terms = (None, *(block.row_weights * each for each in measures))
        of_block: Array = np.column_stack([np.bincount(segments, each, size) for each in terms])
        of_block[: len(sums)] += sums
        sums = of_block
        return posterior

    whole = outcomes_of(blocks, rule, positive, predict_and_count)
    return SegmentEvaluations(whole, dict(zip(numbers.by_key, sums, strict=True)))


def _errors_and_losses(
    rule: Rule, features: Array, posterior: Posterior, truth: Array
) -> tuple[Array, Array]:
    is_wrong = rule.predictions(features, posterior.probabilities) != truth
    return is_wrong, log_losses(posterior.probabilities, truth)
