"""Exact leave-one-out for LDA and QDA in one pass.

Taking a row out of its class moves that class's mean and lowers the scatter by a rank-one
matrix, so the distances under the refitted model follow from those under the full one
(Sherman and Morrison). Priors are held fixed. With weights, one unit of weight is left out.
"""

from functools import partial

import numpy as np

from ldaspark.core.analysis.evaluation import Evaluation, evaluate
from ldaspark.core.data import Array, Block, Data
from ldaspark.core.methods.fisher import LinearRule, squared_gaps
from ldaspark.core.methods.quadratic import QuadraticRule
from ldaspark.core.rule import Fit, log_softmax
from ldaspark.errors import InputError

# Leaving out a row on which a whole direction rests makes the covariance singular.
_LEAST_REMAINDER = 1e-10


def leave_one_out(fit: Fit, data: Data) -> Evaluation:
    """`data` must be the rows that `fit` was made from, with no regularisation."""
    result = evaluate(fit.rule, data, partial(held_out_probabilities, fit))
    counts = result.per_class()["rows"]
    if result.unseen or not np.allclose(counts, fit.moments.counts, rtol=1e-9):
        raise InputError(
            f"Leave-one-out needs the {fit.moments.total:,.0f} rows that the model was fitted on, "
            f"but these {result.rows:,.0f} have other class counts."
        )
    return result


def held_out_probabilities(fit: Fit, block: Block, truth: Array) -> Array:
    """Each row's probabilities under the model that was fitted without it."""
    rule, own = fit.rule, (np.arange(len(block)), truth)
    distances = rule.squared_distances(block.features)
    counts, left_out = fit.moments.counts[truth], np.minimum(block.frequencies, 1)
    remaining = counts - left_out
    stretch = counts / np.maximum(remaining, _LEAST_REMAINDER)  # how far the own mean recedes

    if isinstance(rule, LinearRule):
        assert rule.white_means is not None
        dof = fit.moments.dof
        gain = left_out * stretch / dof
        remainder = np.maximum(1 - gain * distances[own], _LEAST_REMAINDER)
        means = rule.white_means
        # The inner products (x - own mean)' Sigma^-1 (x - each mean), by the law of cosines.
        inner = (distances + distances[own][:, None] - squared_gaps(means[truth], means)) / 2
        distances += (gain / remainder)[:, None] * inner**2
        distances[own] *= stretch**2
        new_dof = dof - left_out + (remaining <= 0)
        scores = distances * (new_dof / dof / -2)[:, None]
    else:
        assert isinstance(rule, QuadraticRule)
        scores = (distances + rule.log_determinants) / -2
        shrunk = np.maximum(remaining - 1, _LEAST_REMAINDER) / (counts - 1)
        gain = left_out * stretch / (counts - 1)
        remainder = np.maximum(1 - gain * distances[own], _LEAST_REMAINDER)
        volume = np.log(remainder) - rule.whiteners.shape[2] * np.log(shrunk)
        distance = stretch**2 * shrunk * distances[own] / remainder
        scores[own] = (distance + rule.log_determinants[truth] + volume) / -2

    scores[own] = np.where(remaining > 0, scores[own], -np.inf)  # its class went with it
    return np.exp(log_softmax(scores + rule.log_priors))
