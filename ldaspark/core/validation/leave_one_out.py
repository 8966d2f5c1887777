"""Exact leave-one-out for LDA and QDA in one pass, by the formulas of `solve.downdate`.

Priors are held fixed. Of a frequency one unit is left out, and of a relative weight all.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ldaspark.core.arrays import Array, log_softmax
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Posterior
from ldaspark.core.validation.evaluation import Outcomes, evaluate
from ldaspark.errors import InputError

# Of the scatter's determinant. With less left, the row held a direction up alone.
_LEAST_REMAINDER = 1e-7
_IMPOSSIBLE_REMAINDER = -1e-4  # below what rounding explains: no row of the fit lies so far out
_REMEDY = "ldaspark tune and DiscriminantTuner cross-validate such a model."


def leave_one_out(fit: Fit, data: Data, positive_label: Label | None = None) -> Outcomes:
    """`data` must be the rows that `fit` was made from, with no regularisation."""
    if not fit.moments.is_determined:
        raise InputError(
            f"With {fit.moments.width:,} features for {fit.moments.distinct_rows:,.0f} rows, each "
            "row adds a direction of its own, so leave-one-out would not be exact.",
            f"{_REMEDY}",
        )
    result = evaluate(fit.rule, data, positive_label, partial(held_out_posterior, fit, data.names))
    counts = result.class_weights().actual
    if result.unseen_classes or not np.allclose(counts, fit.moments.counts, rtol=1e-9, atol=0):
        raise _other_rows_error(fit)
    return result


def held_out_posterior(fit: Fit, names: Sequence[str], block: Block, truth: Array) -> Posterior:
    """Each row's probabilities under the model that was fitted without it."""
    rule = fit.rule
    moments = fit.moments
    distances = rule.squared_distances(block.features)
    left_out = block.row_weights if moments.relative else np.minimum(block.row_weights, 1)
    scores, remainder = rule.scores_without(distances, truth, moments, left_out)
    if (truth < 0).any() or remainder.min() < _IMPOSSIBLE_REMAINDER:
        raise _other_rows_error(fit)
    if remainder.min() < _LEAST_REMAINDER:
        row = remainder.argmin()
        raise _lone_row_error(fit, names, block.features[row], truth[row])
    logs = log_softmax(rule.calibration(scores) + rule.log_priors)
    return Posterior(logs, np.exp(logs))


def _other_rows_error(fit: Fit) -> InputError:
    return InputError(
        f"Leave-one-out needs the {fit.moments.table_rows.sum():,.0f} rows that the model was "
        "fitted on, with their weights, but these are others."
    )


def _lone_row_error(fit: Fit, names: Sequence[str], row: Array, code: int) -> InputError:
    rule = fit.rule
    whitener = rule.class_whitener(code)
    # Sigma^-1 (x - mu_c) is the direction in which the row stands alone.
    direction = whitener @ ((row - fit.moments.means[code]) @ whitener)
    feature = np.abs(direction * fit.moments.total_deviation).argmax()
    return InputError(
        f"One row of class {rule.classes[code]!r} alone gives the spread in a direction, mostly "
        f"{names[feature]!r}, as a level seen once does.",
        f"A fit without it has another rank, so leave-one-out would not be exact. {_REMEDY}",
    )
