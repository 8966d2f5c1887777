"""Which column is the label and which are features, from flags or from a fitted model."""

import logging
from argparse import Namespace
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ldaspark.cli.checks import check_columns, check_skipped, codes_for_words
from ldaspark.cli.job import Job, is_position
from ldaspark.core.labels import label_kind
from ldaspark.engine.table import ScanTable, Table
from ldaspark.errors import InputError, warn
from ldaspark.features.choice import (
    AUTO,
    ColumnChoice,
    ColumnRequest,
    choose_columns,
    describe_left_out,
    no_features_error,
)
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.tables.names import find_column
from ldaspark.tables.source import Role
from ldaspark.tables.text.dialect import repeat_name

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


def training_table(
    job: Job, fold: str | None = None, group: str | None = None, segments: Sequence[str] = ()
) -> JobTable:
    args = job.args
    categorical = [name for name in args.categorical if name != AUTO]
    opened = job.open_input([*(args.features or ()), *categorical, *segments])
    names = opened.table.columns
    label = _find_label(args, names, "label")
    weight = _find_weight(args.weight, opened.table)
    fold = fold and find_column(names, fold, "fold")
    group = group and find_column(names, group, "group")
    segments = _find_all(names, segments, "segment")
    excluded = [name for name in _excluded(names, args.exclude) if name in names]
    excluded += job.empty_columns
    says_auto = args.categorical == [AUTO] and AUTO not in names
    categories = [] if says_auto else _find_all(names, args.categorical, "categorical")

    features = None
    if args.features is not None:
        # The label stays, so that naming it as a feature is refused.
        taken = {weight, fold, *categories, *excluded} - {label}
        features = [
            name for name in _find_all(names, args.features, "feature") if name not in taken
        ]
    request = ColumnRequest(
        features=features,
        categories=categories,
        taken={label, weight, fold, group, *segments, *excluded},
        says_auto=says_auto,
        is_automatic=getattr(args, "method", None) == AUTO,
    )
    choice = choose_columns(opened.table.fields, request)
    if not (choice.numbers or categories or choice.possible):
        raise no_features_error(opened.table.fields, choice.left_out)

    roles: dict[str, Role] = {name: "number" for name in (*choice.numbers, weight, fold) if name}
    roles.update(dict.fromkeys([*categories, *choice.possible], "level"))
    for name in filter(None, (group, *segments)):
        roles.setdefault(name, "level")
    roles[label] = "text label" if args.text_label else "label"
    table = _typed(opened.table, roles)

    params: dict[str, Any] = {"labelCol": label, "weightCol": weight, "handleInvalid": "skip"}
    params["categoricalCols"] = AUTO if says_auto else categories or None
    if says_auto or request.is_automatic:
        params["excludeCols"] = [name for name in excluded if name not in roles]
    is_open = choice.doubts_numbers or (features is None and choice.possible)
    if not is_open:  # otherwise the library chooses again, once it has seen the values
        params.update(_naming_features(choice, features))
        if choice.left_out:
            log.warning(describe_left_out(choice.left_out))
    _warn_of_mixed_columns(opened.table, {*choice.left_out, *choice.possible})
    check_columns(
        table, label, choice, choice.numbers if features is None else [], args.many_classes
    )
    return JobTable(table, params, opened.format)


def table_for_model(
    job: Job, model: ScoringModel[Any], needs_label: bool, weight: str | None = None
) -> JobTable:
    """The input with a fitted model's columns, found by name."""
    layout = model.state().layout
    slots = replace(layout, levels={}, chosen=None).names if layout.packed else []
    opened = job.open_input(layout.inputs, model.getLabelCol(), slots, needs_label)
    names = opened.table.columns
    weight = _find_weight(weight, opened.table)
    params: dict[str, Any] = {"weightCol": weight}
    numbers = layout.columns
    if layout.packed and numbers[0] not in names and set(slots) <= set(names):
        numbers = tuple(slots)  # fitted on assembled vectors, and given the columns they came from
        params.update(featuresCol=None, featuresCols=slots)

    roles: dict[str, Role] = {find_column(names, name, "feature"): "number" for name in numbers}
    roles.update({find_column(names, name, "categorical"): "level" for name in layout.levels})
    for name in layout.segments.columns if layout.segments else ():
        roles.setdefault(find_column(names, name, "segment"), "level")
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
    table = _typed(opened.table, roles)
    known = {find_column(names, name, "categorical"): own for name, own in layout.levels.items()}
    if needs_label and label_kind(model.classes[0]) == "text":
        known[params["labelCol"]] = tuple(model.classes)
    for name, message in codes_for_words(table, known).items():
        if name == params.get("labelCol"):
            raise InputError(message)
        warn(message)
    return JobTable(table, params, opened.format)


def _naming_features(choice: ColumnChoice, features: Sequence[str] | None) -> dict[str, Any]:
    if choice.is_vector:
        return {"featuresCol": choice.numbers[0]}
    return {"featuresCols": choice.numbers if features is None else features}


def _warn_of_mixed_columns(table: Table, unnamed: Collection[str]) -> None:
    mixed = table.source.mixed_columns if isinstance(table, ScanTable) else {}
    examples = [f"{name!r} has {word!r:.60}" for name, word in mixed.items() if name in unnamed]
    if examples:
        warn(
            f"Columns of numbers and words count as text: {'; '.join(examples[:20])}. "
            "If such a word means no value, declare it with --missing."
        )


def _typed(table: Table, roles: Mapping[str, Role]) -> Table:
    if not isinstance(table, ScanTable):
        return table
    return replace(table, source=table.source.typed(roles))


def _find_label(args: Namespace, names: Sequence[str], default: str) -> str:
    wanted = args.label or default
    if wanted not in names and is_position(wanted):
        position = len(names) if wanted == "last" else int(wanted)
        if not 1 <= position <= len(names):
            raise InputError(f"--label is {wanted}, but positions go from 1 to {len(names)}.")
        return names[position - 1]
    try:
        return find_column(names, wanted, "label")
    except InputError as error:
        raise InputError(f"{error} Give --label a name, a position from 1, or last.") from None


def _find_weight(given: str | None, table: Table) -> str | None:
    """By default the file's own weights, if its format has such a thing."""
    if given:
        return find_column(table.columns, given, "weight")
    return table.source.weight_column if isinstance(table, ScanTable) else None


def _find_all(names: Sequence[str], wanted: Sequence[str], role: str) -> list[str]:
    name_with_commas = ",".join(wanted)
    if name_with_commas in names:
        return [name_with_commas]
    return [find_column(names, name, role) for name in wanted]


def _excluded(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    excluded = _find_all(names, wanted, "excluded")
    times = range(2, _MOST_REPEATS + 1)
    return excluded + [repeat_name(name, time) for name in excluded for time in times]
