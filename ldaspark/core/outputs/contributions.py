"""Each column's part in a row's log odds, against the mean of the training rows.

What columns do only together, they share equally. That is each one's Shapley value if the columns
are independent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ldaspark.core.arrays import Array, Matrix
from ldaspark.core.bases.products import Part
from ldaspark.core.bases.splines import Basis
from ldaspark.core.limits import MAX_FEATURES
from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import Rule
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False)
class Contributions:
    """The log odds are a sum of m terms: the centred features, and then the `parts` of products."""

    rule: Rule
    columns: Sequence[str]
    center: Array
    slopes: Array  # K x m
    shares: Matrix  # m x columns
    positive: int | None  # of two classes
    basis: Basis | None = None
    parts: Sequence[Part] = ()

    @classmethod
    def of(
        cls, rule: Rule, columns: Mapping[str, Sequence[int]], positive: int | None
    ) -> "Contributions":
        """`columns` has each one's features."""
        if not isinstance(rule, LinearRule | FlexibleRule):
            raise InputError(
                "Contributions need log odds that are a sum over the columns, as those of LDA, "
                "shrunken centroids and flexible are.",
                "For auto, pass --methods lda,flexible. For a segment, take its modelFor.",
            )
        if len(columns) > MAX_FEATURES:
            raise InputError(
                f"Contributions are for up to {MAX_FEATURES:,} columns, not {len(columns):,}."
            )
        positive = positive if len(rule.classes) == 2 else None
        if isinstance(rule, FlexibleRule):
            return cls._of_curves(rule, positive)
        width = 1 + max(map(max, columns.values()))
        rule = rule.trimmed(())
        whole = rule if rule.support is None else rule.widened(rule.support, np.zeros(width))
        slopes, _ = whole.centred_functions()
        owners: list[Sequence[int]] = [()] * len(whole.center)
        for column, features in enumerate(columns.values()):
            for feature in features:
                owners[feature] = (column,)
        shares = _equal_shares(owners, len(columns))
        return cls(rule, list(columns), whole.center, slopes, shares, positive)

    @classmethod
    def _of_curves(cls, rule: FlexibleRule, positive: int | None) -> "Contributions":
        basis = rule.basis
        slopes, _ = rule.on_basis.centred_functions()
        of_products = [each for term in basis.terms.values() for each in term]
        parts = [part for _, part in of_products]
        places = [*range(basis.additive_size), *(place for place, _ in of_products)]
        owners = [(column,) for column, curve in enumerate(basis.curves) for _ in range(curve.size)]
        return cls(
            rule=rule,
            columns=[curve.variable.name for curve in basis.curves],
            center=rule.linear.center[: basis.additive_size],
            slopes=slopes[:, places],
            shares=_equal_shares([*owners, *(part.columns for part in parts)], len(basis.curves)),
            positive=positive,
            basis=basis,
            parts=parts,
        )

    def __call__(self, features: Array) -> Array:
        """n x columns"""
        first, second = self._rivals(features)
        return (self._terms(features) * (self.slopes[first] - self.slopes[second])) @ self.shares

    def _rivals(self, features: Array) -> tuple[Array | int, Array | int]:
        """The positive class and the other, or each row's prediction and its runner-up."""
        if self.positive is not None:
            return self.positive, 1 - self.positive
        logs, probabilities = self.rule.posterior(features)
        predicted = self.rule.predictions(features, probabilities)
        logs[np.arange(len(logs)), predicted] = np.nan
        return predicted, np.nanargmax(np.maximum(logs, np.finfo(float).min), axis=1)

    def _terms(self, features: Array) -> Array:
        basis = self.basis
        if basis is None:
            return features - self.center
        of_parts = [
            part.scale * prod(basis.heights_of(each, features) - each.mean for each in part.factors)
            for part in self.parts
        ]
        return np.column_stack([basis(features)[:, : len(self.center)] - self.center, *of_parts])


def _equal_shares(owners: Sequence[Sequence[int]], columns: int) -> Matrix:
    """From the columns that each term is of."""
    counts = np.array([len(each) for each in owners])
    cells = (np.repeat(np.arange(len(owners)), counts), np.concatenate(owners).astype(np.intp))
    return sparse.csr_array((1 / np.repeat(counts, counts), cells), (len(owners), columns))
