"""Classical tests on the discriminants' eigenvalues and on the classes' covariances."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ldaspark.core.data import Array
from ldaspark.core.moments import Moments
from ldaspark.core.whitening import DEPENDENT


@dataclass(frozen=True)
class FTest:
    statistic: float
    f: float
    df1: float
    df2: float
    p: float
    effectSize: float  # multivariate eta squared: the share of variance that the classes explain


@dataclass(frozen=True)
class BoxM:
    statistic: float
    chiSquare: float
    df: float
    p: float  # of `f`, since the chi-square rejects too often where classes are small
    effectSize: float  # M / (2 (N - K) d): the mean divergence from the pooled covariance, in nats
    f: float
    df2: float


def manova(eigenvalues: Array, features: int, groups: int, dof: float) -> dict[str, FTest]:
    """The four MANOVA statistics with their usual F approximations. `groups` is K - 1."""
    s, wider = min(features, groups), max(features, groups)
    spare = dof - features - 1
    pillai, hotelling = (eigenvalues / (1 + eigenvalues)).sum(), eigenvalues.sum()
    roy = eigenvalues.max()
    return {
        "wilks": wilks_test(eigenvalues, features, groups, dof),
        "pillai": _f_test(
            pillai, pillai / (s - pillai), s * wider, s * (spare + s + 1), pillai / s
        ),
        "hotelling-lawley": _f_test(
            hotelling, hotelling / s, s * wider, s * spare + 2, hotelling / (s + hotelling)
        ),
        "roy": _f_test(roy, roy, wider, dof - wider + groups, roy / (1 + roy)),
    }


def wilks_test(eigenvalues: Array, features: int, groups: int, dof: float, skip: int = 0) -> FTest:
    """Rao's F for the hypothesis that only the first `skip` discriminants separate the classes."""
    p, q = features - skip, groups - skip
    log_wilks = -np.log1p(eigenvalues[skip:]).sum()
    power = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1.0
    df2 = (dof - (features - groups + 1) / 2) * power - (p * q - 2) / 2
    effect = -np.expm1(log_wilks / min(p, q))
    return _f_test(np.exp(log_wilks), np.expm1(-log_wilks / power), p * q, df2, effect)


def univariate(moments: Moments) -> dict[str, Array]:
    """One-way analysis of variance for each feature; NaN for a constant one."""
    groups, within = len(moments.classes) - 1, np.maximum(moments.within_diagonal, 0)
    between = np.where(moments.varying, (moments.between_root**2).sum(axis=0), np.nan)
    with np.errstate(divide="ignore"):
        f = between / within * moments.dof / groups
    return {
        "f": f,
        "p": special.fdtrc(groups, moments.dof, f),
        "effectSize": between / (between + within),
    }


def box_m(moments: Moments, whitener: Array) -> BoxM | None:
    """Box's test of equal covariances, in the pooled one's white space. None if one is singular."""
    dofs, size, groups = moments.counts - 1, whitener.shape[1], len(moments.classes) - 1
    if moments.form != "per-class" or dofs.min() < size:
        return None
    spectra = np.linalg.eigvalsh(whitener.T @ moments.scatter @ whitener)
    if any(values[0] <= DEPENDENT * values[-1] for values in spectra):
        return None
    m = -dofs @ np.log(spectra / dofs[:, None]).sum(axis=1)
    first = ((1 / dofs).sum() - 1 / moments.dof) * (2 * size**2 + 3 * size - 1)
    first /= 6 * (size + 1) * groups
    second = ((1 / dofs**2).sum() - 1 / moments.dof**2) * (size - 1) * (size + 2) / (6 * groups)
    df = groups * size * (size + 1) / 2
    df2 = (df + 2) / max(abs(second - first**2), 1e-300)
    if second > first**2:
        f = m * (1 - first - df / df2) / df
    else:
        room = df2 / (1 - first + 2 / df2) - m
        f = df2 * m / (df * room) if room > 0 else np.inf
    p, effect = special.fdtrc(df, df2, max(f, 0)), m / (2 * moments.dof * size)
    return BoxM(*map(float, (m, m * (1 - first), df, p, effect, f, df2)))


def _f_test(statistic: float, odds: float, df1: float, df2: float, effect: float) -> FTest:
    f = odds * df2 / df1 if df2 > 0 else np.nan
    return FTest(*map(float, (statistic, f, df1, df2, special.fdtrc(df1, df2, f), effect)))
