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

SUMS = ("rows", "weight", "errors", "loss")


@dataclass(frozen=True, eq=False)
class SegmentEvaluations:
    whole: Outcomes
    sums: Mapping[SegmentKey, Array]  # the `SUMS`

    def __add__(self, other: "SegmentEvaluations") -> "SegmentEvaluations":
        sums = add_by_key(self.sums, other.sums)
        check_segment_count(len(sums))
        return SegmentEvaluations(self.whole + other.whole, sums)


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
        is_wrong = rule.predictions(block.features, posterior.probabilities) != truth
        weights = block.row_weights
        losses = log_losses(posterior.probabilities, truth)
        segments = numbers.of(block)
        size = len(numbers.by_key)
        check_segment_count(size)
        terms = (None, weights, weights * is_wrong, weights * losses)
        of_block: Array = np.column_stack([np.bincount(segments, each, size) for each in terms])
        of_block[: len(sums)] += sums
        sums = of_block
        return posterior

    whole = outcomes_of(blocks, rule, positive, predict_and_count)
    return SegmentEvaluations(whole, dict(zip(numbers.by_key, sums, strict=True)))
