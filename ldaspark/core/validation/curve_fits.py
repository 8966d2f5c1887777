"""Rules on a basis of curves and products: for all rows, and for the training rows of each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldaspark.core.arrays import Array, Matrix, dense_columns
from ldaspark.core.bases.products import Product
from ldaspark.core.bases.splines import Basis
from ldaspark.core.moments.by_fold import FoldMoments
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.rare_levels import PRIOR_PRECISION
from ldaspark.core.solve.ridge import Penalty, RidgePath
from ldaspark.core.threads import in_threads
from ldaspark.core.validation.held_out import HeldOut
from ldaspark.core.validation.refined_rules import Refiner, Start
from ldaspark.core.variables import narrow_features, select_variables

_START_RIDGE = 10  # times the refinement's, since a row adds more to a scatter than to a curvature

ByFold = Mapping[int | None, LinearRule]  # None stands for all rows


@dataclass(frozen=True, eq=False)
class CurveFits:
    """All rules are on one `basis`, with the products of all rows and then those of each fold."""

    held_out: HeldOut
    additive: Basis
    products: Mapping[int | None, Sequence[Product]]
    is_refined: bool  # then the discriminant rules leave out the products and the rarest levels
    k: int | None = None

    @cached_property
    def basis(self) -> Basis:
        every = dict.fromkeys(each for own in self.products.values() for each in own)
        return replace(self.additive, products=tuple(every))

    @cached_property
    def derived(self) -> Matrix:
        """Of the rows that are judged."""
        return self.basis(self.held_out.rows.features)

    @property
    def has_every_level(self) -> bool:
        return len(self._gathered) >= self.additive.size

    def discriminant(self, ridge: float) -> ByFold:
        rules = {}
        for held, path in self._paths.items():
            moments = path.moments
            k = self.k if held is None else None
            # Fewer rows get less, so that their scores are on the scale of those of all rows.
            whitener = path.whitener(ridge * moments.total / self._moments.whole.total)
            rule = fisher_rule(moments, whitener, moments.counts / moments.total, k)
            features = np.intersect1d(self._used(held), self._gathered)
            rules[held] = rule.widened(features, self._center)
        return rules

    def refined(self, ridges: Sequence[float]) -> list[ByFold]:
        starts = [self._starts(ridge, self.discriminant(_START_RIDGE * ridge)) for ridge in ridges]
        return self._refiner.by_fold(starts)

    def converged(self, ridge: float, rule: LinearRule, tolerance: float) -> LinearRule:
        """The refined rule of all rows, taken further."""
        (rule,), _ = self._refiner.refined(self._starts(ridge, {None: rule}), tolerance)
        return rule

    def scores_of(self, rules: ByFold) -> Array:
        by_fold = {held: rule for held, rule in rules.items() if held is not None}
        return self.held_out.scores_of(by_fold, self.derived)

    def delivered(self, rule: LinearRule) -> tuple[Basis, LinearRule]:
        """That of all rows, without the folds' products."""
        is_additive = self.is_refined and rule.refined is None
        products = () if is_additive else self.products.get(None, ())
        basis = replace(self.additive, products=tuple(products))
        own = slice(basis.size)
        return basis, replace(
            rule,
            center=rule.center[own],
            scalings=rule.scalings[own],
            discriminants=rule.discriminants[own],
            center_function=rule.center_function[own],
            refined=None if rule.refined is None else rule.refined[: basis.size + 1],
        )

    def _starts(self, ridge: float, rules: ByFold) -> list[Start]:
        ridges = np.full(self.basis.size, ridge)
        level_ridge = max(ridge, PRIOR_PRECISION)
        return [
            Start(
                rule, self._paths[held].moments.counts, ridges, level_ridge, held, self._used(held)
            )
            for held, rule in rules.items()
        ]

    @property
    def _refiner(self) -> Refiner:
        held_out = self.held_out
        basis = self.basis
        folds = held_out.folds
        whole = self._moments.whole
        return Refiner(
            held_out.table.sparse(),
            whole,
            basis.variables,
            self._center,
            basis,
            folds=folds,
            hashed=folds.hashed,
        )

    @cached_property
    def _center(self) -> Array:
        """The sample tells the means that the moments lack."""
        center = self._sample_center.copy()
        center[self._gathered] = self._moments.whole.center
        return center

    @cached_property
    def _sample_center(self) -> Array:
        return self.held_out.weights(self.held_out.counts) @ self.derived

    @cached_property
    def _gathered(self) -> Array:
        """The features that the moments have."""
        if not self.is_refined:
            return np.arange(self.basis.size)
        return narrow_features(self.additive.variables, self._sample_center[: self.additive.size])

    @cached_property
    def _moments(self) -> FoldMoments:
        basis = self.additive if self.is_refined else self.basis
        return self.held_out.fold_moments(
            "pooled", partial(_some_of, basis, self._gathered), basis.size
        )

    @cached_property
    def _paths(self) -> dict[int | None, RidgePath]:
        training = self._moments.training_and_whole()
        paths = in_threads([partial(self._path, held, each) for held, each in training.items()])
        return dict(zip(training, paths, strict=True))

    def _path(self, held: int | None, moments: Moments) -> RidgePath:
        is_used = np.isin(self._gathered, self._used(held))
        features = self._gathered[is_used]
        variables = select_variables(self.basis.variables, features.tolist())
        penalty = Penalty.on_levels(variables, len(features))
        return RidgePath(penalty, moments.select(np.flatnonzero(is_used)), variables)

    def _used(self, held: int | None) -> Array:
        own = [self.basis.products.index(each) for each in self.products.get(held, ())]
        return np.r_[: self.additive.size, self.additive.size + np.sort(own)].astype(np.intp)


def _some_of(basis: Basis, derived: Array, features: Matrix) -> Array:
    whole = basis(features)
    is_whole = isinstance(whole, np.ndarray) and len(derived) == basis.size
    return whole if is_whole else dense_columns(whole, derived)
