"""Fisher's discriminants (1936), for any number of classes as in Rao (1948)."""

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.whitening import MatrixWhitener, Whitener
from ldaspark.errors import InputError

# A singular value is rounding if it is below this share of the largest, or below the second number.
_RELATIVE_ZERO = 1e-10
_ABSOLUTE_ZERO = 1e-12
_OFF_CENTRE = 1e-6  # of the furthest centroid; nearer ones could change sides by rounding


def fisher_rule(
    moments: Moments,
    whitener: Whitener,
    priors: Array,
    k: int | None = None,
    classifier_rank: int | None = None,
) -> LinearRule:
    """Solve S_b w = lambda S_w w, with w' Sigma w = 1.

    With A' Sigma A = I and S_b = B'B, the right singular vectors v of B A / sqrt(N - K) give
    w = A v, and the squared singular values are the lambdas. MASS's `lda` goes the same way.
    Directions that do not exist, because the means span fewer, are columns of zeros.
    """
    most = min(len(moments.classes) - 1, moments.width)
    k = _checked_dimensions("k", k, most)
    classifier_rank = _checked_dimensions("classifierRank", classifier_rank, most)

    center = moments.center
    white_means = whitener.whiten(moments.means - center)
    white_root = white_means * np.sqrt(moments.counts / moments.dof)[:, None]
    _, singular, axes = linalg.svd(white_root, full_matrices=False)
    zero = max(_RELATIVE_ZERO * singular[0], _ABSOLUTE_ZERO)
    rank = min(most, int((singular > zero).sum()))

    basis = np.pad(axes[:rank].T, ((0, 0), (0, most - rank)))
    basis *= direction_signs(white_means @ basis)
    directions = np.ascontiguousarray(whitener.unwhiten(basis))
    scalings = np.ascontiguousarray(directions[:, :k])
    discriminants = scalings if classifier_rank == k else directions[:, :classifier_rank].copy()
    matrix = whitener.matrix if isinstance(whitener, MatrixWhitener) else None
    return LinearRule(
        classes=moments.classes,
        priors=priors,
        center=center,
        scalings=scalings,
        discriminants=discriminants,
        centroids=white_means @ basis[:, :classifier_rank],
        eigenvalues=np.pad(singular[:rank] ** 2, (0, most - rank)),
        center_function=whitener.unwhiten(whitener.whiten(center[None]).T)[:, 0],
        whitener=matrix,
        white_means=None if matrix is None else white_means,
    )


def direction_signs(centroids: Array) -> Array:
    """1 or -1 for each direction, so that the last class off the centre lies on its plus side."""
    classes, directions = centroids.shape
    is_off_centre = np.abs(centroids) > _OFF_CENTRE * np.abs(centroids).max(axis=0)
    last = classes - 1 - is_off_centre[::-1].argmax(axis=0)
    return np.where(centroids[last, np.arange(directions)] < 0, -1.0, 1.0)


def _checked_dimensions(param: str, asked: int | None, most: int) -> int:
    if asked is None:
        return most
    if not 1 <= asked <= most:
        raise InputError(
            f"{param} is {asked}, but it must be from 1 to {most}: there are no more discriminants "
            "than features, and fewer than classes."
        )
    return asked
