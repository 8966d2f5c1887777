"""From input params to checked columns of a table."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import pyspark
from pyspark.sql.types import StructType

from ldaspark import __version__
from ldaspark.engine.rows import Rows, find_levels
from ldaspark.engine.tables import Table, check_table, input_paths
from ldaspark.errors import InputError, listing, require, require_one_of
from ldaspark.ml.params import InputParams
from ldaspark.tables.blocks import Roles
from ldaspark.tables.columns import (
    find_column,
    has_column,
    number_columns,
    packed_layout,
    value_columns,
)
from ldaspark.tables.layout import Layout

_MOST_INPUTS_RECORDED = 100


def training_rows(params: InputParams, table: Table, fold: str | None = None) -> Rows:
    """The rows to fit on. Levels of categories, if there are any, are read now."""
    check_table(table)
    _check_one_role_each(params, table.schema, fold)
    layout = _number_layout(params, table.schema)
    categories = value_columns(table.schema, params._value("categoricalCols") or [], "categorical")
    roles = _roles(params, table.schema, layout, fold)
    if not layout.columns and not categories:
        raise InputError("featuresCols is empty: there are no features.")
    layout = replace(layout, levels=find_levels(table, categories))
    return _rows(params, table, replace(roles, layout=layout))


def scoring_layout(params: InputParams, table: Table, fitted: Layout) -> Layout:
    """Where a fitted model's features lie in this table."""
    check_table(table)
    layout = _number_layout(params, table.schema)
    if layout.numbers not in (None, fitted.numbers):
        raise InputError(
            f"The model takes {fitted.numbers:,} numeric features, but {listing(layout.columns)} "
            f"gives {layout.numbers:,}."
        )
    categories = value_columns(table.schema, list(fitted.levels), "categorical")
    levels = dict(zip(categories, fitted.levels.values(), strict=True))
    length = fitted.numbers if layout.packed else None
    return replace(layout, length=length, levels=levels, chosen=fitted.chosen)


def labelled_rows(params: InputParams, table: Table, fitted: Layout) -> Rows:
    """The rows to check a fitted model on."""
    layout = scoring_layout(params, table, fitted)
    # Rows that are held out often lack the weights that the training rows had.
    if (weight := params._value("weightCol")) and not has_column(table.schema.names, weight):
        params = params.copy().setParams(weightCol=None)
    return _rows(params, table, _roles(params, table.schema, layout))


def are_relative(params: InputParams) -> bool | None:
    """What `weightKind` says of the weights; None if their values decide."""
    kind = params._value("weightKind")
    require_one_of("weightKind", kind, "auto", "frequency", "relative")
    return None if kind == "auto" else kind == "relative"


def invalid_policy(params: InputParams) -> str:
    policy: str = params._value("handleInvalid")
    require_one_of("handleInvalid", policy, "error", "skip", "keep")
    return policy


def origin_of(table: Table, rows: Rows) -> dict[str, Any]:
    """What a result records about where it came from."""
    invalid: dict[str, int] = {}
    for (column, _), count in rows.tally.faults.items():
        invalid[column] = invalid.get(column, 0) + count
    return {
        "inputs": tuple(input_paths(table)[:_MOST_INPUTS_RECORDED]),
        "rows": rows.tally.used,
        "skipped_rows": rows.tally.skipped,
        "invalid": invalid,
        **made_now(),
    }


def made_now() -> dict[str, Any]:
    versions = {"ldaspark": __version__, "pyspark": pyspark.__version__}
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def _check_one_role_each(params: InputParams, schema: StructType, fold: str | None) -> None:
    wanted = {
        "feature": params._value("featuresCols") or [],
        "categorical": params._value("categoricalCols") or [],
        "label": [params._value("labelCol")],
        "weight": [params._value("weightCol")],
        "fold": [fold],
    }
    known, roles = set(schema.names), dict[str, str]()
    for role, names in wanted.items():
        for given in filter(None, names):
            name = given if given in known else find_column(schema.names, given, role)
            if roles.setdefault(name, role) != role:
                raise InputError(f"The column {name!r} has two roles: {roles[name]} and {role}.")


def _number_layout(params: InputParams, schema: StructType) -> Layout:
    columns = params._value("featuresCols")
    if columns is None:
        return packed_layout(schema, params._value("featuresCol"))
    if params.isSet("featuresCol"):
        raise InputError("featuresCol and featuresCols are both set. Set one of them to None.")
    return Layout(number_columns(schema, columns, "feature"))


def _roles(
    params: InputParams, schema: StructType, layout: Layout, fold: str | None = None
) -> Roles:
    (label,) = value_columns(schema, [params._value("labelCol")], "label")
    weight, fold = (
        number_columns(schema, [name], role)[0] if name else None
        for name, role in ((params._value("weightCol"), "weight"), (fold, "fold"))
    )
    return Roles(layout, label, weight, fold, are_relative(params))


def _rows(params: InputParams, table: Table, roles: Roles) -> Rows:
    depth = params._value("aggregationDepth")
    require(1 <= depth <= 5, "aggregationDepth", depth, "from 1 to 5")
    return Rows(table, roles, invalid_policy(params) != "error", depth)
