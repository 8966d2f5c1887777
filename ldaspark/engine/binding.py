"""Binding a table's columns to their roles: for a fit, and for a model that has been fitted."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import add
from typing import TypeVar

import pyarrow as pa

from ldaspark.engine.runner import merge_all
from ldaspark.engine.table import Table
from ldaspark.errors import InputError
from ldaspark.features.binding.choice import ColumnChoice, choose_columns
from ldaspark.features.binding.deciding import ColumnJudge, JudgedColumns
from ldaspark.features.binding.left_out import TEXT, no_features_error, warn_of_left_out
from ldaspark.features.binding.levels import SKETCH_BYTES
from ldaspark.features.binding.profile import Profile, Profiler
from ldaspark.features.columns import Columns, number_column
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.layout import Layout
from ldaspark.tables.numerals import MISSING_WORDS, Notation
from ldaspark.tables.source import Role
from ldaspark.tables.types import DURATION, ticks_of, type_name

AnyTable = TypeVar("AnyTable", bound=Table)
log = logging.getLogger("ldaspark")

_PURPOSE = "levels and fills"


def bind(
    table: Table,
    said: Columns,
    *,
    is_slice: bool = False,
    is_stream: bool = False,
    earlier: Layout | None = None,
) -> tuple[Table, Roles, JudgedColumns]:
    """For a fit. If anything depends on the values, a pass reads them now.

    The table that it gives reads each column as its role needs.
    A slice is to be merged with others, and a stream's batch with those of the layout `earlier`.
    """
    own_columns = set(table.columns)
    table = table.flat()
    said = said.found_in(table.fields)
    choice = choose_columns(table.fields, said)
    if is_stream and (said.dates or said.finds_dates):
        raise InputError("A stream takes no dateCols.", "Compute the weekday or hour as a column.")
    if is_stream:
        choice = _for_stream(choice, earlier)

    levels = {*choice.categories, *choice.possible, *choice.dates, *said.segments}
    levels -= set(choice.numbers.columns)
    table, roles = _with_roles(table.typed(dict.fromkeys(levels, "level")), said, choice.numbers)
    roles = replace(roles, is_stream=is_stream)
    decider = ColumnJudge(
        fills_missing=said.fills_missing,
        is_slice=is_slice or is_stream,
        is_stream=is_stream,
        relative=said.relative,
        conventions=table.conventions,
        most_levels=said.most_levels,
        is_automatic=said.is_automatic,
    )
    decided = _decide(table, roles, choice, decider, needs_overview=said.is_automatic)

    if not decided.layout.inputs and decided.left_out:
        raise no_features_error(table.fields, decided.left_out)
    if not (choice.numbers.columns or choice.categories or choice.possible or decided.layout.dates):
        raise InputError("featuresCols is empty: there are no features.")
    warn_of_left_out(decided.left_out)
    has_levels = decided.layout.levels or said.segments
    layout = replace(
        decided.layout,
        types=_types_of(decided.layout, table.fields),
        nested=tuple(name for name in decided.layout.inputs if name not in own_columns),
        notations={**_decimal_commas(decided.layout, table), **decided.layout.notations},
        missing_words=tuple(decider.missing_words) if has_levels else (),
    )
    return table, replace(roles, layout=layout), decided


def bind_fitted(
    table: AnyTable, fitted: Layout, features: Sequence[str] | str | None = None
) -> tuple[AnyTable, Layout]:
    """For scoring. `features` are as for `Layout.on`."""
    table = table.flat()
    if fitted.fills and not fitted.packed:
        table = table.expecting(fitted.inputs)
    layout = fitted.on(table.fields, features, table.conventions)
    roles: dict[str, Role] = dict.fromkeys(layout.keyed, "level")
    roles.update(dict.fromkeys(layout.columns, "feature"))
    return table.typed(roles), layout


def bind_labelled(
    table: Table, fitted: Layout, features: Sequence[str] | str | None, said: Columns
) -> tuple[Table, Roles]:
    """For checking a model. Of `said`, only the label and the weights count."""
    table, layout = bind_fitted(table, fitted, features)
    segments = layout.segments.columns if layout.segments else ()
    said = Columns(label=said.label, weight=said.weight, segments=segments, relative=said.relative)
    return _with_roles(table, said.found_in(table.fields), layout)


def profile_of(table: Table, profiler: Profiler) -> Profile | None:
    """None if no row can be used, for which the next pass gives the reason."""
    log.info("Reading the rows: %s", _PURPOSE)
    layout = profiler.layout
    batches = table.read(layout, profiler.roles.extras).batches
    size = 2 * SKETCH_BYTES * (len(layout.levels) + 1) + 100 * (layout.numbers or 0)
    profiles = batches.map(profiler.profiles).map(partial(merge_all, add))
    return profiles.reduce(add, _PURPOSE, size=size)


def _for_stream(choice: ColumnChoice, earlier: Layout | None) -> ColumnChoice:
    """A batch's values decide nothing that a later one could contradict."""
    if earlier is not None:
        numbers = replace(earlier, levels={}, fills=None)
        may_get_unit = [name for name, each in earlier.notations.items() if not each.unit]
        return ColumnChoice(numbers, may_get_unit, choice.categories, named=set(numbers.columns))
    unnamed = [name for name in (*choice.texts, *choice.nested) if name not in choice.named]
    numbers = choice.numbers.reading(set(choice.numbers.columns) - set(unnamed))
    return ColumnChoice(
        numbers=numbers,
        texts=[name for name in choice.texts if name in choice.named],
        categories=choice.categories,
        named=set(numbers.columns),
        left_out={**choice.left_out, **dict.fromkeys(unnamed, TEXT)},
    )


def _with_roles(table: Table, said: Columns, layout: Layout) -> tuple[Table, Roles]:
    types: dict[str, Role] = {name: "number" for name in (said.weight, said.fold) if name}
    group = said.group or said.time
    if group and group not in layout.columns:
        types[group] = "text label"
    table = table.typed({**types, said.label: "label"})
    roles = Roles(
        layout=layout,
        label=said.label,
        weight=said.weight and number_column(table.fields, said.weight, "weight"),
        fold=said.fold and number_column(table.fields, said.fold, "fold"),
        group=group,
        is_in_time=bool(said.time),
        groups_copies=said.groups_copies,
        segments=said.segments,
        relative=said.relative,
    )
    return table, roles


def _decide(
    table: Table, roles: Roles, choice: ColumnChoice, decider: ColumnJudge, needs_overview: bool
) -> JudgedColumns:
    """Text that turns out to hold numbers takes a second pass, if its numbers matter too."""
    choice = replace(choice, numbers=replace(choice.numbers, in_ticks=False))
    profile = None
    while profile is None:
        numbers = choice.numbers.reading(set(choice.numbers.columns) - set(choice.texts))
        doubts = not set(numbers.columns).isdisjoint(choice.doubted)
        reads_numbers = decider.fills_missing or needs_overview or doubts
        dates = [*choice.dates, *choice.possible_dates]
        if not (reads_numbers or choice.texts or choice.categories or choice.possible or dates):
            return JudgedColumns(numbers, choice.left_out)
        read = numbers if reads_numbers else Layout((), in_ticks=False)
        profiler = Profiler(
            roles=Roles(read, roles.label, roles.weight, is_stream=roles.is_stream),
            categories=choice.categories,
            possible=choice.possible,
            texts=choice.texts,
            missing_words=table.conventions.missing_words or MISSING_WORDS,
            doubts_numbers=doubts,
            dates=[name for name in dates if name not in numbers.columns],
            most_levels=decider.most_levels,
        )
        profile = profile_of(table, profiler)
        if profile is None:  # no row can be used, for which the next pass gives the reason
            return JudgedColumns(numbers, {})
        choice = decider.without_texts(choice, profile)
        if choice.numbers.columns != numbers.columns and (reads_numbers or choice.doubted):
            profile = None
    return decider.decide(choice, profile)


def _types_of(layout: Layout, schema: pa.Schema) -> dict[str, str]:
    fields = {column.name: column for column in schema}
    types = {
        name: type_name(fields[name].type) for name in layout.levels if name not in layout.dates
    }
    return types | {name: DURATION for name in layout.columns if ticks_of(fields[name]) == DURATION}


def _decimal_commas(layout: Layout, table: Table) -> dict[str, Notation]:
    """Other readers leave such numbers as text."""
    decimals = table.conventions.decimals
    return {name: Notation(",", "") for name in layout.columns if decimals.get(name) == ","}
