"""The orthonormal projection that maximises tr(W' S_b W) / tr(W' S_w W)."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ldaspark.core.data import Array
from ldaspark.core.methods.fisher import LinearRule, signs
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import MatrixWhitener, invert_lower

_MOST_STEPS = 100


def with_trace_ratio(rule: LinearRule, moments: Moments, whitener: MatrixWhitener) -> LinearRule:
    """Replace the rule's projection; its classifier stays Fisher's.

    The best ratio r is where the k largest eigenvalues of S_b - r S_w sum to zero. Taking their
    eigenvectors and updating r is Newton's method for that root, and r never falls. It starts
    from Fisher's directions, which for k = 1 are the answer.
    """
    # Work in the span of the whitener, which has the shrinkage and lacks the redundant features.
    used, (width, size) = whitener.used, whitener.matrix.shape
    basis = np.eye(width)[:, used] if len(used) == size else _orthonormal(whitener.matrix)
    square = basis.T @ whitener.matrix
    scales = np.linalg.norm(square, axis=1)
    inverse = np.linalg.inv(square / scales[:, None]) / scales
    root = moments.between_root @ basis / np.sqrt(moments.dof)
    within, between, k = inverse.T @ inverse, root.T @ root, min(rule.dimensions, size)

    def ratio_of(axes: Array) -> float:
        return float(((root @ axes) ** 2).sum() / ((inverse @ axes) ** 2).sum())

    axes = _orthonormal(square @ linalg.svd(root @ square, full_matrices=False)[2][:k].T)
    ratio = ratio_of(axes)
    for _ in range(_MOST_STEPS if k > 1 and ratio else 0):
        axes = _leading_axes(between, ratio * within, k)
        ratio, previous = ratio_of(axes), ratio
        if ratio <= previous * (1 + 1e-14):
            break
    scalings = basis @ axes
    scalings *= signs((moments.means - rule.center) @ scalings)
    padded = np.pad(scalings, ((0, 0), (0, rule.dimensions - k)))
    return replace(rule, scalings=padded, trace_ratio=ratio)


def _leading_axes(gain: Array, loss: Array, k: int) -> Array:
    """The first k eigenvectors of gain - loss, even if the features' units lie far apart.

    A direct solver's error follows the largest entries, and those can swamp the eigenvalues that
    matter. A Cholesky factor has no such error, so this inverts at a shift just above them.
    """

    def factor(shift: float) -> tuple[Array, int]:
        return linalg.lapack.dpotrf(loss - gain + shift * np.eye(len(gain)), lower=True)

    low, high = 1e-6 * np.diagonal(loss).min(), 2 * np.trace(gain)
    while high > 4 * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if factor(middle)[1] else (low, middle)
    inverse = invert_lower(factor(2 * high)[0])
    leading = linalg.eigh(inverse @ inverse.T, subset_by_index=(len(gain) - k, len(gain) - 1))[1]
    return _orthonormal(inverse.T @ leading[:, ::-1])


def _orthonormal(columns: Array) -> Array:
    """Householder's QR keeps small rows accurate if the large ones come first."""
    order = np.argsort(-np.abs(columns).max(axis=1))
    return linalg.qr(columns[order], mode="economic")[0][np.argsort(order)]
