"""Where a model's features lie in a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ldaspark.errors import InputError, listing


@dataclass(frozen=True)
class Layout:
    """Numbers from `columns`, then an indicator for each level but the first of each category."""

    columns: tuple[str, ...]
    packed: bool = False  # `columns` is one vector or array column
    length: int | None = None  # of those vectors, once known
    slots: tuple[str, ...] | None = None  # names of their elements, if the table gives any
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    chosen: tuple[int, ...] | None = None  # the features in use, if not all
    types: Mapping[str, str] = field(default_factory=dict)  # at the fit, where SQL needs to know

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.columns, *self.levels)

    @property
    def numbers(self) -> int | None:
        """How many features come before the indicators, if that is known yet."""
        return self.length if self.packed else len(self.columns)

    @property
    def number_names(self) -> tuple[str, ...] | None:
        """Of the features before the indicators, if the table names them."""
        return self.slots if self.packed else self.columns

    def taking(self, fitted: "Layout") -> "Layout":
        """This table's numbers as a model's features: by name where both have names.

        Names that are all new go by position, and so do columns of which some were renamed.
        """
        mine, theirs, count = self.number_names, fitted.number_names, fitted.numbers or 0
        layout = replace(self, length=count if self.packed else None, chosen=fitted.chosen)
        if mine is None or theirs is None or mine == theirs:
            return layout
        places = {name: place for place, name in enumerate(mine)}
        if places.keys() == set(theirs):
            indicators = sum(len(levels[1:]) for levels in fitted.levels.values())
            order = [*(places[name] for name in theirs), *range(count, count + indicators)]
            return replace(
                layout, chosen=tuple(order[f] for f in fitted.chosen or range(len(order)))
            )
        has_moved = any(places.get(name, place) != place for place, name in enumerate(theirs))
        if has_moved or (self.packed and places.keys() & set(theirs)):
            raise InputError(
                f"The model takes {listing(theirs)}, but the table gives {listing(mine)}."
            )
        return layout

    @property
    def names(self) -> list[str]:
        names = list(self.columns)
        if self.packed:
            names = list(self.slots or (f"{names[0]}[{i}]" for i in range(self.length or 0)))
        names += [f"{name}={level}" for name, levels in self.levels.items() for level in levels[1:]]
        return names if self.chosen is None else [names[feature] for feature in self.chosen]

    def choose(self, features: Sequence[int] | None) -> "Layout":
        """Keep these features, in this order, and stop reading columns that give none of them."""
        if features is None:
            return self
        chosen = [self.chosen[feature] for feature in features] if self.chosen else features
        owners = [self.columns[0]] * (self.length or 0) if self.packed else list(self.columns)
        owners += [name for name, levels in self.levels.items() for _ in levels[1:]]
        needed = {owners[feature] for feature in chosen}
        columns = tuple(name for name in self.columns if self.packed or name in needed)
        levels = {name: levels for name, levels in self.levels.items() if name in needed}
        read = {*columns, *levels}
        remaining = [feature for feature, owner in enumerate(owners) if owner in read]
        places = {feature: place for place, feature in enumerate(remaining)}
        renumbered = tuple(places[feature] for feature in chosen)
        everything = renumbered == tuple(range(len(remaining)))
        return replace(
            self, columns=columns, levels=levels, chosen=None if everything else renumbered
        )
