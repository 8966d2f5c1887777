"""The orthonormal projection that maximises tr(W' S_b W) / tr(W' S_w W)."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ldaspark.core.data import Array
from ldaspark.core.methods.fisher import LinearRule, signs
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import MatrixWhitener

_MOST_STEPS = 100


def with_trace_ratio(rule: LinearRule, moments: Moments, whitener: MatrixWhitener) -> LinearRule:
    """Replace the rule's projection; its classifier stays Fisher's.

    The best ratio r is where the k largest eigenvalues of S_b - r S_w sum to zero. Taking their
    eigenvectors and updating r is Newton's method for that root, and r never falls.
    """
    # Work in the span of the whitener, which has the shrinkage and lacks the redundant features.
    basis, triangle = linalg.qr(whitener.matrix, mode="economic")
    inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    within, root = moments.dof * inverse.T @ inverse, moments.between_root @ basis
    between = root.T @ root
    k = min(rule.dimensions, len(within))

    def ratio_of(axes: Array) -> float:
        return float(((root @ axes) ** 2).sum() / (moments.dof * ((inverse @ axes) ** 2).sum()))

    ratio = 0.0
    for _ in range(_MOST_STEPS):
        largest = (len(within) - k, len(within) - 1)
        axes = linalg.eigh(between - ratio * within, subset_by_index=largest)[1][:, ::-1]
        ratio, previous = ratio_of(axes), ratio
        if ratio <= previous * (1 + 1e-14):
            break
    scalings = basis @ axes
    scalings *= signs((moments.means - rule.center) @ scalings)
    padded = np.pad(scalings, ((0, 0), (0, rule.dimensions - k)))
    return replace(rule, scalings=padded, trace_ratio=ratio)
