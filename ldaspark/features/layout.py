"""Where a model's features lie in a table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array, positions
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.variables import MISSING_SUFFIX, Variable, plain_variables, select_variables
from ldaspark.errors import InputError, listing, warn
from ldaspark.features.columns import feature_columns, level_columns, vector_column
from ldaspark.features.dates import DatePart
from ldaspark.features.segments import Segments
from ldaspark.tables.names import has_column
from ldaspark.tables.numerals import Notation
from ldaspark.tables.source import Conventions
from ldaspark.tables.types import DURATION, metadata_of, ticks_of

# Levels that no table spells. They follow a category's own.
RARE_LEVEL = "\0other"
MISSING_LEVEL = "\0missing"
_SHOWN_LEVELS = {RARE_LEVEL: "(other)", MISSING_LEVEL: "(missing)"}
# The codes of values that have no level.
INVALID = -1
NO_SHARE = 1e-12  # of the rows, which is what rounding leaves of none
AVERAGE = -2  # every indicator is its level's share


@dataclass(frozen=True, eq=False)
class Fills:
    """What stands in for missing values."""

    centres: Array  # each number's mean
    flagged: tuple[int, ...] = ()  # the numbers that had missing cells, each of which has a flag
    shares: tuple[Array, ...] = ()  # for each category, its levels' shares of the rows


class Fallbacks(NamedTuple):
    """A category's codes for the values that are none of its own levels."""

    missing: int
    unseen: int


@dataclass(frozen=True)
class Layout:
    """The features are the numbers, the indicators, and then the flags of missing numbers.

    A category has an indicator for each level but its first.
    """

    columns: tuple[str, ...]  # of the numbers
    packed: bool = False  # `columns` is one vector or array column
    length: int | None = None  # of those vectors, once known
    slots: tuple[str, ...] | None = None  # names of their elements, if the table gives any
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    chosen: tuple[int, ...] | None = None  # the features in use, if not all
    types: Mapping[str, str] = field(default_factory=dict)  # at the fit, where they matter later
    in_ticks: bool = True  # as up to format 2: a duration or a period is a count of its own unit
    fills: Fills | None = None  # without them, a missing value makes a row invalid
    scaling: NormalScores | None = None  # of the features in use
    nested: tuple[str, ...] = ()  # the inputs that were fields in structs at the fit, such as s.a
    segments: Segments | None = None  # with them, a row's segment follows its features
    notations: Mapping[str, Notation] = field(default_factory=dict)  # of numbers that were text
    missing_words: tuple[str, ...] = ()  # such as NA, for a value that is no level or segment
    # The categories that nobody named. Their levels and all missing cells have shrunken effects,
    # unless this is None, as it is up to format 3.
    found: tuple[str, ...] | None = None
    dates: Mapping[str, DatePart] = field(default_factory=dict)  # the categories that they give
    # Categories that earlier releases left out, so that programs may score rows without them.
    optional: tuple[str, ...] = ()
    absent: tuple[str, ...] = ()  # those of them that this table lacks

    @classmethod
    def of_vectors(cls, column: pa.Field) -> "Layout":
        """Of a vector or array column, with the size and names that its metadata gives."""
        attributes = metadata_of(column).get("ml_attr", {})
        length = attributes.get("num_attrs")
        slot_names = {}
        for group in attributes.get("attrs", {}).values():  # numeric, binary and nominal
            slot_names.update({slot["idx"]: slot["name"] for slot in group if "name" in slot})
        slots = None
        if len(set(slot_names.values())) == length:
            slots = tuple(slot_names[index] for index in sorted(slot_names))
        return cls((column.name,), packed=True, length=length, slots=slots)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that are read."""
        return (*self.columns, *self.keyed)

    @property
    def keyed(self) -> tuple[str, ...]:
        """Those whose values are looked up: the categories, and then the segments' columns."""
        categories = (self.column_of(name) for name in self.levels if name not in self.absent)
        return (*categories, *(self.segments.columns if self.segments else ()))

    @property
    def sources(self) -> tuple[str, ...]:
        """What gives the features: as the `inputs`, but with each part of a date by itself."""
        return (*self.columns, *self.levels)

    def column_of(self, category: str) -> str:
        return self.dates[category].column if category in self.dates else category

    @property
    def numbers(self) -> int | None:
        """How many features come before the indicators, if that is known yet."""
        return self.length if self.packed else len(self.columns)

    @property
    def flagged(self) -> tuple[int, ...]:
        return self.fills.flagged if self.fills else ()

    @property
    def width(self) -> int:
        """The number of features before any is chosen."""
        indicators = sum(len(levels[1:]) for levels in self.levels.values())
        return (self.numbers or 0) + indicators + len(self.flagged)

    @property
    def number_names(self) -> tuple[str, ...] | None:
        """Of the features before the indicators, if the table names them."""
        return self.slots if self.packed else self.columns

    @property
    def names(self) -> list[str]:
        """Of the features in use."""
        names = self._shown_numbers()
        for column, levels in self.levels.items():
            shown = zip(levels[1:], _shown_levels(levels)[1:], strict=True)
            for level, text in shown:
                names.append(column + (MISSING_SUFFIX if level == MISSING_LEVEL else f"={text}"))
        names += [names[number] + MISSING_SUFFIX for number in self.flagged]
        return names if self.chosen is None else [names[feature] for feature in self.chosen]

    @property
    def variables(self) -> list[Variable]:
        """Once features are chosen, each counts as a column of its own."""
        if self.chosen is not None:
            return plain_variables(self.names)
        first_flag = self.width - len(self.flagged)
        flags = {number: flag for flag, number in enumerate(self.flagged, first_flag)}
        names = enumerate(self._shown_numbers())
        variables = [Variable(name, number, flags.get(number)) for number, name in names]
        for number in self.flagged if self.found is not None else ():
            variables[number] = replace(variables[number], shrunken=(0, 1))
        start = len(variables)
        for column, levels in self.levels.items():
            shown = _shown_levels(levels)
            indicators = tuple(range(start, start + len(levels[1:])))
            shrunken = self._shrunken_levels(column)
            variables.append(Variable(column, None, None, shown, indicators, shrunken))
            start += len(indicators)
        return variables

    @property
    def variables_in_use(self) -> list[Variable]:
        """With what is chosen of each."""
        return select_variables(replace(self, chosen=None).variables, self.chosen)

    def features_by_column(self) -> dict[str, list[int]]:
        """Positions among the features in use. Each element of a vector counts as a column."""
        used = range(self.width) if self.chosen is None else self.chosen
        places = {feature: place for place, feature in enumerate(used)}
        columns = {
            variable.name: [places[each] for each in variable.features if each in places]
            for variable in replace(self, chosen=None).variables
        }
        if self.segments:
            columns[f"{', '.join(self.segments.columns)} (segment)"] = [len(used)]
        return {name: features for name, features in columns.items() if features}

    def shares_of(self, category: str) -> Array:
        """Of its levels, for the code `AVERAGE`. Zeros if it never has that."""
        if self.fills:
            return self.fills.shares[list(self.levels).index(category)]
        known = self.dates[category].shares if category in self.dates else {}
        shares = np.array([known.get(level, 0.0) for level in self.levels[category]])
        return shares / (shares.sum() or 1)

    def codes_of(self, category: str) -> Array:
        """Each level's position, but `AVERAGE` for a month or an hour that had no rows."""
        codes = np.arange(len(self.levels[category]), dtype=np.int32)
        is_known = self.shares_of(category) > NO_SHARE if category in self.dates else True
        return np.where(is_known, codes, AVERAGE)

    def fallbacks(self, category: str) -> Fallbacks:
        """With fills, the rare and the missing level stand in for each other."""
        codes = {level: code for code, level in enumerate(self.levels[category])}
        if not self.fills:
            unseen = codes.get(RARE_LEVEL, INVALID)
            return Fallbacks(unseen if category in self.optional else INVALID, unseen)
        return Fallbacks(
            missing=codes.get(MISSING_LEVEL, codes.get(RARE_LEVEL, AVERAGE)),
            unseen=codes.get(RARE_LEVEL, codes.get(MISSING_LEVEL, AVERAGE)),
        )

    def on(
        self,
        schema: pa.Schema,
        features: Sequence[str] | str | None = None,
        conventions: Conventions | None = None,
    ) -> "Layout":
        """Where this fitted layout's features lie in a table, under the table's own names.

        `features` are the columns of its numbers, or their one vector, if not those of the fit.
        """
        given = self._numbers_on(schema, features)
        if given.numbers not in (None, self.numbers):
            raise InputError(
                f"The model takes {self.numbers:,} numeric features, but {listing(given.columns)} "
                f"gives {given.numbers:,}."
            )
        self._check_units(schema)
        segments = self.segments
        if segments:
            segments = replace(segments, columns=level_columns(schema, segments.columns, "segment"))
        layout = replace(given.matched_to(self)._with_categories_of(schema), segments=segments)
        return layout.under(conventions) if conventions else layout

    def under(self, conventions: Conventions) -> "Layout":
        """With the decimal marks and the missing words of the table that is to be scored."""
        notations = dict(self.notations)
        for name in self.columns if conventions.is_delimited else ():
            fitted = notations.get(name, Notation())
            notations[name] = replace(fitted, decimal=_decimal_of(name, fitted, conventions))
        words = dict.fromkeys([*self.missing_words, *conventions.missing_words])
        return replace(self, notations=notations, missing_words=tuple(words))

    def matched_to(self, fitted: "Layout") -> "Layout":
        """A model's layout on this table's numbers: by name where both have names.

        Names that are all new go by position, and so do columns of which some were renamed.
        """
        length = fitted.numbers or 0 if self.packed else None
        by_position = replace(
            fitted, columns=self.columns, packed=self.packed, length=length, slots=self.slots
        )
        given = self.number_names
        wanted = fitted.number_names
        if given is None or wanted is None or given == wanted:
            return by_position

        indices = {name: index for index, name in enumerate(given)}
        if indices.keys() == set(wanted):
            return by_position._with_numbers_at([indices[name] for name in wanted])
        has_moved = any(indices.get(name, index) != index for index, name in enumerate(wanted))
        if has_moved or (self.packed and indices.keys() & set(wanted)):
            raise InputError(
                f"The model takes {listing(wanted)}, but the table gives {listing(given)}."
            )
        renamed = dict(zip(wanted, given, strict=True))
        notations = {renamed[name]: each for name, each in fitted.notations.items()}
        return replace(by_position, notations=notations)

    def choose(self, features: Sequence[int] | None) -> "Layout":
        """Keep these features, in this order, and stop reading columns that give none of them."""
        if features is None:
            return self
        if self.chosen:
            features = [self.chosen[feature] for feature in features]
        sources = self.source_columns()
        narrowed = self.reading({sources[feature] for feature in features})

        still_read = set(narrowed.sources)
        remaining = [feature for feature, source in enumerate(sources) if source in still_read]
        new_numbers = {feature: index for index, feature in enumerate(remaining)}
        chosen = tuple(new_numbers[feature] for feature in features)
        is_everything = chosen == tuple(range(len(remaining)))
        return replace(narrowed, chosen=None if is_everything else chosen)

    def reading(self, needed: Collection[str]) -> "Layout":
        """With only these `sources`, and a vector column anyway. No feature is chosen."""
        columns = tuple(name for name in self.columns if self.packed or name in needed)
        levels = {name: levels for name, levels in self.levels.items() if name in needed}
        notations = {name: each for name, each in self.notations.items() if name in needed}
        dates = {name: each for name, each in self.dates.items() if name in needed}
        narrowed = replace(self, columns=columns, levels=levels, notations=notations, dates=dates)
        narrowed = replace(narrowed, chosen=None)
        if not self.fills:
            return narrowed
        kept = range(self.length or 0) if self.packed else positions(columns, self.columns).tolist()
        flagged = positions(self.flagged, kept)
        shares = dict(zip(self.levels, self.fills.shares, strict=True))
        fills = Fills(
            centres=self.fills.centres[list(kept)],
            flagged=tuple(flagged[flagged >= 0].tolist()),
            shares=tuple(shares[name] for name in levels),
        )
        return replace(narrowed, fills=fills)

    def source_columns(self) -> list[str]:
        """The column behind each feature, before any is chosen."""
        sources = [self.columns[0]] * (self.length or 0) if self.packed else list(self.columns)
        for column, levels in self.levels.items():
            sources += [column] * len(levels[1:])
        return sources + [sources[number] for number in self.flagged]

    def _shrunken_levels(self, category: str) -> tuple[int, ...]:
        levels = self.levels[category]
        if self.found is None or len(levels) < 2:
            return ()
        is_found = category in self.found or category in self.dates
        return tuple(code for code, each in enumerate(levels) if is_found or each in _SHOWN_LEVELS)

    def _with_categories_of(self, schema: pa.Schema) -> "Layout":
        """Under the table's own names."""
        names = schema.names
        optional = [name for name in self.levels if name in self.optional]
        absent = [name for name in optional if not has_column(names, self.column_of(name))]
        if absent:
            columns = dict.fromkeys(map(self.column_of, absent))
            warn(f"The table has no column {listing(columns)}, so that counts as missing.")
        plain = [name for name in self.levels if name not in absent and name not in self.dates]
        own = dict(zip(plain, level_columns(schema, plain), strict=True))
        dates = dict(self.dates)
        for name in dates.keys() - absent:
            (column,) = level_columns(schema, [dates[name].column], "date")
            dates[name] = replace(dates[name], column=column)
        return replace(
            self,
            levels={own.get(name, name): levels for name, levels in self.levels.items()},
            dates=dates,
            optional=tuple(own.get(name, name) for name in optional),
            absent=tuple(absent),
        )

    def _numbers_on(self, schema: pa.Schema, features: Sequence[str] | str | None) -> "Layout":
        if features is None:
            features = self.columns[0] if self.packed else self.columns
        if not isinstance(features, str):
            return Layout(feature_columns(schema, features))
        parts = self._shown_numbers()
        if not has_column(schema.names, features) and set(parts) <= set(schema.names):
            return Layout(feature_columns(schema, parts))  # which the vectors were made from
        return Layout.of_vectors(schema.field(vector_column(schema, features)))

    def _check_units(self, schema: pa.Schema) -> None:
        """Refuse plain integers for a duration. Spark reads pandas' durations as those."""
        durations = {name for name, dtype in self.types.items() if dtype == DURATION}
        for column in schema if durations else ():
            is_bare = pa.types.is_integer(column.type) and ticks_of(column) != DURATION
            if is_bare and column.name in durations:
                raise InputError(
                    f"The column {column.name!r} was a duration at the fit, but here it is whole "
                    "numbers of an unknown unit.",
                    "Give it as a duration, or as seconds in doubles.",
                )

    def _with_numbers_at(self, places: Sequence[int]) -> "Layout":
        """The same features from a table that has each number at its place."""
        order = [*places, *range(len(places), self.width)]
        chosen = [order[feature] for feature in self.chosen] if self.chosen else order
        fills = self.fills
        if fills:
            flagged = tuple(places[number] for number in fills.flagged)
            fills = replace(fills, centres=fills.centres[np.argsort(places)], flagged=flagged)
        return replace(self, chosen=tuple(chosen), fills=fills)

    def _shown_numbers(self) -> list[str]:
        if self.packed and not self.slots:
            return [f"{self.columns[0]}[{slot}]" for slot in range(self.length or 0)]
        return list(self.number_names or ())


def _decimal_of(name: str, fitted: Notation, file: Conventions) -> str | None:
    """The file's word counts first. With none, a cell that could have either mark is refused."""
    own = file.decimal or file.own_decimals.get(name)
    borrowed = file.decimals.get(name)
    if own or not fitted.decimal:
        return own or borrowed
    if borrowed:
        return borrowed if borrowed == fitted.decimal else None
    return fitted.decimal if fitted.unit else None  # any program may have written bare numbers


def _shown_levels(levels: Sequence[str]) -> tuple[str, ...]:
    """One of the table's own gets quotes if it is spelled like a stand-in."""
    shown = {text: repr(text) for text in _SHOWN_LEVELS.values()} | _SHOWN_LEVELS
    return tuple(shown.get(level, level) for level in levels)
