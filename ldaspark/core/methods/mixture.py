"""Mixture discriminant analysis (Hastie and Tibshirani, 1996): S Gaussians in each class.

All share one covariance, which is S_w less the scatter of the subclass means about their class
mean. S_w is known from the first pass, so each EM pass gathers only counts and sums.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from ldaspark.core.arrays import Array, rows_by_code
from ldaspark.core.data import Block, Data, Label
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.shared_options import (
    Projecting,
)
from ldaspark.core.moments.accumulator import gather_moments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.options import Check, at_least, between, option
from ldaspark.core.rules.decision import resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import ExtendedRule
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.core.solve.clusters import LEAST_VARIANCE, ClassRows, best_subclasses
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.rare_levels import with_level_ridge
from ldaspark.core.solve.ties import blur_variances
from ldaspark.core.solve.whitening import MatrixWhitener, whitener_of
from ldaspark.errors import InputError, warn

# The sample on which EM starts: enough to show a class's clusters, in at most 160 MB.
_SAMPLE_ROWS_A_CLASS = 2000
_SAMPLE_CELLS = 20_000_000
_EMPTY_SHARE = 1e-9  # of its class; a subclass with less has died out


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureRule(ExtendedRule):
    """`linear` separates the subclasses, with each one's share of its class as its prior."""

    owners: Array  # each subclass's class, ascending
    subclass_means: Array
    history: Array  # the log-likelihood at each pass

    @property
    def cells_per_row(self) -> int:
        return len(self.owners)

    def own_log_likelihoods(self, features: Array) -> Array:
        """The log of the sum of each class's subclass densities."""
        scores = self.linear.log_likelihoods(features) + self.linear.log_priors
        starts = np.searchsorted(self.owners, np.arange(len(self.classes)))
        peaks = np.maximum.reduceat(scores, starts, axis=1)
        densities = np.exp(scores - peaks[:, self.owners])
        return peaks + np.log(np.add.reduceat(densities, starts, axis=1))


@dataclass(frozen=True, eq=False)
class _Expectations:
    """What an E step gathers."""

    counts: Array  # K x S, each subclass's expected rows
    sums: Array  # K x S x d, of their deviations from the class mean
    log_sum: float = 0.0  # the part of the log-likelihood that needs the rows

    def __add__(self, other: "_Expectations") -> "_Expectations":
        return _Expectations(
            self.counts + other.counts, self.sums + other.sums, self.log_sum + other.log_sum
        )

    @property
    def offsets(self) -> Array:
        """K x S x d, of the subclass means from their class's."""
        return self.sums / np.maximum(self.counts, np.finfo(float).tiny)[..., None]


@dataclass(frozen=True, kw_only=True)
class MixtureMethod(Projecting, Method):
    subclasses: int = option(
        3,
        "Gaussians in each class",
        between(1, 1000),
        details="With K classes, `k` is at most K * subclasses - 1.",
    )
    max_iter: int = option(20, "the most EM steps, each of one pass", at_least(1))
    tol: float = option(
        1e-3,
        "EM stops when a step gains less log-likelihood a row",
        Check(lambda tol: tol >= 0, "at least 0"),
    )

    def fit(self, data: Data) -> Fit:
        with data.cached():
            gathered = gather_moments(data, "pooled")
            moments = with_level_ridge(gathered, data.variables)
            priors = resolve_priors(self.priors, moments)
            pooled = whitener_of(moments, data.names)
            expected, whitener, blur = self._start(data, moments, pooled)
            blurred = replace(moments, scatter=moments.scatter + moments.total * np.diag(blur))
            history: list[float] = []
            for step in range(1, self.max_iter + 1):
                expected, likelihood = _e_step(data, blurred, expected, whitener, step)
                whitener = _m_step(blurred.scatter, expected, pooled)
                history.append(likelihood / moments.unit)
                if self._has_converged(history, moments):
                    break
        if self.tol and not self._has_converged(history, moments):
            warn(
                f"The mixture's steps ran out at maxIter={self.max_iter} before its "
                f"gain fell below tol={self.tol:g}. Raise maxIter."
            )
        # The blur has shaped the subclasses. The classifier takes their covariance as it is.
        whitener = _m_step(moments.scatter, expected, pooled)
        return Fit(self._rule(moments, priors, expected, whitener, history), gathered)

    def _has_converged(self, history: Sequence[float], moments: Moments) -> bool:
        if len(history) < 2:
            return False
        gain_a_row = (history[-1] - history[-2]) * moments.unit / moments.total
        return gain_a_row < self.tol

    def _start(
        self, data: Data, moments: Moments, pooled: MatrixWhitener
    ) -> tuple[_Expectations, Array, Array]:
        """Fit the mixture to a sample of each class, where many starts and steps cost little.

        It gives the subclasses, their whitener, and the variance by which each feature is blurred.
        """
        classes = moments.classes
        rows_a_class = min(_SAMPLE_ROWS_A_CLASS, _SAMPLE_CELLS // moments.means.size)
        size = max(rows_a_class, self.subclasses) * len(classes)
        used = pooled.used
        sample = draw_sample(data, classes, np.ones(len(classes)), size, self.seed, hashed=used)
        codes = sample.rows.codes
        weights = sample.rows.row_weights / moments.total
        deviations = sample.rows.features - moments.means[codes]

        blur = np.zeros(moments.width)
        memberships = np.ones((len(codes), 1))
        if self.subclasses > 1:
            scales = moments.total_deviation[used]
            means = (moments.means - moments.center)[:, used] / scales
            standardised = ClassRows(
                deviations[:, used] / scales, means, codes, weights, sample.draws
            )
            ties = blur_variances(sample.as_table().rows)[used]
            memberships, is_blurred = best_subclasses(
                standardised, ties / scales**2, self.subclasses, self.seed
            )
            blur[used] = ties if is_blurred else 0.0

        counts = np.zeros((len(classes), self.subclasses))
        sums = np.zeros((*counts.shape, moments.width))
        for code, rows in rows_by_code(codes):
            members = memberships[rows].T * weights[rows]
            counts[code] = members.sum(axis=1)
            sums[code] = members @ deviations[rows]
        expected = _Expectations(counts, sums)
        scatter = (deviations.T * weights) @ deviations + np.diag(blur)
        return expected, _m_step(scatter, expected, pooled), blur

    def _rule(
        self,
        moments: Moments,
        priors: Array,
        expected: _Expectations,
        whitener: Array,
        history: list[float],
    ) -> MixtureRule:
        alive = expected.counts > _EMPTY_SHARE * moments.counts[:, None]
        owners, _ = np.nonzero(alive)
        counts = expected.counts[alive]
        means = moments.means[owners] + expected.offsets[alive]
        rows = counts / moments.units[owners].mean()  # so that a subclass costs one observation
        subclasses = Moments(tuple(range(len(owners))), rows, means, np.zeros(moments.width))
        if subclasses.dof < 0.5:
            raise InputError(
                f"{subclasses.total:,.0f} rows are too few for {len(owners):,} subclasses.",
                "Lower subclasses.",
            )
        # EM divides by N; dividing by N less the subclasses makes one subclass equal LDA.
        unbiased = MatrixWhitener(whitener * np.sqrt(subclasses.dof / subclasses.total))
        linear = fisher_rule(subclasses, unbiased, counts / moments.counts[owners], self.k)
        return MixtureRule(
            classes=moments.classes,
            priors=priors,
            linear=linear.trimmed(()),
            owners=owners,
            subclass_means=means,
            history=np.array(history),
        )


def _m_step(scatter: Array, expected: _Expectations, pooled: MatrixWhitener) -> Array:
    """The whitener of the likeliest shared covariance, given the scatter about the class means."""
    explained = (expected.offsets * np.sqrt(expected.counts)[..., None]).reshape(-1, len(scatter))
    covariance = (scatter - explained.T @ explained) / expected.counts.sum()
    values, vectors = linalg.eigh(pooled.matrix.T @ covariance @ pooled.matrix)
    return pooled.matrix @ (vectors / np.sqrt(np.maximum(values, LEAST_VARIANCE)))


def _e_step(
    data: Data, moments: Moments, previous: _Expectations, whitener: Array, step: int
) -> tuple[_Expectations, float]:
    """One pass: share each row among its class's subclasses. Also gives the log-likelihood."""
    white_offsets = previous.offsets @ whitener
    with np.errstate(divide="ignore"):
        log_shares = np.log(previous.counts / previous.counts.sum(axis=1, keepdims=True))
    slopes = white_offsets @ whitener.T
    intercepts = log_shares - (white_offsets**2).sum(axis=2) / 2
    summarise = partial(_expectations_of, moments.classes, moments.means, slopes, intercepts)
    expected = data.aggregate(summarise, add, f"EM step {step}", lambda _: slopes.size)

    # The terms of the log density that are the same for every subclass follow from S_w.
    log_volume = np.log(np.abs(np.diagonal(np.linalg.qr(whitener, mode="r")))).sum()
    constant = log_volume - whitener.shape[1] * np.log(2 * np.pi) / 2
    squares = ((moments.within @ whitener) * whitener).sum()
    return expected, float(expected.log_sum - squares / 2 + moments.total * constant)


def _expectations_of(
    classes: Sequence[Label],
    means: Array,
    slopes: Array,
    intercepts: Array,
    blocks: Iterable[Block],
) -> _Expectations:
    counts = np.zeros_like(intercepts)
    sums = np.zeros_like(slopes)
    log_sum = 0.0
    for block in blocks:
        weights = block.row_weights
        for code, rows in rows_by_code(block.codes_in(classes)):
            deviations = block.features[rows] - means[code]
            scores = slopes[code] @ deviations.T + intercepts[code, :, None]
            log_totals = np.logaddexp.reduce(scores, axis=0)
            members = np.exp(scores - log_totals) * weights[rows]
            counts[code] += members.sum(axis=1)
            sums[code] += members @ deviations
            log_sum += weights[rows] @ log_totals
    return _Expectations(counts, sums, log_sum)
