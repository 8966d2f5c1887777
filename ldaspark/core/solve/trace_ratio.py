"""The orthonormal projection that maximises tr(W' S_b W) / tr(W' S_w W).

The best ratio r is where the k largest eigenvalues of S_b - r S_w sum to zero. Taking their
eigenvectors and updating r is Newton's method for that root, and r never falls (Wang, Yan, Xu, Tang
and Huang, 2007).
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.fisher import direction_signs
from ldaspark.core.solve.whitening import MatrixWhitener, invert_lower

_MOST_STEPS = 100  # a guard only: Newton's method needs about ten


def with_trace_ratio(rule: LinearRule, moments: Moments, whitener: MatrixWhitener) -> LinearRule:
    """Replace the rule's projection; its classifier stays Fisher's."""
    # Work in the span of the whitener, which has the shrinkage and lacks the redundant features.
    width, rank = whitener.matrix.shape
    if len(whitener.used) == rank:
        basis = np.eye(width)[:, whitener.used]
    else:
        basis = _orthonormal(whitener.matrix)
    square_whitener = basis.T @ whitener.matrix
    scales = np.linalg.norm(square_whitener, axis=1)
    within_root = np.linalg.inv(square_whitener / scales[:, None]) / scales
    between_root = moments.between_root @ basis / np.sqrt(moments.dof)

    k = min(rule.dimensions, rank)
    _, _, white_axes = linalg.svd(between_root @ square_whitener, full_matrices=False)
    fishers = _orthonormal(square_whitener @ white_axes[:k].T)
    axes, ratio = _maximise_ratio(between_root, within_root, fishers)

    scalings = basis @ axes
    scalings *= direction_signs((moments.means - rule.center) @ scalings)
    padded = np.pad(scalings, ((0, 0), (0, rule.dimensions - k)))
    return replace(rule, scalings=padded, trace_ratio=ratio)


def _maximise_ratio(between_root: Array, within_root: Array, axes: Array) -> tuple[Array, float]:
    """From Fisher's directions, which for k = 1 are the answer, to the best and their ratio."""

    def ratio_of(axes: Array) -> float:
        return float(((between_root @ axes) ** 2).sum() / ((within_root @ axes) ** 2).sum())

    k = axes.shape[1]
    ratio = ratio_of(axes)
    if k == 1 or not ratio:
        return axes, ratio
    between = between_root.T @ between_root
    within = within_root.T @ within_root
    for _ in range(_MOST_STEPS):
        previous = ratio
        axes = _leading_axes(between, ratio * within, k)
        ratio = ratio_of(axes)
        if ratio <= previous * (1 + 1e-14):
            break
    return axes, ratio


def _leading_axes(gain: Array, loss: Array, k: int) -> Array:
    """The first k eigenvectors of gain - loss, even if the features' units lie far apart.

    A direct solver's error follows the largest entries, and those can swamp the eigenvalues that
    matter. A Cholesky factor has no such error, so this inverts at a shift just above them.
    """
    size = len(gain)

    def cholesky_at(shift: float) -> tuple[Array, int]:
        return linalg.lapack.dpotrf(loss - gain + shift * np.eye(size), lower=True)

    # Bisect on a logarithmic scale. The factor exists only above the largest eigenvalue.
    low = 1e-6 * np.diagonal(loss).min()
    high = 2 * np.trace(gain)
    while high > 4 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        _, failed = cholesky_at(middle)
        if failed:
            low = middle
        else:
            high = middle

    factor, _ = cholesky_at(2 * high)
    inverse = invert_lower(factor)
    _, leading = linalg.eigh(inverse @ inverse.T, subset_by_index=(size - k, size - 1))
    return _orthonormal(inverse.T @ leading[:, ::-1])


def _orthonormal(columns: Array) -> Array:
    """Householder's QR keeps small rows accurate if the large ones come first."""
    order = np.argsort(-np.abs(columns).max(axis=1))
    basis, _ = linalg.qr(columns[order], mode="economic")
    return basis[np.argsort(order)]
