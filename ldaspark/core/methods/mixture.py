"""Mixture discriminant analysis (Hastie and Tibshirani, 1996): several Gaussians a class.

All share one covariance, which is S_w less the scatter of the subclass means about their class
mean. S_w is known from the first pass, so each EM pass gathers only counts and sums.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from ldaspark.core.accumulator import gather_moments
from ldaspark.core.data import Array, Block, Data, Label, rows_by_code
from ldaspark.core.methods.clusters import LEAST_VARIANCE, best_subclasses
from ldaspark.core.methods.fisher import ExtendedRule, fisher_rule
from ldaspark.core.methods.method import Method
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Fit, resolve_priors
from ldaspark.core.sampling.sample import draw_sample
from ldaspark.core.whitening import MatrixWhitener, whitener_of
from ldaspark.errors import InputError, require, warn

_SAMPLE_CELLS, _SAMPLE_ROWS_A_CLASS = 20_000_000, 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureRule(ExtendedRule):
    """`linear` separates the subclasses, with each one's share of its class as its prior."""

    owners: Array  # each subclass's class, ascending
    subclass_means: Array
    history: Array  # the log-likelihood at each pass

    @property
    def cells_per_row(self) -> int:
        return len(self.owners)

    def log_likelihoods(self, features: Array) -> Array:
        scores = self.linear.log_likelihoods(features) + self.linear.log_priors
        starts = np.searchsorted(self.owners, np.arange(len(self.classes)))
        peaks = np.maximum.reduceat(scores, starts, axis=1)
        return peaks + np.log(
            np.add.reduceat(np.exp(scores - peaks[:, self.owners]), starts, axis=1)
        )


@dataclass(frozen=True, eq=False)
class _Expectations:
    counts: Array  # K x S, each subclass's expected rows
    sums: Array  # K x S x d, of their deviations from the class mean
    log_sum: float = 0.0  # the part of the log-likelihood that needs the rows

    def __add__(self, other: "_Expectations") -> "_Expectations":
        return _Expectations(
            self.counts + other.counts, self.sums + other.sums, self.log_sum + other.log_sum
        )

    @property
    def offsets(self) -> Array:
        return self.sums / np.maximum(self.counts, np.finfo(float).tiny)[..., None]


@dataclass(frozen=True, kw_only=True)
class MixtureMethod(Method):
    k: int | None = None
    subclasses: int = 3
    max_iter: int = 20
    tol: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.subclasses <= 1000, "subclasses", self.subclasses, "from 1 to 1,000")
        require(self.max_iter > 0, "maxIter", self.max_iter, "at least 1")
        require(self.tol >= 0, "tol", self.tol, "at least 0")

    def fit(self, data: Data) -> Fit:
        with data.cached():
            moments = gather_moments(data, "pooled")
            priors = resolve_priors(self.priors, moments)
            common = whitener_of(moments, data.names)
            found, whitener = self._start(data, moments, common)
            history: list[float] = []
            for number in range(1, self.max_iter + 1):
                found, likelihood = _expect(data, moments, found, whitener, number)
                whitener = _maximise(moments.within, found, common)
                history.append(likelihood / moments.unit)
                gain = (history[-1] - history[-2:][0]) * moments.unit / moments.total
                if number > 1 and gain < self.tol:
                    break
            else:
                if self.tol:
                    warn(
                        f"The mixture's steps ran out at maxIter={self.max_iter} before its "
                        f"gain fell below tol={self.tol:g}. Raise maxIter."
                    )
        return Fit(self._rule(moments, priors, found, whitener, history), moments)

    def _start(
        self, data: Data, moments: Moments, common: MatrixWhitener
    ) -> tuple[_Expectations, Array]:
        """Fit the mixture to a sample of each class, where many starts and steps cost little."""
        classes, used = moments.classes, common.used
        each = max(min(_SAMPLE_ROWS_A_CLASS, _SAMPLE_CELLS // moments.means.size), self.subclasses)
        shares, size = np.ones(len(classes)), each * len(classes)
        drawn = draw_sample(data, classes, shares, size, self.seed, hashed=used)
        sample = replace(drawn.rows, weights=drawn.rows.frequencies / moments.total)
        deviations = sample.features - moments.means[sample.codes]
        memberships = best_subclasses(
            replace(sample, features=deviations @ common.matrix),
            (moments.means - moments.center) @ common.matrix,
            deviations[:, used] / moments.total_deviation[used],
            drawn.draws,
            self.subclasses,
            self.seed,
        )

        counts = np.zeros((len(classes), self.subclasses))
        sums = np.zeros((*counts.shape, moments.width))
        for code, rows in rows_by_code(sample.codes):
            members = memberships[rows].T * sample.frequencies[rows]
            counts[code], sums[code] = members.sum(axis=1), members @ deviations[rows]
        found = _Expectations(counts, sums)
        scatter = (deviations.T * sample.frequencies) @ deviations
        return found, _maximise(scatter, found, common)

    def _rule(
        self,
        moments: Moments,
        priors: Array,
        found: _Expectations,
        white: Array,
        history: list[float],
    ) -> MixtureRule:
        alive = found.counts > 1e-9 * moments.counts[:, None]
        owners, counts = np.nonzero(alive)[0], found.counts[alive]
        means = moments.means[owners] + found.offsets[alive]
        rows = counts / moments.units[owners].mean()  # so that a subclass costs one observation
        parts = Moments(tuple(range(len(owners))), rows, means, np.zeros(moments.width))
        if parts.dof < 0.5:
            raise InputError(
                f"{parts.total:,.0f} rows are too few for {len(owners):,} subclasses. "
                "Lower subclasses."
            )
        # EM divides by N; dividing by N less the subclasses makes one subclass equal LDA.
        whitener = MatrixWhitener(white * np.sqrt(parts.dof / parts.total))
        linear = fisher_rule(parts, whitener, counts / moments.counts[owners], self.k)
        return MixtureRule(
            classes=moments.classes,
            priors=priors,
            linear=linear.trimmed(()),
            owners=owners,
            subclass_means=means,
            history=np.array(history),
        )


def _maximise(scatter: Array, found: _Expectations, common: MatrixWhitener) -> Array:
    """The whitener of the likeliest shared covariance, given the scatter about the class means."""
    explained = (found.offsets * np.sqrt(found.counts)[..., None]).reshape(-1, len(scatter))
    covariance = (scatter - explained.T @ explained) / found.counts.sum()
    values, vectors = linalg.eigh(common.matrix.T @ covariance @ common.matrix)
    return common.matrix @ (vectors / np.sqrt(np.maximum(values, LEAST_VARIANCE)))


def _expect(
    data: Data, moments: Moments, found: _Expectations, whitener: Array, number: int
) -> tuple[_Expectations, float]:
    """One pass: share each row among its class's subclasses. Also gives the log-likelihood."""
    white = found.offsets @ whitener
    with np.errstate(divide="ignore"):
        log_shares = np.log(found.counts / found.counts.sum(axis=1, keepdims=True))
    slopes, intercepts = white @ whitener.T, log_shares - (white**2).sum(axis=2) / 2
    summarise = partial(_expectations_of, moments.classes, moments.means, slopes, intercepts)
    found = data.aggregate(summarise, add, f"EM step {number}", lambda _: slopes.size)

    log_volume = np.log(np.abs(np.diagonal(np.linalg.qr(whitener, mode="r")))).sum()
    each_row = log_volume - whitener.shape[1] * np.log(2 * np.pi) / 2
    squares = ((moments.within @ whitener) * whitener).sum()
    return found, float(found.log_sum - squares / 2 + moments.total * each_row)


def _expectations_of(
    classes: tuple[Label, ...],
    means: Array,
    slopes: Array,
    intercepts: Array,
    blocks: Iterable[Block],
) -> _Expectations:
    counts, sums, log_sum = np.zeros_like(intercepts), np.zeros_like(slopes), 0.0
    for block in blocks:
        frequencies = block.frequencies
        for code, rows in rows_by_code(block.codes_in(classes)):
            deviations, weights = block.features[rows] - means[code], frequencies[rows]
            scores = slopes[code] @ deviations.T + intercepts[code, :, None]
            totals = np.logaddexp.reduce(scores, axis=0)
            shares = np.exp(scores - totals) * weights
            counts[code] += shares.sum(axis=1)
            sums[code] += shares @ deviations
            log_sum += weights @ totals
    return _Expectations(counts, sums, log_sum)
