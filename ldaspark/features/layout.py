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
    types: Mapping[str, str] = field(default_factory=dict)  # at the fit, where they matter later
    in_ticks: bool = True  # as up to format 2: a duration or a period is a count of its own unit

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that are read."""
        return (*self.columns, *self.levels)

    @property
    def numbers(self) -> int | None:
        """How many features come before the indicators, if that is known yet."""
        return self.length if self.packed else len(self.columns)

    @property
    def indicators(self) -> int:
        return sum(len(levels[1:]) for levels in self.levels.values())

    @property
    def number_names(self) -> tuple[str, ...] | None:
        """Of the features before the indicators, if the table names them."""
        return self.slots if self.packed else self.columns

    @property
    def names(self) -> list[str]:
        """Of the features in use."""
        if self.packed and not self.slots:
            names = [f"{self.columns[0]}[{slot}]" for slot in range(self.length or 0)]
        else:
            names = list(self.number_names or ())
        for column, levels in self.levels.items():
            names += [f"{column}={level}" for level in levels[1:]]
        return names if self.chosen is None else [names[feature] for feature in self.chosen]

    def matched_to(self, fitted: "Layout") -> "Layout":
        """This table's numbers as a model's features: by name where both have names.

        Names that are all new go by position, and so do columns of which some were renamed.
        """
        count = fitted.numbers or 0
        length = count if self.packed else None
        by_position = replace(self, length=length, chosen=fitted.chosen, in_ticks=fitted.in_ticks)
        given = self.number_names
        wanted = fitted.number_names
        if given is None or wanted is None or given == wanted:
            return by_position

        indices = {name: index for index, name in enumerate(given)}
        if indices.keys() == set(wanted):
            order = [indices[name] for name in wanted]
            order += range(count, count + fitted.indicators)
            chosen = [order[feature] for feature in fitted.chosen] if fitted.chosen else order
            return replace(by_position, chosen=tuple(chosen))
        has_moved = any(indices.get(name, index) != index for index, name in enumerate(wanted))
        if has_moved or (self.packed and indices.keys() & set(wanted)):
            raise InputError(
                f"The model takes {listing(wanted)}, but the table gives {listing(given)}."
            )
        return by_position

    def choose(self, features: Sequence[int] | None) -> "Layout":
        """Keep these features, in this order, and stop reading columns that give none of them."""
        if features is None:
            return self
        if self.chosen:
            features = [self.chosen[feature] for feature in features]
        sources = self._source_columns()
        needed = {sources[feature] for feature in features}
        columns = tuple(name for name in self.columns if self.packed or name in needed)
        levels = {name: levels for name, levels in self.levels.items() if name in needed}

        still_read = {*columns, *levels}
        remaining = [feature for feature, source in enumerate(sources) if source in still_read]
        new_numbers = {feature: index for index, feature in enumerate(remaining)}
        chosen = tuple(new_numbers[feature] for feature in features)
        is_everything = chosen == tuple(range(len(remaining)))
        return replace(
            self, columns=columns, levels=levels, chosen=None if is_everything else chosen
        )

    def _source_columns(self) -> list[str]:
        """The column behind each feature, before any is chosen."""
        sources = [self.columns[0]] * (self.length or 0) if self.packed else list(self.columns)
        for column, levels in self.levels.items():
            sources += [column] * len(levels[1:])
        return sources
