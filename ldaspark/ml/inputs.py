"""From input params to checked columns of a table."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, TypeAlias, TypeGuard, cast

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame

from ldaspark import __version__
from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.engine.in_process import InProcess
from ldaspark.engine.rows import Rows, find_levels
from ldaspark.engine.spark.frames import Frame
from ldaspark.engine.table import Scan, Table
from ldaspark.errors import InputError, listing, require, require_one_of
from ldaspark.features.blocks import Roles
from ldaspark.features.columns import label_column, level_columns, number_columns, packed_layout
from ldaspark.features.layout import Layout
from ldaspark.ml.params import InputParams
from ldaspark.tables.memory import ArrowStream, as_arrow, memory_source
from ldaspark.tables.names import find_column, has_column
from ldaspark.tables.types import metadata_of, type_name

_MOST_INPUTS_RECORDED = 100


# A Spark DataFrame, `scan_parquet(...)`, or a table of pandas, Polars, pyarrow or DuckDB.
Dataset: TypeAlias = DataFrame | Table | ArrowStream


def as_table(dataset: Dataset) -> Table:
    if isinstance(dataset, Table):
        return dataset
    if is_frame(dataset):
        return Frame(dataset)
    if is_pandas_on_spark(dataset):
        return Frame(cast(Any, dataset).to_spark())
    if not hasattr(dataset, "__arrow_c_stream__"):
        raise InputError(
            "Expected a Spark DataFrame, scan_parquet(...), or a table of pandas, Polars or "
            f"pyarrow, not a {type(dataset).__name__}."
        )
    return Scan(memory_source(as_arrow(dataset)), InProcess())


def is_frame(dataset: object) -> TypeGuard[DataFrame]:
    """Spark 3.5's Connect DataFrame is no subclass of the classic one."""
    return not isinstance(dataset, Table) and hasattr(type(dataset), "sparkSession")


def is_pandas_on_spark(dataset: object) -> bool:
    return hasattr(type(dataset), "to_spark")


def exposed(params: InputParams, table: Table) -> Table:
    """With the fields in structs that the params name."""
    lists = [*(params._value("featuresCols") or ()), *(params._value("categoricalCols") or ())]
    single = (params._value(name) for name in ("featuresCol", "labelCol", "weightCol"))
    return table.exposing([*lists, *filter(None, single)])


def indexed_classes(table: Table, label: str, classes: Sequence[Label]) -> int | None:
    """The number of classes in the label's metadata, if the rows lack some of them."""
    fields = (field for field in table.fields if field.name.lower() == label.lower())
    described: dict[str, Any] = next(
        (metadata_of(field).get("ml_attr", {}) for field in fields), {}
    )
    count = described.get("num_vals") or len(described.get("vals", ()))
    are_indices = all(label_kind(c) == "numeric" and c % 1 == 0 and 0 <= c < count for c in classes)
    return count if are_indices and len(classes) < count else None


def training_rows(params: InputParams, table: Table, fold: str | None = None) -> Rows:
    """The rows to fit on. Levels of categories, if there are any, are read now."""
    table = exposed(params, table)
    _check_one_role_each(params, table.fields, fold)
    layout = _number_layout(params, table.fields)
    categories = level_columns(table.fields, params._value("categoricalCols") or [])
    roles = _roles(params, table.fields, layout, fold)
    if not layout.columns and not categories:
        raise InputError("featuresCols is empty: there are no features.")
    kinds = dict(zip(table.fields.names, table.fields.types, strict=True))
    types = {name: "boolean" for name in layout.columns if kinds[name] == pa.bool_()}
    types |= {name: type_name(kinds[name]) for name in categories}
    layout = replace(layout, levels=find_levels(table, categories), types=types)
    return _rows(params, table, replace(roles, layout=layout), is_training=True)


def scoring_layout(params: InputParams, table: Table, fitted: Layout) -> Layout:
    """Where a fitted model's features lie in this table."""
    layout = _number_layout(params, table.fields)
    if layout.numbers not in (None, fitted.numbers):
        raise InputError(
            f"The model takes {fitted.numbers:,} numeric features, but {listing(layout.columns)} "
            f"gives {layout.numbers:,}."
        )
    categories = level_columns(table.fields, list(fitted.levels))
    levels = dict(zip(categories, fitted.levels.values(), strict=True))
    return replace(layout.taking(fitted), levels=levels)


def labelled_rows(params: InputParams, table: Table, fitted: Layout) -> Rows:
    """The rows to check a fitted model on."""
    table = exposed(params, table)
    layout = scoring_layout(params, table, fitted)
    # Rows that are held out often lack the weights that the training rows had.
    if (weight := params._value("weightCol")) and not has_column(table.columns, weight):
        params = params.copy().setParams(weightCol=None)
    return _rows(params, table, _roles(params, table.fields, layout), is_training=False)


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
        "inputs": tuple(table.inputs[:_MOST_INPUTS_RECORDED]),
        "reader": rows.reader,
        **(
            {"table_version": table.version}
            if isinstance(table, Scan) and table.version is not None
            else {}
        ),
        "rows": rows.tally.used,
        "skipped_rows": rows.tally.skipped,
        "invalid": invalid,
        **made_now(),
    }


def made_now() -> dict[str, Any]:
    versions = {"ldaspark": __version__, "pyspark": pyspark.__version__}
    return {"created": datetime.now(UTC).isoformat(timespec="seconds"), "versions": versions}


def _check_one_role_each(params: InputParams, schema: pa.Schema, fold: str | None) -> None:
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


def _number_layout(params: InputParams, schema: pa.Schema) -> Layout:
    columns = params._value("featuresCols")
    has_vectors = params.isSet("featuresCol") or has_column(
        schema.names, params._value("featuresCol")
    )
    if columns is None and params._value("categoricalCols") and not has_vectors:
        return Layout(())
    if columns is None:
        return packed_layout(schema, params._value("featuresCol"))
    if params.isSet("featuresCol"):
        raise InputError("featuresCol and featuresCols are both set. Set one of them to None.")
    return Layout(number_columns(schema, columns, "feature"))


def _roles(
    params: InputParams, schema: pa.Schema, layout: Layout, fold: str | None = None
) -> Roles:
    label = label_column(schema, params._value("labelCol"))
    weight, fold = (
        number_columns(schema, [name], role)[0] if name else None
        for name, role in ((params._value("weightCol"), "weight"), (fold, "fold"))
    )
    return Roles(layout, label, weight, fold, are_relative(params))


def _rows(params: InputParams, table: Table, roles: Roles, is_training: bool) -> Rows:
    depth = params._value("aggregationDepth")
    require(1 <= depth <= 5, "aggregationDepth", depth, "from 1 to 5")
    return Rows(table, roles, invalid_policy(params) != "error", depth, is_training)
