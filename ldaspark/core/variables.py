"""Which features came from which column of the table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array

_NARROW_LEVELS = 300
MISSING_SUFFIX = " is missing"  # ends the name of a feature that marks a column's missing cells


@dataclass(frozen=True)
class Variable:
    """A column: either a number, perhaps with a flag, or a category. Features go by position."""

    name: str
    number: int | None = None
    flag: int | None = None  # 1 where the number was missing, and has been filled
    levels: tuple[str, ...] = ()  # as they print
    indicators: tuple[int, ...] = ()  # for each level but the first
    # The levels whose effects are kept to their evidence. A flag has two: present and missing.
    shrunken: tuple[int, ...] = ()

    @property
    def dummies(self) -> list[int]:
        """Its flag, or its indicators."""
        return list(self.indicators) if self.flag is None else [self.flag]

    @property
    def features(self) -> list[int]:
        return [each for each in (self.number, self.flag, *self.indicators) if each is not None]


def plain_variables(names: Sequence[str]) -> list[Variable]:
    """Every feature as a number of its own."""
    return [Variable(name, number) for number, name in enumerate(names)]


def select_variables(variables: Sequence[Variable], chosen: Iterable[int] | None) -> list[Variable]:
    """For rows that have only these features. A level that lacks its own joins the first."""
    if chosen is None:
        return list(variables)
    places: dict[int | None, int] = {feature: place for place, feature in enumerate(chosen)}
    selected = []
    for variable in variables:
        kept = [0, *(level for level, each in enumerate(variable.dummies, 1) if each in places)]
        shrunken = set(variable.shrunken if len(kept) > 1 else ())
        own = replace(
            variable,
            number=places.get(variable.number),
            flag=places.get(variable.flag),
            levels=tuple(variable.levels[level] for level in kept if variable.levels),
            indicators=tuple(places[each] for each in variable.indicators if each in places),
            shrunken=tuple(place for place, level in enumerate(kept) if level in shrunken),
        )
        if own.features:
            selected.append(own)
    return selected


def narrow_features(
    variables: Sequence[Variable], center: Array, most: int = _NARROW_LEVELS
) -> Array:
    """Those for a full matrix: all but the rarest of very many levels. `center` is their mean."""
    by_name = sorted(variables, key=lambda variable: variable.name)  # which breaks ties
    dummies = np.array([one for each in by_name for one in each.dummies], np.intp)
    commonest_first = dummies[np.argsort(-center[dummies].round(9), kind="stable")]
    return np.setdiff1d(np.arange(len(center)), commonest_first[most:])


def shrunken_ones(variables: Sequence[Variable]) -> list[Variable]:
    return [variable for variable in variables if variable.shrunken]
