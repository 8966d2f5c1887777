"""Which column is the label and which are features, from flags or from a fitted model."""

import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ldaspark.cli.checks import check_columns, check_skipped
from ldaspark.cli.job import Job
from ldaspark.core.labels import label_kind
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError, as_flag, listing
from ldaspark.features.choice import default_features
from ldaspark.features.columns import packed_layout
from ldaspark.ml.model import DiscriminantModel
from ldaspark.tables.names import find_column
from ldaspark.tables.source import Role
from ldaspark.tables.text.dialect import repeat_name
from ldaspark.tables.types import is_packed, is_text

log = logging.getLogger("ldaspark")

_MOST_REPEATS = 9  # of one name in a header, that --exclude takes along


@dataclass(frozen=True)
class JobTable:
    table: Table
    params: dict[str, Any]  # the input params that name its columns
    format: str

    def check_skipped(self, origin: Mapping[str, Any], args: Namespace) -> None:
        from_text = self.format in ("csv", "json")
        check_skipped(origin, args.max_invalid, self.params["labelCol"], from_text)


def training_table(job: Job, fold: str | None = None, group: str | None = None) -> JobTable:
    args = job.args
    opened = job.open_input([*(args.features or ()), *args.categorical])
    schema = opened.table.fields
    names = opened.table.columns
    label = _find_label(args, names, "label")
    weight = args.weight and find_column(names, args.weight, "weight")
    fold = fold and find_column(names, fold, "fold")
    group = group and find_column(names, group, "group")
    categories = _find_all(names, args.categorical, "categorical")
    taken = {label, weight, fold, *categories, *_excluded(names, args.exclude)}
    free = [name for name in names if name not in taken and name != group]

    if args.features is None:
        features = _default_features(schema, free)
    else:
        # The label stays, so that naming it as a feature is refused.
        named = _find_all(names, args.features, "feature")
        features = [name for name in named if name == label or name not in taken]
    if not features and not categories:
        raise _no_features_error(schema, free)

    roles: dict[str, Role] = {name: "number" for name in (*features, weight, fold) if name}
    roles.update(dict.fromkeys(categories, "level"))
    if group:
        roles.setdefault(group, "level")
    roles[label] = "text label" if args.text_label else "label"
    table = _typed(opened.table, roles)

    params: dict[str, Any]
    if len(features) == 1 and is_packed(schema.field(features[0]).type):
        params = {"featuresCol": features[0]}
        width = packed_layout(schema, features[0]).length or 1
    else:
        params = {"featuresCols": features}
        width = len(features)
    unnamed = features if args.features is None else []
    check_columns(table, label, unnamed, width, args.many_classes)
    params.update(
        categoricalCols=categories or None, labelCol=label, weightCol=weight, handleInvalid="skip"
    )
    return JobTable(table, params, opened.format)


def table_for_model(
    job: Job, model: DiscriminantModel[Any], needs_label: bool, weight: str | None = None
) -> JobTable:
    """The input with a fitted model's columns, found by name."""
    layout = model.state().layout
    slots = replace(layout, levels={}, chosen=None).names if layout.packed else []
    opened = job.open_input(layout.inputs, model.getLabelCol(), slots)
    names = opened.table.columns
    weight = weight and find_column(names, weight, "weight")
    params: dict[str, Any] = {"weightCol": weight}
    numbers = layout.columns
    if layout.packed and numbers[0] not in names and set(slots) <= set(names):
        numbers = tuple(slots)  # fitted on assembled vectors, and given the columns they came from
        params.update(featuresCol=None, featuresCols=slots)

    roles: dict[str, Role] = {find_column(names, name, "feature"): "number" for name in numbers}
    roles.update({find_column(names, name, "categorical"): "level" for name in layout.levels})
    if weight:
        roles[weight] = "number"
    try:
        params["labelCol"] = _find_label(job.args, names, model.getLabelCol())
    except InputError:
        if needs_label:
            raise
    else:
        as_text = job.args.text_label or label_kind(model.classes[0]) == "text"
        roles.setdefault(params["labelCol"], "text label" if as_text else "label")
    return JobTable(_typed(opened.table, roles), params, opened.format)


def _typed(table: Table, roles: Mapping[str, Role]) -> Table:
    if not isinstance(table, ScanTable):
        return table
    return replace(table, source=table.source.typed(roles))


def _find_label(args: Namespace, names: Sequence[str], default: str) -> str:
    wanted = args.label or default
    if wanted not in names and (wanted == "last" or wanted.isdecimal()):
        position = len(names) if wanted == "last" else int(wanted)
        if not 1 <= position <= len(names):
            raise InputError(f"--label is {wanted}, but positions go from 1 to {len(names)}.")
        return names[position - 1]
    try:
        return find_column(names, wanted, "label")
    except InputError as error:
        raise InputError(f"{error} Give --label a name, a position from 1, or last.") from None


def _find_all(names: Sequence[str], wanted: Sequence[str], role: str) -> list[str]:
    name_with_commas = ",".join(wanted)
    if name_with_commas in names:
        return [name_with_commas]
    return [find_column(names, name, role) for name in wanted]


def _excluded(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    excluded = _find_all(names, wanted, "excluded")
    times = range(2, _MOST_REPEATS + 1)
    return excluded + [repeat_name(name, time) for name in excluded for time in times]


def _default_features(schema: pa.Schema, free: Sequence[str]) -> list[str]:
    features = default_features(schema, free)
    used = set(features)
    left_out = [name for name in free if name not in used]
    if left_out:
        log.warning("Columns left out of the features: %s", listing(left_out, 20))
    return features


def _no_features_error(schema: pa.Schema, free: Sequence[str]) -> InputError:
    texts = [name for name in free if is_text(schema.field(name).type)]
    hint = f" To one-hot encode text, pass --categorical {as_flag(texts[:100])}." if texts else ""
    return InputError(
        f"No numeric column is left to be a feature among {listing(schema.names, 12)}.{hint}"
    )
