"""Exact leave-one-out for LDA and QDA in one pass.

Taking a row out of its class moves that class's mean and lowers the scatter by a rank-one
matrix, so the distances under the refitted model follow from those under the full one. Priors are
held fixed. Of a frequency one unit is left out, and of a relative weight all.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ldaspark.core.analysis.evaluation import Evaluation, evaluate
from ldaspark.core.data import Array, Block, Data
from ldaspark.core.methods.fisher import LinearRule, held_out_scores, squared_gaps, without_rows
from ldaspark.core.methods.quadratic import QuadraticRule
from ldaspark.core.rule import Fit, log_softmax
from ldaspark.errors import InputError

_LEAST_REMAINDER = 1e-7  # of the scatter's volume; with less, the row held a direction up alone
_REMEDY = "ldaspark tune and DiscriminantTuner cross-validate such a model."


def leave_one_out(fit: Fit, data: Data) -> Evaluation:
    """`data` must be the rows that `fit` was made from, with no regularisation."""
    if not fit.moments.is_determined:
        raise InputError(
            f"With {fit.moments.width:,} features for {fit.moments.different_rows:,.0f} rows, "
            f"each row adds a direction of its own, so leave-one-out would not be exact. {_REMEDY}"
        )
    result = evaluate(fit.rule, data, partial(held_out_probabilities, fit, data.names))
    counts = result.byClass["rows"]
    if result.unseenClasses or not np.allclose(counts, fit.moments.counts, rtol=1e-9, atol=0):
        raise _other_rows(fit)
    return result


def held_out_probabilities(fit: Fit, names: Sequence[str], block: Block, truth: Array) -> Array:
    """Each row's probabilities under the model that was fitted without it."""
    rule, moments, own = fit.rule, fit.moments, (np.arange(len(block)), truth)
    distances = rule.squared_distances(block.features)
    left_out = block.frequencies if moments.relative else np.minimum(block.frequencies, 1)
    if isinstance(rule, LinearRule):
        assert rule.white_means is not None
        gaps = squared_gaps(rule.white_means[truth], rule.white_means)
        scores, remainder = held_out_scores(distances, gaps, truth, moments, left_out)
    else:
        assert isinstance(rule, QuadraticRule)
        stretch, dofs = without_rows(moments, truth, left_out)
        shrunk = dofs / moments.class_dofs[truth]
        remainder = 1 - left_out * stretch / moments.class_dofs[truth] * distances[own]
        scores = (distances + rule.log_determinants) / -2
        with np.errstate(all="ignore"):  # such rows are refused below
            volume = np.log(remainder) - rule.whiteners.shape[2] * np.log(shrunk)
            distance = stretch**2 * shrunk * distances[own] / remainder
            scores[own] = (distance + rule.log_determinants[truth] + volume) / -2

    if (truth < 0).any() or remainder.min() < -1e-4:  # no row of the fit lies so far out
        raise _other_rows(fit)
    if remainder.min() < _LEAST_REMAINDER:
        row = remainder.argmin()
        raise _lone_row(fit, names, block.features[row], truth[row])
    return np.exp(log_softmax(scores + rule.log_priors))


def _other_rows(fit: Fit) -> InputError:
    rows = fit.moments.total if fit.moments.rows is None else fit.moments.rows.sum()
    return InputError(
        f"Leave-one-out needs the {rows:,.0f} rows that the model was fitted on, with their "
        "weights, but these are others."
    )


def _lone_row(fit: Fit, names: Sequence[str], row: Array, code: int) -> InputError:
    rule, moments = fit.rule, fit.moments
    whitener = rule.whiteners[code] if isinstance(rule, QuadraticRule) else vars(rule)["whitener"]
    direction = whitener @ ((row - moments.means[code]) @ whitener) * moments.total_deviation
    return InputError(
        f"One row of class {rule.classes[code]!r} alone gives the spread in a direction, mostly "
        f"{names[np.abs(direction).argmax()]!r}, as a level seen once does. A fit without it has "
        f"another rank, so leave-one-out would not be exact. {_REMEDY}"
    )
