"""Classical diagnostics: tests on the eigenvalues and the covariances, and collinearity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.arrays import Array
from ldaspark.core.moments.moments import Moments
from ldaspark.core.solve.whitening import DEPENDENT, within_deviations

_HIGH_INFLATION = 10.0  # the textbooks' mark: the others explain nine tenths of the feature
# Of the features that explain it, these few are named.
_MOST_PARTNERS = 5
_LEAST_SHARE_OF_LARGEST = 0.2


@dataclass(frozen=True)
class FTest:
    """One of the MANOVA tests that the class means differ.

    Attributes:
        statistic: such as Wilks' lambda.
        f: its approximation by an F statistic.
        df1: the numerator's degrees of freedom.
        df2: the denominator's.
        p: the p-value.
        effectSize: multivariate eta squared, the share of the variance that the classes explain.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> test = LinearDiscriminantAnalysis().fit(table).summary.manova["pillai"]
    >>> test.p < 0.001
    True
    """

    statistic: float
    f: float
    df1: float
    df2: float
    p: float
    effectSize: float


@dataclass(frozen=True)
class BoxM:
    """Box's test that the classes' covariances are equal.

    Attributes:
        statistic: Box's M.
        chiSquare: its approximation by a chi-square statistic.
        df: the degrees of freedom of that, and of the numerator of `f`.
        p: the p-value of `f`, since the chi-square rejects too often where classes are small.
        effectSize: M / (2 (N - K) d), the mean divergence from the pooled covariance, in nats.
        f: its approximation by an F statistic.
        df2: the degrees of freedom of the denominator of that.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> QuadraticDiscriminantAnalysis().fit(table).summary.boxM.p > 0.05
    True
    """

    statistic: float
    chiSquare: float
    df: float
    p: float
    effectSize: float
    f: float
    df2: float


def manova(
    eigenvalues: Array, features: int, between_dof: int, within_dof: float
) -> dict[str, FTest]:
    """The four MANOVA statistics with their F approximations, as in R's `summary.manova`.

    The eigenvalues are those of S_w^-1 S_b, and the degrees of freedom are K - 1 and N - K.
    """
    s = min(features, between_dof)
    r = max(features, between_dof)
    spare_dof = within_dof - features - 1
    pillai = (eigenvalues / (1 + eigenvalues)).sum()
    hotelling = eigenvalues.sum()
    roy = eigenvalues.max()
    return {
        "wilks": wilks_test(eigenvalues, features, between_dof, within_dof),
        "pillai": _f_test(
            statistic=pillai,
            ratio=pillai / (s - pillai),
            df1=s * r,
            df2=s * (spare_dof + s + 1),
            effect_size=pillai / s,
        ),
        "hotelling-lawley": _f_test(
            statistic=hotelling,
            ratio=hotelling / s,
            df1=s * r,
            df2=s * spare_dof + 2,
            effect_size=hotelling / (s + hotelling),
        ),
        "roy": _f_test(
            statistic=roy,
            ratio=roy,
            df1=r,
            df2=within_dof - r + between_dof,
            effect_size=roy / (1 + roy),
        ),
    }


def wilks_test(
    eigenvalues: Array, features: int, between_dof: int, within_dof: float, skip: int = 0
) -> FTest:
    """Test that only the first `skip` discriminants separate the classes, by Rao's F (1951).

    Wilks' lambda is the product of 1 / (1 + eigenvalue) over the later ones.
    """
    p = features - skip
    q = between_dof - skip
    log_wilks = -np.log1p(eigenvalues[skip:]).sum()
    t = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1.0
    return _f_test(
        statistic=np.exp(log_wilks),
        ratio=np.expm1(-log_wilks / t),
        df1=p * q,
        df2=(within_dof - (features - between_dof + 1) / 2) * t - (p * q - 2) / 2,
        effect_size=-np.expm1(log_wilks / min(p, q)),
    )


def anova(moments: Moments) -> dict[str, Array]:
    """One-way analysis of variance for each feature; NaN for a constant one."""
    between_dof = len(moments.classes) - 1
    within = np.maximum(moments.within_diagonal, 0)
    between = np.where(moments.varying, (moments.between_root**2).sum(axis=0), np.nan)
    with np.errstate(divide="ignore"):
        f = between / within * moments.dof / between_dof
    return {
        "f": f,
        "p": special.fdtrc(between_dof, moments.dof, f),
        "effectSize": between / (between + within),
    }


def box_m(moments: Moments, whitener: Array) -> BoxM | None:
    """Box's test (1949) of equal covariances. None if one is singular, or none were kept.

    M = (N - K) log det Sigma - sum (N_c - 1) log det Sigma_c. In the white space of the pooled
    Sigma the first term is zero.
    """
    dofs = moments.counts - 1
    p = whitener.shape[1]
    q = len(moments.classes) - 1
    if moments.form != "per-class" or dofs.min() < p:
        return None
    spectra = np.linalg.eigvalsh(whitener.T @ moments.scatter @ whitener)
    if any(values[0] <= DEPENDENT * values[-1] for values in spectra):
        return None
    m = -dofs @ np.log(spectra / dofs[:, None]).sum(axis=1)

    c1 = ((1 / dofs).sum() - 1 / moments.dof) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * q)
    c2 = ((1 / dofs**2).sum() - 1 / moments.dof**2) * (p - 1) * (p + 2) / (6 * q)
    df1 = q * p * (p + 1) / 2
    df2 = (df1 + 2) / max(abs(c2 - c1**2), 1e-300)
    if c2 > c1**2:
        f = m * (1 - c1 - df1 / df2) / df1
    else:
        b = df2 / (1 - c1 + 2 / df2)
        f = df2 * m / (df1 * (b - m)) if b > m else np.inf
    return BoxM(
        statistic=float(m),
        chiSquare=float(m * (1 - c1)),
        df=float(df1),
        p=float(special.fdtrc(df1, df2, max(f, 0))),
        effectSize=float(m / (2 * moments.dof * p)),
        f=float(f),
        df2=float(df2),
    )


def _f_test(statistic: float, ratio: float, df1: float, df2: float, effect_size: float) -> FTest:
    """`ratio` is that of explained to unexplained variation, so F = ratio * df2 / df1."""
    f = ratio * df2 / df1 if df2 > 0 else np.nan
    p = special.fdtrc(df1, df2, f)
    return FTest(float(statistic), float(f), float(df1), float(df2), float(p), float(effect_size))


@dataclass(frozen=True)
class CollinearFeature:
    feature: int
    inflation: float  # the variance inflation factor, 1 / (1 - R^2); infinite if it is redundant
    partners: list[int]


def collinear_features(moments: Moments, whitener: Array) -> Iterator[CollinearFeature]:
    """`whitener` is that of the pooled covariance, with rows of zeros for redundant features."""
    deviations = within_deviations(moments)
    scaled = whitener * deviations[:, None]
    inverse_correlation = scaled @ scaled.T
    inflations = np.where(whitener.any(axis=1), np.diagonal(inverse_correlation), np.inf)
    for feature in np.flatnonzero(inflations > _HIGH_INFLATION).tolist():
        # The standardised slopes of its regression on the others.
        if np.isinf(inflations[feature]) and deviations[feature]:
            covariances = moments.within[feature] / moments.dof
            slopes = scaled @ (covariances @ whitener) / deviations[feature]
        else:
            slopes = inverse_correlation[feature] / inflations[feature]
        sizes = np.abs(slopes)
        sizes[feature] = 0
        least = max(_LEAST_SHARE_OF_LARGEST * sizes.max(), DEPENDENT)
        partners = [other for other in np.argsort(-sizes)[:_MOST_PARTNERS] if sizes[other] > least]
        yield CollinearFeature(feature, inflations[feature], partners)
