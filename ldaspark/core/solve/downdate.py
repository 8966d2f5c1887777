"""What a row would score had it not been among the training rows, with no refit.

Taking weight w of a row x out of class c stretches the row's deviation from the class mean by
s = N_c / (N_c - w), and lowers the scatter by w s (x - mu_c)(x - mu_c)'. That is a change of rank
one, so Sherman and Morrison's formula gives the new distances from the old. See Ripley, "Pattern
Recognition and Neural Networks" (1996).

In both functions, `distances` are the n x K squared Mahalanobis distances under the full fit, and
`truth` and `left_out` are each row's class and w. They give n x K log likelihoods, and for each row
the share of the scatter's determinant that remains without it.
"""

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments


def linear_scores_without(
    distances: Array, mean_distances: Array, truth: Array, moments: Moments, left_out: Array
) -> tuple[Array, Array]:
    """For LDA. `mean_distances` are n x K squared ones, from each row's own class mean to all."""
    own = (np.arange(len(truth)), truth)
    stretch, class_dofs = _stretch_and_dofs(moments, truth, left_out)
    gain = left_out * stretch / moments.dof
    remainder = 1 - gain * distances[own]

    # The inner products (x - own mean)' Sigma^-1 (x - each mean), by the law of cosines.
    inner = (distances + distances[own][:, None] - mean_distances) / 2
    distances = distances + (gain / np.maximum(remainder, 1e-12))[:, None] * inner**2
    distances[own] *= stretch**2

    dof_ratio = (moments.dof - moments.class_dofs[truth] + class_dofs) / moments.dof
    scores = distances * (dof_ratio / -2)[:, None]
    scores[own] = np.where(stretch > 0, scores[own], -np.inf)
    return scores, remainder


def quadratic_scores_without(
    distances: Array,
    log_determinants: Array,
    rank: int,
    truth: Array,
    moments: Moments,
    left_out: Array,
) -> tuple[Array, Array]:
    """For QDA, where only the row's own class changes. `rank` is that of the covariances."""
    own = (np.arange(len(truth)), truth)
    stretch, class_dofs = _stretch_and_dofs(moments, truth, left_out)
    dof_ratio = class_dofs / moments.class_dofs[truth]
    remainder = 1 - left_out * stretch / moments.class_dofs[truth] * distances[own]

    scores = (distances + log_determinants) / -2
    with np.errstate(all="ignore"):  # where nothing remains, which the caller must check
        determinant_change = np.log(remainder) - rank * np.log(dof_ratio)
        own_distances = stretch**2 * dof_ratio * distances[own] / remainder
        scores[own] = (own_distances + log_determinants[truth] + determinant_change) / -2
    return scores, remainder


def _stretch_and_dofs(moments: Moments, truth: Array, left_out: Array) -> tuple[Array, Array]:
    """For each row, s and its class's new N_c - 1. Both are 0 if the class is gone."""
    counts = moments.counts[truth]
    is_gone = counts - left_out <= 1e-9 * counts
    remaining = np.where(is_gone, np.inf, counts - left_out)
    stretch = counts / remaining
    units = moments.units[truth]
    if moments.relative:  # sum w^2 / sum w, without the row
        units = units * stretch - left_out * (left_out / remaining)
    return stretch, np.where(is_gone, 0, np.maximum(remaining - units, 0))
