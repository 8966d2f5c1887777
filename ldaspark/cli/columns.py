"""Which column is the label and which are features, from flags or from a fitted model."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ldaspark.cli.job import Job, is_position
from ldaspark.core.labels import label_kind
from ldaspark.engine.checks import check_columns, check_skipped, check_words, codes_for_words
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, warn
from ldaspark.features.binding.choice import choose_columns, free_columns
from ldaspark.features.binding.left_out import BESIDE_VECTORS, warn_of_left_out
from ldaspark.features.columns import AUTO
from ldaspark.ml.access import bound_scorer, model_state
from ldaspark.ml.inputs import columns_of
from ldaspark.ml.params import InputParams
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.origin import Origin
from ldaspark.tables.csv.dialect import repeat_name
from ldaspark.tables.names import find_column, find_columns
from ldaspark.tables.types import is_number

_MOST_REPEATS = 9  # of one name in a header, that --exclude takes along


@dataclass(frozen=True)
class JobTable:
    table: Table
    params: dict[str, Any]  # the input params that name its columns

    def check_skipped(self, origin: Origin, args: Namespace) -> None:
        check_words(self.table, origin.get("words", {}), is_fit="categoricalCols" in self.params)
        from_text = bool(self.table.conventions.missing_words)
        check_skipped(origin, args.max_invalid, self.params["labelCol"], from_text)


def training_table(
    job: Job, fold: str | None = None, group: str | None = None, segments: Sequence[str] = ()
) -> JobTable:
    """The input, with the flags that name its columns as params."""
    args = job.args
    categorical = [name for name in (*args.categorical, *args.date_cols) if name != AUTO]
    table = job.open_input([*(args.features or ()), *categorical, *segments])
    names = table.flat().columns
    label = _find_label(args, table, "label")
    table = table.typed({label: "text label" if args.text_label else "label"})
    weight = _find_weight(args.weight, table)
    categorical_cols = _names_or_auto(names, args.categorical, "categorical")
    date_cols = _names_or_auto(names, args.date_cols, "date")
    categories = [name for each in (categorical_cols, date_cols) if each != AUTO for name in each]
    excluded = [*_excluded(names, args.exclude), *job.empty_columns]
    params = {
        "labelCol": label,
        "weightCol": weight,
        "handleInvalid": "skip",
        "categoricalCols": categorical_cols or None,
        # Unlike the param, the flag's categories come beside the numbers, as with an exclusion.
        "excludeCols": excluded or ([label] if categories else None),
    }
    if date_cols:
        params["dateCols"] = date_cols
    if args.features is not None:
        # The label stays, so that naming it as a feature is refused.
        taken = {weight, fold and find_column(names, fold, "fold"), *categories} - {label}
        named = find_all(names, args.features, "feature")
        params["featuresCols"] = [name for name in named if name not in taken]

    said = columns_of(InputParams(**params))
    is_automatic = getattr(args, "method", None) == AUTO
    said = replace(said, fold=fold, group=group, segments=segments, is_automatic=is_automatic)
    flat = table.flat()
    said = said.found_in(flat.fields)
    choice = choose_columns(flat.fields, said)
    check_columns(flat, label, choice, args.many_classes)
    if choice.numbers.packed and choice.named and args.features is None:
        # To the library, a column of vectors with MLlib's usual name needs no word.
        unused = [each.name for each in free_columns(flat.fields, said) if is_number(each.type)]
        warn_of_left_out(dict.fromkeys(unused, BESIDE_VECTORS))
    return JobTable(table, params)


def table_for_model(
    job: Job, model: ScoringModel[Any], needs_label: bool, weight: str | None = None
) -> JobTable:
    """The input, with the flags that name its label and weight as params."""
    layout = model_state(model).layout
    slots = replace(layout, levels={}, chosen=None).names if layout.packed else []
    table = job.open_input(layout.inputs, model.getLabelCol(), slots, needs_label)
    params: dict[str, Any] = {"weightCol": _find_weight(weight, table)}
    has_text_classes = label_kind(model.classes[0]) == "text"
    try:
        label = _find_label(job.args, table, model.getLabelCol())
    except InputError:
        if needs_label:
            raise
        label = None
    if label is not None:
        params["labelCol"] = label
    if label is not None and label not in layout.inputs:
        as_text = job.args.text_label or has_text_classes
        table = table.typed({label: "text label" if as_text else "label"})

    bound, scorer = bound_scorer(model, table)
    known = {
        name: levels
        for name, levels in scorer.layout.levels.items()
        if name in scorer.layout.inputs
    }
    if needs_label and has_text_classes and label:
        known[label] = tuple(model.classes)
    for name, fault in codes_for_words(bound, known).items():
        if name == label:
            raise fault
        warn(str(fault))
    return JobTable(table, params)


def find_all(names: Sequence[str], wanted: Sequence[str], role: str) -> list[str]:
    """For a flag's list, which may also be one name with commas."""
    name_with_commas = ",".join(wanted)
    return [name_with_commas] if name_with_commas in names else find_columns(names, wanted, role)


def _names_or_auto(names: Sequence[str], wanted: Sequence[str], role: str) -> list[str] | str:
    return AUTO if wanted == [AUTO] and AUTO not in names else find_all(names, wanted, role)


def _find_label(args: Namespace, table: Table, default: str) -> str:
    wanted = args.label or default
    names = table.columns
    if wanted not in names and is_position(wanted):
        position = len(names) if wanted == "last" else int(wanted)
        if not 1 <= position <= len(names):
            raise InputError(f"--label is {wanted}, but positions go from 1 to {len(names)}.")
        return names[position - 1]
    try:
        return find_column(table.flat().columns, wanted, "label")
    except InputError as error:
        raise InputError(
            error.cause, f"{error.remedy} Give --label a name, a position from 1, or last."
        ) from None


def _find_weight(given: str | None, table: Table) -> str | None:
    """By default the file's own weights, if its format has such a thing."""
    if given:
        return find_column(table.flat().columns, given, "weight")
    return table.weight_column


def _excluded(names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    excluded = find_all(names, wanted, "excluded")
    times = range(2, _MOST_REPEATS + 1)
    repeats = {repeat_name(name, time) for name in excluded for time in times}
    return excluded + [name for name in names if name in repeats]
