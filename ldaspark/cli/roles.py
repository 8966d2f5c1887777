"""Which column is the label and which are features, from flags or from a fitted model."""

import logging
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from ldaspark.cli.checks import check_label, check_skipped
from ldaspark.cli.inputs import Input
from ldaspark.cli.job import Job
from ldaspark.core.labels import label_kind
from ldaspark.engine.tables import Table, addressable, column
from ldaspark.errors import InputError, listing
from ldaspark.tables import json_records as json_lines
from ldaspark.tables.columns import find_column, is_number, is_packed, is_text
from ldaspark.tables.text.cells import Kind, label_kind_of
from ldaspark.tables.text.options import TextOptions
from ldaspark.tables.text.source import DelimitedSource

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
    schema, names = source.table.schema, source.table.columns
    label = _find_label(args, names, "label")
    weight, fold = (
        n and find_column(names, n, role) for n, role in ((args.weight, "weight"), (fold, "fold"))
    )
    categories = _find_all(names, args.categorical, "categorical")
    taken = {label, weight, fold, *categories, *_find_all(names, args.exclude, "excluded")}

    if args.features is not None:
        features = _find_all(names, args.features, "feature")
        features = [name for name in features if name == label or name not in taken]
    else:
        features = _default_features(source, args, [name for name in names if name not in taken])
        if others := [name for name in names if name not in {*taken, *features}]:
            log.warning("Columns left out of the features: %s", listing(others, 20))
    if not features and not categories:
        raise InputError(f"No numeric column is left to be a feature among {listing(names, 12)}.")
    packed = len(features) == 1 and is_packed(schema[features[0]].dataType)

    roles: dict[str, Kind] = dict.fromkeys([*features, *filter(None, (weight, fold))], "number")
    table = _with_roles(source, args, {**roles, **dict.fromkeys(categories, "name")}, label)
    if not args.many_classes:
        check_label(table, label)
    params = {
        "featuresCol" if packed else "featuresCols": features[0] if packed else features,
        "categoricalCols": categories or None,
        "labelCol": label,
        "weightCol": weight,
        "handleInvalid": "skip",
    }
    return Prepared(table, params, source)


def for_model(job: Job, model: Any, labelled: bool, weight: str | None = None) -> Prepared:
    """The input with a fitted model's columns, found by name."""
    args, layout = job.args, model._fitted.layout
    slots = replace(layout, levels={}, chosen=None).names if layout.packed else ()
    source = job.open_input(layout.inputs, model.getLabelCol(), slots)
    names = source.table.columns
    params: dict[str, Any] = {"weightCol": weight and find_column(names, weight, "weight")}
    numbers = layout.columns
    if layout.packed and numbers[0] not in names and set(slots) <= set(names):
        numbers = tuple(slots)  # fitted on assembled vectors, and given the columns they came from
        params |= {"featuresCol": None, "featuresCols": list(numbers)}

    roles: dict[str, Kind] = {find_column(names, name, "feature"): "number" for name in numbers}
    roles |= {find_column(names, name, "categorical"): "name" for name in layout.levels}
    roles |= {params["weightCol"]: "number"} if weight else {}
    label = None
    with suppress(*(() if labelled else (InputError,))):  # rows to score need no label
        label = params["labelCol"] = _find_label(args, names, model.getLabelCol())
    as_text = label_kind(model.classes[0]) == "text"
    return Prepared(_with_roles(source, args, roles, label, as_text), params, source)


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


def _default_features(source: Input, args: Namespace, free: Sequence[str]) -> list[str]:
    kinds = {field.name: field.dataType for field in source.table.schema}
    numeric = {name for name in free if is_number(kinds[name]) and not _is_index(name)}
    if source.format == "json" and isinstance(source.table, DataFrame):
        numeric |= set(json_lines.numbers_in_text(source.table, _missing(args)))
    packed = [name for name in free if is_packed(kinds[name])]
    if "features" in packed or (len(packed) == 1 and not numeric):
        return ["features" if "features" in packed else packed[0]]
    if packed:
        raise InputError(
            f"The features could be the vectors in {listing(packed)} or other columns. "
            "Choose with --features or --exclude."
        )
    return [name for name in free if name in numeric]


def _is_index(name: str) -> bool:
    """The row numbers that pandas writes to Parquet, or has read from a CSV."""
    return re.fullmatch(r"__index_level_\d+__|Unnamed: 0(\.\d+)?", name) is not None


def _with_roles(
    source: Input,
    args: Namespace,
    roles: Mapping[str, Kind],
    label: str | None,
    text_label: bool = False,
) -> Table:
    """Text and JSON have no types of their own: read each column as what it is used for."""
    table = source.table
    if isinstance(table, DelimitedSource):
        kinds = table.detected.kinds
        typed = {
            n: "boolean" if (k, kinds[n]) == ("number", "boolean") else k for n, k in roles.items()
        }
        if label is not None:
            as_text = text_label or args.text_label
            typed[label] = "name" if as_text else label_kind_of(table.detected.sample[label])
        return replace(table, roles=typed)
    if source.format != "json" or not isinstance(table, DataFrame):
        return table
    # Scoring passes names through as they are written, and needs no label.
    tidied = {**roles, **({label: "name"} if label and args.command != "transform" else {})}
    frame, names = addressable(table)
    convert = {"number": json_lines.as_number, "name": json_lines.as_name}
    columns = (
        convert[tidied[field.name]](names[field.name], _missing(args))
        if field.name in tidied and is_text(field.dataType)
        else column(names[field.name])
        for field in table.schema
    )
    return frame.select(*(c.alias(name) for c, name in zip(columns, table.columns, strict=True)))


def _missing(args: Namespace) -> list[str]:
    return TextOptions(
        also_missing=tuple(args.missing), not_missing=tuple(args.not_missing)
    ).missing
