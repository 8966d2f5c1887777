"""From input params to the rows that a fit reads: which columns, with which levels and fills."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ldaspark.engine.distinct import find_levels
from ldaspark.engine.profiling import profile_of
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData
from ldaspark.errors import InputError, warn
from ldaspark.features.blocks import Roles
from ldaspark.features.choice import (
    AUTO,
    ColumnChoice,
    ColumnRequest,
    choose_columns,
    describe_left_out,
    no_features_error,
)
from ldaspark.features.columns import level_columns, number_columns, packed_layout
from ldaspark.features.layout import Layout
from ldaspark.features.profile import Profiler
from ldaspark.features.settling import Settled, Settling
from ldaspark.ml.inputs import (
    check_one_kind_of_features,
    named_categories,
    roles_of,
    table_data,
    with_named_fields,
)
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import InputParams
from ldaspark.tables.names import find_column, has_column
from ldaspark.tables.types import DURATION, is_packed, ticks_of, type_name


@dataclass(frozen=True, eq=False)
class Training:
    table: Table
    data: TableData
    settled: Settled

    @classmethod
    def of(
        cls,
        params: InputParams,
        table: Table,
        *,
        fold: str | None = None,
        group: str | None = None,
        segments: Sequence[str] = (),
        is_slice: bool = False,
        is_automatic: bool = False,
    ) -> "Training":
        """Levels and fills, if there are any, are read now in one pass.

        `is_automatic` finds the categories also among columns that `categoricalCols` does not name.
        """
        named = with_named_fields(params, table, group, *segments)
        if params.getFeaturesCols() is None:
            named = named.with_nested(named.columns)  # since any may turn out to be a feature
        schema = named.fields
        _check_one_role_each(params, schema, fold)
        group = find_column(schema.names, group, "group") if group else None
        segments = level_columns(schema, segments, "segment")
        roles = replace(roles_of(params, schema, Layout(()), fold), group=group, segments=segments)
        if roles.label in (group, *segments):
            other = "group" if group else "segment"
            raise InputError(f"The column {roles.label!r} has two roles: label and {other}.")

        choice = _choose(params, schema, roles, is_automatic)
        settling = Settling(params.getFillMissing(), is_slice, roles.relative)
        settled = _settle(named, roles, choice, settling, is_automatic)
        if not settled.layout.inputs and settled.left_out:
            raise no_features_error(schema, settled.left_out)
        if not settled.layout.inputs:
            raise InputError("featuresCols is empty: there are no features.")
        if settled.left_out:
            warn(describe_left_out(settled.left_out))
        own_columns = set(table.columns)
        nested = tuple(name for name in settled.layout.inputs if name not in own_columns)
        layout = replace(_with_types(settled.layout, schema), nested=nested)
        roles = replace(roles, layout=layout)
        return cls(table, table_data(params, named, roles, is_training=True), settled)

    @property
    def origin(self) -> dict[str, Any]:
        """After a pass."""
        origin = origin_of(self.table, self.data)
        return origin | {"left_out": self.settled.left_out} if self.settled.left_out else origin


def _choose(
    params: InputParams, schema: pa.Schema, roles: Roles, is_automatic: bool
) -> ColumnChoice:
    check_one_kind_of_features(params)
    names = schema.names
    excluded = {find_column(names, name, "excluded") for name in params.getExcludeCols() or ()}
    categories = level_columns(schema, named_categories(params))
    categories = tuple(name for name in categories if name not in excluded)

    features = None
    vectors = _vector_column(params, schema)
    if params.getFeaturesCols() is not None:
        features = [
            name for name in _found(names, params.getFeaturesCols()) if name not in excluded
        ]
    elif vectors and (params.isSet("featuresCol") or vectors not in excluded):
        features = [vectors]
    elif categories and not (excluded or is_automatic):
        features = []  # a list of categories alone means just those
    says_auto = params.getCategoricalCols() == AUTO
    request = ColumnRequest(
        features, categories, {*roles.extras, *excluded}, says_auto, is_automatic
    )
    return choose_columns(schema, request)


def _vector_column(params: InputParams, schema: pa.Schema) -> str | None:
    """The one that `featuresCol` names, be it only by default."""
    wanted = params.getFeaturesCol()
    packed = [column.name for column in schema if is_packed(column.type)]
    if params.isSet("featuresCol") or has_column(packed, wanted):
        return packed_layout(schema, wanted).columns[0]
    return None


def _found(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    exact = set(names)  # a search for each of thousands of columns would be slow
    return [name if name in exact else find_column(names, name, "feature") for name in wanted]


def _settle(
    table: Table, roles: Roles, choice: ColumnChoice, settling: Settling, needs_overview: bool
) -> Settled:
    if choice.is_vector:
        numbers = packed_layout(table.fields, choice.numbers[0])
    else:
        numbers = Layout(number_columns(table.fields, choice.numbers, "feature"))
    numbers = replace(numbers, in_ticks=False)

    needs_profile = settling.fills_missing or choice.possible or choice.doubts_numbers
    if (needs_profile or needs_overview) and (choice.numbers or choice.named or choice.possible):
        profiler = Profiler(
            numbers, choice.named, choice.possible, roles.label, roles.weight, choice.doubts_numbers
        )
        profile = profile_of(table, profiler)
        if profile:
            return settling.settle(numbers, choice, profile)
    levels = find_levels(table, [*choice.named, *choice.possible])
    return Settled(replace(numbers, levels=levels), choice.left_out)


def _with_types(layout: Layout, schema: pa.Schema) -> Layout:
    fields = {column.name: column for column in schema}
    types = {name: type_name(fields[name].type) for name in layout.levels}
    types |= {name: DURATION for name in layout.columns if ticks_of(fields[name]) == DURATION}
    return replace(layout, types=types)


def _check_one_role_each(params: InputParams, schema: pa.Schema, fold: str | None) -> None:
    names_by_role: dict[str, Sequence[str | None]] = {
        "feature": params.getFeaturesCols() or [],
        "categorical": named_categories(params),
        "label": [params.getLabelCol()],
        "weight": [params.getWeightCol()],
        "fold": [fold],
    }
    exact = set(schema.names)
    roles: dict[str, str] = {}
    for role, names in names_by_role.items():
        for given in filter(None, names):
            name = given if given in exact else find_column(schema.names, given, role)
            if roles.setdefault(name, role) != role:
                raise InputError(f"The column {name!r} has two roles: {roles[name]} and {role}.")
