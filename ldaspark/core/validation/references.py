"""From a candidate's held-out results to the `Reference` that its sets and novelty go by."""

from dataclasses import replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.outputs.novelty import linear_space
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.reference import Ranks, Reference
from ldaspark.core.rules.rule import Rule
from ldaspark.core.validation.evaluation import log_losses
from ldaspark.core.validation.held_out import HeldOut, Outcome
from ldaspark.core.validation.splits import distances_by


def reference_of(rule: Rule, outcome: Outcome, held_out: HeldOut) -> Reference:
    """For the sets of the `rule` that is delivered.

    No row ranks above its probability under that rule. Otherwise the limit could lie just above
    a probability that many equal rows share, and all of those would go uncovered.
    """
    rows = held_out.rows
    parts = rows.split(rule.cells_per_row)
    losses = [
        log_losses(rule.probabilities(part.features), part.codes_in(rule.classes)) for part in parts
    ]
    probabilities = np.exp(-np.maximum(outcome.losses, np.concatenate(losses)))
    return Reference(rule.priors, _ranks_of(probabilities, outcome, held_out))


def with_reference(fit: Fit, winner: Outcome, held_out: HeldOut) -> Fit:
    """A kernel has judged its probabilities again, as it was delivered."""
    reference = fit.reference or reference_of(fit.rule, winner, held_out)
    space = None if fit.rule.has_space else linear_space(fit.moments, held_out.names)
    distances = winner.distances
    if distances is None:
        distances = linear_distances(held_out.on_sample.fold_moments(fit.moments.form), held_out)
    reference = replace(reference, distances=_ranks_of(distances, winner, held_out), space=space)
    return replace(fit, reference=reference)


def linear_distances(moments: FoldMoments, held_out: HeldOut) -> Array:
    """For rules with no space of their own."""
    training = moments.training()
    spaces = {fold: linear_space(each, held_out.names) for fold, each in training.items()}
    return distances_by(spaces, held_out.rows)


def _ranks_of(values: Array, outcome: Outcome, held_out: HeldOut) -> Ranks:
    """Over the rows that it has scored, as the table has them."""
    is_scored = outcome.is_scored
    weights = held_out.weights(held_out.counts)
    draws = held_out.draws[held_out.scored]
    return Ranks.of(values[is_scored], weights[is_scored], draws[is_scored])
