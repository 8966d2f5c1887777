"""From input params to checked columns of a table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import pyarrow as pa

from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData
from ldaspark.errors import InputError, listing, require, require_one_of
from ldaspark.features.blocks import Roles
from ldaspark.features.columns import (
    check_units,
    label_column,
    level_columns,
    number_columns,
    packed_layout,
)
from ldaspark.features.layout import Layout
from ldaspark.ml.params import InputParams
from ldaspark.tables.names import has_column
from ldaspark.tables.types import metadata_of

AnyTable = TypeVar("AnyTable", bound=Table)

_MOST_DEPTH = 5  # enough for a million partitions, and each level is a shuffle


def evaluation_data(params: InputParams, table: Table, fitted: Layout) -> TableData:
    """The rows to check a fitted model on."""
    table = with_named_fields(params, table)
    layout = scoring_layout(params, table, fitted)
    # Rows that are held out often lack the weights that the training rows had.
    weight = params.getWeightCol()
    if weight and not has_column(table.columns, weight):
        params = params.copy().setWeightCol(None)
    roles = roles_of(params, table.fields, layout)
    if layout.segments:
        roles = replace(roles, segments=layout.segments.columns)
    return table_data(params, table, roles, is_training=False)


def scoring_layout(params: InputParams, table: Table, fitted: Layout) -> Layout:
    """Where a fitted model's features lie in this table."""
    layout = _number_layout(params, table.fields)
    check_units(table.fields, fitted)
    if layout.numbers not in (None, fitted.numbers):
        raise InputError(
            f"The model takes {fitted.numbers:,} numeric features, but {listing(layout.columns)} "
            f"gives {layout.numbers:,}."
        )
    categories = level_columns(table.fields, list(fitted.levels))
    levels = dict(zip(categories, fitted.levels.values(), strict=True))
    segments = fitted.segments
    if segments:
        segments = replace(
            segments, columns=level_columns(table.fields, segments.columns, "segment")
        )
    return replace(layout.matched_to(fitted), levels=levels, segments=segments)


def export_layout(params: InputParams, fitted: Layout, columns: Sequence[str] | None) -> Layout:
    """For these numeric columns or, with None, for the vectors in `featuresCol`."""
    if columns is not None:
        if len(columns) != fitted.numbers:
            raise InputError(
                f"The model takes {fitted.numbers} numeric features, not {listing(columns)}."
            )
        return Layout(tuple(columns)).matched_to(fitted)
    if not fitted.numbers:
        return fitted
    return replace(
        fitted,
        columns=(params.getFeaturesCol(),),
        packed=True,
        length=fitted.numbers,
        slots=fitted.number_names,
    )


def with_named_fields(params: InputParams, table: AnyTable, *others: str | None) -> AnyTable:
    """The table, with the fields in structs that the params name as columns too."""
    names = [
        *(params.getFeaturesCols() or ()),
        *named_categories(params),
        params.getFeaturesCol(),
        params.getLabelCol(),
        params.getWeightCol(),
        *(params.getOrDefault("segmentCols") if params.hasParam("segmentCols") else ()),
        *others,
    ]
    return table.with_nested([name for name in names if name])


def indexed_classes(table: Table, label: str, classes: Sequence[Label]) -> int | None:
    """The number of classes in the label's metadata, if the rows lack some of them."""
    columns = [column for column in table.fields if column.name.lower() == label.lower()]
    attribute = metadata_of(columns[0]).get("ml_attr", {}) if columns else {}
    count: int = attribute.get("num_vals") or len(attribute.get("vals", ()))

    def is_index(value: Label) -> bool:
        return label_kind(value) == "numeric" and value % 1 == 0 and 0 <= value < count

    return count if len(classes) < count and all(map(is_index, classes)) else None


def are_weights_relative(params: InputParams) -> bool | None:
    """What `weightKind` says of the weights; None if their values decide."""
    kind = params.getWeightKind()
    require_one_of("weightKind", kind, "auto", "frequency", "relative")
    return None if kind == "auto" else kind == "relative"


def checked_handle_invalid(params: InputParams) -> str:
    require_one_of("handleInvalid", params.getHandleInvalid(), "error", "skip", "keep")
    return params.getHandleInvalid()


def named_categories(params: InputParams) -> list[str]:
    categories = params.getCategoricalCols()
    return categories if isinstance(categories, list) else []


def check_one_kind_of_features(params: InputParams) -> None:
    if params.getFeaturesCols() is not None and params.isSet("featuresCol"):
        raise InputError("featuresCol and featuresCols are both set. Set one of them to None.")


def _number_layout(params: InputParams, schema: pa.Schema) -> Layout:
    check_one_kind_of_features(params)
    columns = params.getFeaturesCols()
    if columns is not None:
        return Layout(number_columns(schema, columns, "feature"))
    has_vectors = params.isSet("featuresCol") or has_column(schema.names, params.getFeaturesCol())
    if params.getCategoricalCols() and not has_vectors:
        return Layout(())
    return packed_layout(schema, params.getFeaturesCol())


def roles_of(
    params: InputParams, schema: pa.Schema, layout: Layout, fold: str | None = None
) -> Roles:
    def numeric_column(name: str | None, role: str) -> str | None:
        return number_columns(schema, [name], role)[0] if name else None

    return Roles(
        layout=layout,
        label=label_column(schema, params.getLabelCol()),
        weight=numeric_column(params.getWeightCol(), "weight"),
        fold=numeric_column(fold, "fold"),
        relative=are_weights_relative(params),
    )


def table_data(params: InputParams, table: Table, roles: Roles, is_training: bool) -> TableData:
    depth = params.getAggregationDepth()
    require(1 <= depth <= _MOST_DEPTH, "aggregationDepth", depth, f"from 1 to {_MOST_DEPTH}")
    skip_invalid = checked_handle_invalid(params) != "error"
    return TableData(table, roles, skip_invalid, depth, is_training)
