"""Which column is the label and which are features, from flags or from a fitted model."""

import logging
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ldaspark.cli.checks import check_columns, check_skipped
from ldaspark.cli.inputs import Input
from ldaspark.cli.job import Job
from ldaspark.core.labels import label_kind
from ldaspark.engine.table import Scan, Table
from ldaspark.errors import InputError, as_flag, listing
from ldaspark.features.choice import default_features
from ldaspark.features.columns import packed_layout
from ldaspark.ml.access import fitted_of
from ldaspark.ml.model import DiscriminantModel
from ldaspark.tables.names import find_column
from ldaspark.tables.source import Role
from ldaspark.tables.text.dialect import repeated
from ldaspark.tables.types import is_packed, is_text

log = logging.getLogger("ldaspark")


@dataclass(frozen=True)
class Prepared:
    table: Table
    params: dict[str, Any]  # the input params that name its columns
    source: Input

    def check_skipped(self, origin: Mapping[str, Any], args: Namespace) -> None:
        from_text = self.source.format in ("csv", "json")
        check_skipped(origin, args.max_invalid, self.params["labelCol"], from_text)


def for_training(job: Job, fold: str | None = None) -> Prepared:
    args = job.args
    source = job.open_input([*(args.features or ()), *args.categorical])
    schema, names = source.table.fields, source.table.columns
    label = _find_label(args, names, "label")
    weight, fold = (
        n and find_column(names, n, role) for n, role in ((args.weight, "weight"), (fold, "fold"))
    )
    categories = _find_all(names, args.categorical, "categorical")
    excluded = _find_all(names, args.exclude, "excluded")
    excluded += [repeated(name, time) for name in excluded for time in range(2, 10)]
    taken = {label, weight, fold, *categories, *excluded}

    if args.features is not None:
        features = _find_all(names, args.features, "feature")
        features = [name for name in features if name == label or name not in taken]
    else:
        features = default_features(schema, [name for name in names if name not in taken])
        if others := [name for name in names if name not in {*taken, *features}]:
            log.warning("Columns left out of the features: %s", listing(others, 20))
    if not features and not categories:
        texts = [name for name in names if name not in taken and is_text(schema.field(name).type)]
        hint = f" To one-hot encode text, pass --categorical {as_flag(texts[:100])}." * bool(texts)
        raise InputError(
            f"No numeric column is left to be a feature among {listing(names, 12)}.{hint}"
        )
    packed = len(features) == 1 and is_packed(schema.field(features[0]).type)

    roles: dict[str, Role] = dict.fromkeys([*features, *filter(None, (weight, fold))], "number")
    roles |= dict.fromkeys(categories, "level")
    table = _typed(source.table, roles | {label: "text label" if args.text_label else "label"})
    width = (packed_layout(schema, features[0]).length or 1) if packed else len(features)
    check_columns(table, label, features if args.features is None else [], width, args.many_classes)
    params = {
        "featuresCol" if packed else "featuresCols": features[0] if packed else features,
        "categoricalCols": categories or None,
        "labelCol": label,
        "weightCol": weight,
        "handleInvalid": "skip",
    }
    return Prepared(table, params, source)


def for_model(
    job: Job, model: DiscriminantModel[Any], labelled: bool, weight: str | None = None
) -> Prepared:
    """The input with a fitted model's columns, found by name."""
    args, layout = job.args, fitted_of(model).layout
    slots = replace(layout, levels={}, chosen=None).names if layout.packed else ()
    source = job.open_input(layout.inputs, model.getLabelCol(), slots)
    names = source.table.columns
    params: dict[str, Any] = {"weightCol": weight and find_column(names, weight, "weight")}
    numbers = layout.columns
    if layout.packed and numbers[0] not in names and set(slots) <= set(names):
        numbers = tuple(slots)  # fitted on assembled vectors, and given the columns they came from
        params |= {"featuresCol": None, "featuresCols": list(numbers)}

    roles: dict[str, Role] = {find_column(names, name, "feature"): "number" for name in numbers}
    roles |= {find_column(names, name, "categorical"): "level" for name in layout.levels}
    roles |= {params["weightCol"]: "number"} if weight else {}
    with suppress(*(() if labelled else (InputError,))):  # rows to score need no label
        params["labelCol"] = _find_label(args, names, model.getLabelCol())
        as_text = args.text_label or label_kind(model.classes[0]) == "text"
        roles.setdefault(params["labelCol"], "text label" if as_text else "label")
    return Prepared(_typed(source.table, roles), params, source)


def _typed(table: Table, roles: Mapping[str, Role]) -> Table:
    return replace(table, source=table.source.typed(roles)) if isinstance(table, Scan) else table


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
    if (whole := ",".join(wanted)) in names:  # one name with a comma in it
        return [whole]
    return [find_column(names, name, role) for name in wanted]
