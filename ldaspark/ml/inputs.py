"""From input params to the rows that a fit reads, or that a model is checked on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.shared_options import Grouping
from ldaspark.engine.binding import bind, bind_labelled
from ldaspark.engine.table import Table
from ldaspark.engine.table_data import TableData
from ldaspark.errors import InputError
from ldaspark.features.binding.deciding import JudgedColumns
from ldaspark.features.columns import AUTO, Columns
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.layout import Layout
from ldaspark.ml.options import InputOptions
from ldaspark.ml.origin import origin_of
from ldaspark.ml.params import InputParams
from ldaspark.origin import Origin
from ldaspark.store.states import ModelState
from ldaspark.tables.names import has_column
from ldaspark.tables.types import metadata_of


@dataclass(frozen=True, eq=False)
class Training:
    """A table that is bound for a fit, with its rows."""

    table: Table
    roles: Roles
    decided: JudgedColumns
    data: TableData

    @classmethod
    def of(
        cls,
        params: InputParams,
        table: Table,
        *,
        is_slice: bool = False,
        is_stream: bool = False,
        earlier: Layout | None = None,
        **more: Any,
    ) -> "Training":
        """`more` are fields of `Columns` that no input param gives. The rest are as for `bind`."""
        said = replace(columns_of(params), **more)
        table, roles, decided = bind(
            table, said, is_slice=is_slice, is_stream=is_stream, earlier=earlier
        )
        return cls(table, roles, decided, _table_data(params, table, roles, is_training=True))

    @property
    def origin(self) -> Origin:
        """After a pass."""
        return {**origin_of(self.table, self.data), "left_out": dict(self.decided.left_out)}


def options_of(params: InputParams) -> InputOptions:
    """Their checked values."""
    return InputOptions.from_params(params._all_params())


def columns_of(params: InputParams) -> Columns:
    options = options_of(params)
    has_vectors = params.isSet("featuresCol")
    if options.features_cols is not None and has_vectors:
        raise InputError("featuresCol and featuresCols are both set.", "Set one of them to None.")
    categories = options.categorical_cols
    return Columns(
        label=options.label_col,
        features=options.features_cols,
        vectors=options.features_col if has_vectors else None,
        categories=categories if isinstance(categories, list) else (),
        dates=options.date_cols if isinstance(options.date_cols, list) else (),
        finds_dates=options.date_cols == AUTO,
        excluded=options.exclude_cols or (),
        weight=options.weight_col or None,
        finds_categories=categories == AUTO,
        fills_missing=options.fill_missing,
        relative=None if options.weight_kind == "auto" else options.weight_kind == "relative",
    )


def roles_of(options: object) -> dict[str, Any]:
    """The fields of `Columns` that a method, or the tuner, decides."""
    roles: dict[str, Any] = (
        {"most_levels": options.most_levels} if isinstance(options, Method) else {}
    )
    if isinstance(options, Grouping):
        roles.update(group=options.group_col, time=options.time_col)
        roles.update(groups_copies=options.group_copies)
    return roles


def features_of(params: InputParams, fitted: Layout) -> Sequence[str] | str:
    """The columns that a model's params name for its numbers, or their one vector."""
    said = columns_of(params)
    if said.features is not None:
        return said.features
    return params.getFeaturesCol() if fitted.numbers or said.vectors else ()


def evaluation_data(params: InputParams, table: Table, model: ModelState) -> TableData:
    """The rows to check a fitted model on."""
    table, roles = evaluation_roles(params, table, model)
    return _table_data(params, table, roles, is_training=False)


def evaluation_roles(params: InputParams, table: Table, model: ModelState) -> tuple[Table, Roles]:
    said = columns_of(params)
    # Rows that are held out often lack the weights that the training rows had.
    if said.weight and not has_column(table.flat().columns, said.weight):
        said = replace(said, weight=None)
    table, roles = bind_labelled(table, model.layout, features_of(params, model.layout), said)
    return table, replace(roles, classes=model.fit.rule.classes)


def indexed_classes(table: Table, label: str, classes: Sequence[Label]) -> int | None:
    """The number of classes in the label's metadata, if the rows lack some of them."""
    columns = [column for column in table.fields if column.name.lower() == label.lower()]
    attribute = metadata_of(columns[0]).get("ml_attr", {}) if columns else {}
    count: int = attribute.get("num_vals") or len(attribute.get("vals", ()))

    def is_index(value: Label) -> bool:
        return label_kind(value) == "numeric" and value % 1 == 0 and 0 <= value < count

    return count if len(classes) < count and all(map(is_index, classes)) else None


def _table_data(params: InputParams, table: Table, roles: Roles, is_training: bool) -> TableData:
    options = options_of(params)
    skip_invalid = options.handle_invalid != "error"
    return TableData(table, roles, skip_invalid, options.aggregation_depth, is_training)
