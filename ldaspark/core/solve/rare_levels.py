"""Keeping the effect of a level, or of a missing cell, to what its rows can prove.

A Gaussian rule takes an indicator for a measurement. One that is nearly always 0 then has hardly
any variance, and a single row can decide every prediction. So each level gets the ridge that brings
its effect down to the log of its relative risk, under a Gaussian prior (Clayton and Kaldor, 1987).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse, special

from ldaspark.core.arrays import Array, Matrix, inverse_roots
from ldaspark.core.moments.moments import Moments
from ldaspark.core.variables import Variable, shrunken_ones

# Of a level's effect on each class. Its effect on the log odds of two then has a variance of 1.
PRIOR_PRECISION = 2.0
_ALLOWED_EXCESS = 1.25  # an effect up to so many times the proven one stays as it is
_CHANCE = 0.01  # that a column of noise passes for one that tells
_NO_GAP = 1e-12  # squared, between the classes' shares of a level


@dataclass(frozen=True, eq=False)
class LevelRidge:
    """A penalty on slopes: each level's amount times its squared gap to its column's mean effect.

    So it does not matter which level is the first. A flag counts as a category of two levels.
    """

    picks: Matrix  # L x d: each level's indicator; none for a first level
    columns: Matrix  # L x V: each level's column
    shares: Array  # L, of the rows
    amounts: Array  # L

    @classmethod
    def even(cls, variables: Sequence[Variable], center: Array, amount: float) -> "LevelRidge":
        """On every level of these variables. `center` is the features' mean."""
        variables = [each for each in variables if each.dummies]
        features = np.array([one for each in variables for one in (-1, *each.dummies)], np.intp)
        levels = np.arange(len(features))
        is_first = features < 0
        cells = (levels[~is_first], features[~is_first])
        picks = sparse.csr_array((np.ones(len(cells[0])), cells), (len(levels), len(center)))
        cells = (levels, np.cumsum(is_first) - 1)
        columns = sparse.csr_array((np.ones(len(levels)), cells), (len(levels), len(variables)))
        ridge = cls(picks, columns, np.zeros(len(levels)), np.full(len(levels), amount))
        return replace(ridge, shares=ridge.level_shares(center[None])[0])

    @classmethod
    def by_evidence(cls, variables: Sequence[Variable], moments: Moments) -> "LevelRidge":
        """On the `shrunken` levels, as an addition to the covariance."""
        variables = shrunken_ones(variables)
        ridge = cls.even(variables, moments.center, 0.0)
        if not variables:
            return ridge
        is_shrunken = [np.isin(range(len(each.dummies) + 1), each.shrunken) for each in variables]
        excess = _missing_variances(ridge.level_shares(moments.means), moments)
        amounts = excess * np.concatenate(is_shrunken) / np.maximum(1 - ridge.shares, _NO_GAP)
        return replace(ridge, amounts=amounts).shared_among_copies(moments)

    def shared_among_copies(self, moments: Moments) -> "LevelRidge":
        """Cells that are missing together are one piece of evidence, however many their flags."""
        if moments.form == "diagonal" or not self.amounts.any():
            return self
        one_hot = self.picks - sparse.diags(self._is_first * 1.0) @ self._of_columns(self.picks)
        squares = one_hot @ (one_hot @ moments.within).T
        scales = inverse_roots(np.maximum(np.diagonal(squares), 0))
        squares = (squares * scales * scales[:, None]) ** 2
        closest = np.maximum.reduceat(squares, np.flatnonzero(self._is_first), axis=1)
        return replace(self, amounts=self.amounts * np.maximum(closest.sum(axis=1), 1))

    def level_shares(self, means: Array) -> Array:
        """K x L, from K x d means."""
        shares = self.picks @ means.T
        return (shares + self._is_first[:, None] * (1 - self._of_columns(shares))).T.clip(0, 1)

    def times(self, slopes: Array) -> Array:
        """The d x d matrix of the penalty, times these d x K slopes."""
        effects = self.picks @ slopes
        pulls = self.amounts[:, None] * (effects - self._of_columns(self.shares[:, None] * effects))
        return self.picks.T @ (pulls - self.shares[:, None] * self._of_columns(pulls))

    @property
    def diagonal(self) -> Array:
        of_column = self._of_columns(self.amounts)
        return self.picks.T @ (self.amounts * (1 - 2 * self.shares) + of_column * self.shares**2)

    @cached_property
    def features(self) -> Array:
        return np.unique(self.picks.indices)

    def block(self, features: Array) -> Array:
        """The matrix of the penalty for these features alone."""
        of_columns = self.columns.T @ self.amounts
        picks = self.picks[:, features]
        shares = (self.columns.T @ (sparse.diags(self.shares) @ picks)).toarray()
        amounts = (self.columns.T @ (sparse.diags(self.amounts) @ picks)).toarray()
        half = shares.T @ (of_columns[:, None] * shares / 2 - amounts)
        return half + half.T + np.diag(amounts.sum(axis=0))

    def _of_columns(self, values: Matrix) -> Matrix:
        """For each level, the sum over its column's levels."""
        return self.columns @ (self.columns.T @ values)

    @cached_property
    def _is_first(self) -> Array:
        return np.diff(self.picks.indptr) == 0


def with_level_ridge(moments: Moments, variables: Sequence[Variable]) -> Moments:
    """The moments to solve from. In a matrix for each class, those levels act as they do in LDA."""
    ridge = LevelRidge.by_evidence(variables, moments)
    if moments.form == "per-class" and len(ridge.features):
        moments = replace(moments, scatter=_with_pooled_dummies(moments, ridge.features))
    if not ridge.amounts.any():
        return moments
    if moments.form == "diagonal":
        return replace(moments, scatter=moments.scatter + moments.dof * ridge.diagonal)
    dofs = moments.class_dofs[:, None, None] if moments.form == "per-class" else moments.dof
    scatter = moments.scatter.copy()
    scatter[..., ridge.features[:, None], ridge.features] += dofs * ridge.block(ridge.features)
    return replace(moments, scatter=scatter)


def shares_by_chance(variables: Sequence[Variable], moments: Moments) -> Array:
    """How much of each column's chi-square against the classes noise could give, up to 1."""
    ridge = LevelRidge.even(variables, moments.center, 0.0)
    shares = ridge.level_shares(moments.means)
    rows = moments.effective_rows
    overall = rows @ shares / rows.sum()
    statistics = ridge.columns.T @ (rows @ (shares - overall) ** 2 / np.maximum(overall, _NO_GAP))
    dofs = (len(rows) - 1) * np.array([len(each.dummies) for each in variables])
    by_chance = special.chdtri(np.maximum(dofs, 1), _CHANCE)
    return by_chance / np.maximum(statistics, by_chance)


def _missing_variances(shares: Array, moments: Moments) -> Array:
    """What each level's indicator lacks, from its K x L shares of the classes.

    Alone, its slopes would be the gaps between those shares over its variance.
    """
    rows = moments.effective_rows[:, None]
    overall = (rows * shares).sum(axis=0) / rows.sum()
    proven = _log_risks(rows * shares, rows * overall)
    proven -= _log_risks(rows * (1 - shares), rows * (1 - overall))

    # One ridge serves all classes, so those count most whose rows have the level, or should.
    weights = rows * (shares + overall) + _NO_GAP
    weights /= weights.sum(axis=0)
    gaps = shares - (weights * shares).sum(axis=0)
    variances = moments.counts @ (shares * (1 - shares)) / moments.total
    where_no_gap = variances + PRIOR_PRECISION / rows.mean()
    squares = (weights * gaps**2).sum(axis=0) + _NO_GAP * where_no_gap
    needed = squares / (np.abs((weights * gaps * proven).sum(axis=0)) + _NO_GAP)
    return np.maximum(needed - _ALLOWED_EXCESS * variances, 0)


def _log_risks(counts: Array, expected: Array) -> Array:
    """The likeliest b, if a count is Poisson with the mean expected * exp(b)."""
    scaled = counts / PRIOR_PRECISION
    least_expected = np.maximum(expected, np.finfo(float).tiny)
    return scaled - special.wrightomega(np.log(least_expected / PRIOR_PRECISION) + scaled)


def _with_pooled_dummies(moments: Moments, dummies: Array) -> Array:
    """Each class keeps its own scatter only of what these do not explain.

    That is the location model (Olkin and Tate, 1961).
    """
    pooled = moments.within
    regression = linalg.pinvh(pooled[np.ix_(dummies, dummies)]) @ pooled[dummies]
    residuals = np.eye(moments.width)
    residuals[dummies] -= regression
    residuals[:, dummies] = 0
    explained = pooled[:, dummies] @ regression
    shares = moments.class_dofs[:, None, None] / moments.dof
    return residuals.T @ moments.scatter @ residuals + shares * explained
