"""Which columns give the features, as far as their names and types can tell."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from ldaspark.errors import InputError, listing
from ldaspark.features.binding.left_out import BESIDE_VECTORS, DATES, IDS, OTHER_TYPE, TEXT
from ldaspark.features.columns import Columns, feature_columns
from ldaspark.features.dates import is_moment
from ldaspark.features.layout import Layout
from ldaspark.tables.names import find_column, has_column
from ldaspark.tables.types import (
    PERIOD,
    is_nominal,
    is_number,
    is_packed,
    is_struct,
    is_text,
    path_of,
    ticks_of,
)

_USUAL_VECTORS = "features"


@dataclass(frozen=True)
class ColumnChoice:
    numbers: Layout  # in the order of the features, and with the `texts` for now
    texts: Sequence[str] = ()  # which are numbers if their values spell numbers
    categories: Sequence[str] = ()  # named as such, so they keep all their levels
    possible: Sequence[str] = ()  # categories, unless they are numbers, ids, free text or dates
    named: Collection[str] = ()  # as features, so they are never left out
    doubted: Collection[str] = ()  # as numbers: they may be ids, or the label under other names
    left_out: Mapping[str, str] = field(default_factory=dict)  # each with its reason
    nested: Collection[str] = ()  # the fields of structs among the doubted
    dates: Sequence[str] = ()  # named as such
    possible_dates: Sequence[str] = ()  # dates, if their values are


def choose_columns(schema: pa.Schema, said: Columns) -> ColumnChoice:
    """Without named features, take the one vector column, or else all that may be numbers.

    `said` has the table's own names.
    """
    excluded = with_their_fields(schema, said.excluded)
    categories = [name for name in said.categories if name not in excluded]
    free = free_columns(schema, said)
    features = _named_features(schema, said, excluded)
    tries_all = said.finds_categories or (said.is_automatic and not features)

    if features is None:
        chosen = _default_columns(free)
        if tries_all:
            chosen = [each for each in chosen if not is_nominal(each)]
    else:
        chosen = [schema.field(name) for name in features]
    numbers = _layout_of(schema, chosen)
    texts = [each.name for each in chosen if is_text(each.type)]
    named = set(features or ())

    possible = []
    if tries_all or said.is_automatic:
        unnamed = [each for each in free if tries_all and each.name not in named]
        is_possible = {each.name for each in unnamed if is_text(each.type) or is_nominal(each)}
        is_possible.update(texts)
        possible = [name for name in schema.names if name in is_possible]
    declared = {name for name in texts if is_nominal(schema.field(name))}.intersection(possible)
    numbers = numbers.reading(set(numbers.columns) - declared)
    texts = [name for name in texts if name not in declared]

    left_out = {}
    doubted: Collection[str] = ()
    nested = []
    if features is None:
        used = {*numbers.columns, *possible}
        left_out = {each.name: _reason(each) for each in free if each.name not in used}
        nested = [each.name for each in chosen if each.metadata and len(path_of(each)) > 1]
        doubted = set(numbers.columns if tries_all and not numbers.packed else texts + nested)
    candidates = set(numbers.columns)
    unused = [name for name in possible if name not in candidates]
    texts += [name for name in unused if not is_nominal(schema.field(name))]
    choice = ColumnChoice(
        numbers, texts, categories, possible, named, doubted, left_out, set(nested)
    )
    dates = [name for name in said.dates if name not in excluded]
    if not said.finds_dates or (said.is_automatic and features):
        return replace(choice, dates=dates)
    unnamed = [
        each for each in free_columns(schema, replace(said, time=None)) if each.name not in named
    ]
    suitable = [each.name for each in unnamed if is_moment(each.type) or _may_spell_numbers(each)]
    return replace(choice, possible_dates=suitable)


def free_columns(schema: pa.Schema, said: Columns) -> list[pa.Field]:
    """Those that are not excluded, and have no role but perhaps that of a feature."""
    roles = [said.label, said.weight, said.fold, said.group, said.time]
    roles += [*said.segments, *said.categories, *said.dates]
    taken = with_their_fields(schema, [*said.excluded, *filter(None, roles)])
    return [each for each in schema if each.name not in taken and not _has_fields(each)]


def with_their_fields(schema: pa.Schema, names: Collection[str]) -> set[str]:
    """To name a struct is to name all that is in it."""
    return {*names, *(each for name in names for each in _fields_in(schema, name))}


def _named_features(
    schema: pa.Schema, said: Columns, excluded: Collection[str]
) -> list[str] | None:
    if said.features is not None:
        names = [each for name in said.features for each in _fields_in(schema, name)]
        return [name for name in names if name not in excluded]
    if said.vectors:
        return [said.vectors]
    packed = [column.name for column in schema if is_packed(column.type)]
    if has_column(packed, _USUAL_VECTORS):
        vectors = find_column(packed, _USUAL_VECTORS, "features")
        if vectors not in excluded:
            return [vectors]
    is_alone = bool(said.categories) and not (excluded or said.is_automatic)
    return [] if is_alone else None  # a list of categories alone means just those


def _fields_in(schema: pa.Schema, name: str) -> list[str]:
    """The column itself, unless it is a struct."""
    column = schema.field(schema.get_all_field_indices(name)[0])
    if not _has_fields(column):
        return [name]
    return [each for part in column.type for each in _fields_in(schema, f"{name}.{part.name}")]


def _has_fields(column: pa.Field) -> bool:
    return is_struct(column.type) and column.type.num_fields > 0


def _default_columns(free: Sequence[pa.Field]) -> list[pa.Field]:
    plain = [each for each in free if not (_is_index(each.name) or _is_date(each))]
    outside_structs = [each for each in plain if not each.metadata or len(path_of(each)) == 1]
    packed = [each for each in outside_structs if is_packed(each.type)]
    if not packed:
        return [each for each in plain if is_number(each.type) or _may_spell_numbers(each)]
    if len(packed) == 1 and not any(is_number(each.type) for each in outside_structs):
        return packed
    raise InputError(
        f"The features could be the vectors in {listing(each.name for each in packed)} or other "
        "columns.",
        "Choose with featuresCol or featuresCols (--features), or with excludeCols (--exclude).",
    )


def _layout_of(schema: pa.Schema, chosen: Sequence[pa.Field]) -> Layout:
    if len(chosen) == 1 and is_packed(chosen[0].type):
        return Layout.of_vectors(chosen[0])
    return Layout(feature_columns(schema, [each.name for each in chosen]))


def _may_spell_numbers(column: pa.Field) -> bool:
    return is_text(column.type) and not is_nominal(column)


def _reason(column: pa.Field) -> str:
    if _is_index(column.name):
        return IDS
    if _is_date(column):
        return DATES
    if is_text(column.type):
        return TEXT
    return BESIDE_VECTORS if is_number(column.type) else OTHER_TYPE


def _is_date(column: pa.Field) -> bool:
    return is_moment(column.type) or ticks_of(column) == PERIOD


def _is_index(name: str) -> bool:
    """The row numbers that pandas writes to Parquet, or has read from a CSV."""
    return re.fullmatch(r"__index_level_\d+__|Unnamed: 0(\.\d+)?", name) is not None
