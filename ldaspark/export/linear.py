"""A linear or a flexible rule as plain matrices, which is what both exports write out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.bases.products import Factor
from ldaspark.core.bases.splines import Basis
from ldaspark.core.data import Label
from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.rule import IndexedRule
from ldaspark.engine.extra_outputs import EXTRAS
from ldaspark.engine.scorer import Scorer
from ldaspark.errors import InputError
from ldaspark.features.layout import Layout
from ldaspark.tables.types import VECTOR

# Centring costs time. Where it changes no sum by more than this, they are good to 1e-10 without it.
_MOST_CENTER_TERM = 1e5


@dataclass(frozen=True, eq=False)
class Affine:
    """(x - center) @ slopes + intercepts, where the `Part`s say what x is."""

    slopes: Array
    intercepts: Array


@dataclass(frozen=True, eq=False)
class NumberPart:
    number: int  # its position among the layout's numbers
    places: Sequence[int]  # in x: of the number itself or, if it has knots, of its splines
    flag: int | None  # likewise
    may_be_flag: bool  # its values could all be 0 or 1, so that a table may hold it as booleans
    knots: Array | None = None


@dataclass(frozen=True, eq=False)
class CategoryPart:
    name: str
    places: Sequence[int]  # in x, of its indicators


@dataclass(frozen=True, eq=False)
class ProductPart:
    place: int  # in x
    factors: Sequence[tuple[Factor, NumberPart | CategoryPart]]  # each with its column


@dataclass(frozen=True, eq=False)
class LinearForm:
    classes: Sequence[Label]
    numbers: Sequence[NumberPart]
    categories: Sequence[CategoryPart]
    products: Sequence[ProductPart]
    center: Array  # zero where that costs no digits that matter
    scores: Affine  # -inf for a class that is never predicted
    projection: Affine
    gains: Array | None  # as on a rule

    @classmethod
    def of(cls, scorer: Scorer, format: str) -> "LinearForm":
        """`format` names the export in a refusal."""
        classes = scorer.rule.classes
        rule = scorer.rule
        present = np.arange(len(classes))
        if isinstance(rule, IndexedRule):
            present = rule.present
            rule = rule.inner
        if not isinstance(rule, LinearRule | FlexibleRule):
            raise InputError(
                f"Only a linear rule or a flexible one can be written as {format}, and this "
                "model's is neither.",
                "With --method auto, pass --methods lda,flexible.",
            )
        if not scorer.outputs.keys().isdisjoint(EXTRAS):
            raise InputError(
                f"{format} gives no topCol, setCol, noveltyCol or contributionsCol.", "Clear those."
            )
        if "distance" in scorer.outputs:
            raise InputError(
                f"The distance is not linear, so {format} cannot give it.", "Clear distanceCol."
            )

        # The rule may use only some features and know only some classes. The rest get zeros.
        layout = scorer.layout
        if isinstance(rule, FlexibleRule):
            parts = _parts_of_basis(rule.basis, layout)
            products = _products_of(rule.basis, parts)
            width = rule.basis.size
            used = np.arange(width)
            is_centred = False  # splines lie between 0 and 1
            rule = rule.on_basis
        else:
            width = layout.width
            used = np.arange(width) if layout.chosen is None else np.array(layout.chosen)
            means = np.zeros(width)
            means[used if rule.support is None else used[rule.support]] = rule.center
            parts = _parts_of_layout(layout, means)
            products = []
            is_centred = _needs_centring(rule)
        if rule.support is not None:
            used = used[rule.support]
            rule = replace(rule, support=None)

        center = np.zeros(width)
        if is_centred:
            center[used] = rule.center
        origin = center[used][None]

        slopes = np.zeros((width, len(classes)))
        slopes[np.ix_(used, present)] = rule.centred_functions()[0].T
        intercepts = np.full(len(classes), -np.inf)
        raw_at_origin, _ = rule.classify(origin)
        intercepts[present] = raw_at_origin[0]
        scalings = np.zeros((width, rule.dimensions))
        scalings[used] = rule.scalings

        gains = None
        if rule.gains is not None:
            gains = np.full((len(classes), len(classes)), rule.gains.min() - 1)
            gains[np.ix_(present, present)] = rule.gains
        scores = Affine(slopes, intercepts)
        projection = Affine(scalings, rule.project(origin)[0])
        numbers = [part for part in parts if isinstance(part, NumberPart)]
        categories = [part for part in parts if isinstance(part, CategoryPart)]
        return cls(classes, numbers, categories, products, center, scores, projection, gains)


def export_layout(fitted: Layout, features: Sequence[str] | str) -> Layout:
    """On a table that has just the model's columns, with these for its numbers or their vector."""
    dtypes = dict.fromkeys(fitted.keyed, pa.string())
    if isinstance(features, str):
        layout = fitted.on(pa.schema({**dtypes, features: VECTOR}), features)
        return replace(layout, slots=fitted.number_names)
    return fitted.on(pa.schema(dtypes | dict.fromkeys(features, pa.float64())), features)


def _needs_centring(rule: LinearRule) -> bool:
    slopes, _ = rule.centred_functions()
    terms = np.abs(rule.center) @ np.abs(np.hstack([slopes.T, rule.scalings]))
    return bool(terms.max() > _MOST_CENTER_TERM)


def _parts_of_layout(layout: Layout, means: Array) -> list[NumberPart | CategoryPart]:
    """x is every feature, before any is chosen."""
    parts: list[NumberPart | CategoryPart] = []
    for variable in replace(layout, chosen=None).variables:
        number = variable.number
        if number is None:
            parts.append(CategoryPart(variable.name, variable.indicators))
        else:
            may_be_flag = 0 <= round(means[number], 9) <= 1
            parts.append(NumberPart(number, [number], variable.flag, may_be_flag))
    return parts


def _parts_of_basis(basis: Basis, layout: Layout) -> list[NumberPart | CategoryPart]:
    """x is the basis. Features are chosen only where the table has its numbers in another order."""
    parts: list[NumberPart | CategoryPart] = []
    names = iter(layout.levels)
    for curve, part in basis.parts():
        places = range(part.start, part.stop)
        variable = curve.variable
        if variable.number is None:
            parts.append(CategoryPart(next(names), places))
        else:
            number = variable.number if layout.chosen is None else layout.chosen[variable.number]
            flag = None if variable.flag is None else places[-1]
            may_be_flag = curve.knots.min() >= 0 and curve.knots.max() <= 1
            parts.append(
                NumberPart(number, places[: curve.splines], flag, may_be_flag, curve.knots)
            )
    return parts


def _products_of(basis: Basis, parts: Sequence[NumberPart | CategoryPart]) -> list[ProductPart]:
    return [
        ProductPart(place, [(factor, parts[factor.column]) for factor in product])
        for place, product in enumerate(basis.products, basis.additive_size)
    ]
