"""The jobs' guards against a wrong label, an id among the features, and losing rows quietly."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.limits import MAX_FEATURES, check_size
from ldaspark.core.moments.moments import Moments
from ldaspark.engine.binding import profile_of
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, as_flag, counted, listing, warn
from ldaspark.features.binding.choice import ColumnChoice
from ldaspark.features.binding.giveaways import IdSigns, is_named_as_id
from ldaspark.features.binding.left_out import MOST_NAMED
from ldaspark.features.binding.profile import Profiler
from ldaspark.features.decoding.parts import Roles
from ldaspark.features.layout import MISSING_LEVEL, RARE_LEVEL, Layout
from ldaspark.features.values import can_be_label, label_codes, level_codes, level_texts
from ldaspark.origin import Origin
from ldaspark.tables.conversion import floats
from ldaspark.tables.numerals import is_numeral
from ldaspark.tables.types import is_nominal, is_number, is_text

_SAMPLE_ROWS = 10_000  # a moment's reading, and enough to tell classes from ids
_FEW_CLASSES = 20  # so many are always believed
_MANY_CLASSES = 1000  # so many in a sample may mean too many in the whole, which is then counted
_MOST_SUSPECTS = 20  # columns that are sampled for ids
_TOTAL_NAME = re.compile(r"(?i)\b(totals?|sum|summe|gesamt|mean|average)\b")


def check_columns(table: Table, label: str, choice: ColumnChoice, many_classes: bool) -> None:
    """Judge the label, and the numbers that no flag named, mostly from a sample."""
    numbers = choice.numbers
    unnamed = [name for name in numbers.columns if name not in choice.named]
    suspects = _possible_ids(table.fields, unnamed)
    sample, complete = table.sample([label, *suspects], _SAMPLE_ROWS)
    width = numbers.numbers or 1
    _check_label(table, label, sample.column(0).combine_chunks(), complete, width, many_classes)

    ids = [
        name
        for name in suspects
        if _is_kept_id(name, floats(sample[name].combine_chunks()), name in choice.doubted)
    ]
    if ids:
        warn(
            f"{listing(ids)} is a feature, but looks like a row number or an id. If the rows are "
            f"sorted by class, it gives the label away. Leave it out with --exclude {as_flag(ids)}."
        )
    declared = {column.name for column in table.fields if is_nominal(column)}
    nominal = [name for name in unnamed if name in declared]
    if nominal:
        warn(
            f"{listing(nominal)} is declared to be a category, but is used as a number. "
            "Pass --categorical auto, or name it in --categorical."
        )


def check_words(table: Table, words: Mapping[str, str], is_fit: bool) -> None:
    """Refuse to skip rows for a word among numbers. `words` has one for each such column."""
    if not words:
        return
    examples = []
    only_file = table.only_file
    where = "The input" if only_file is None else only_file
    for name, word in islice(words.items(), MOST_NAMED):
        place = table.line_of(word)
        examples.append(f"{name!r} has {word!r}" + (f" in line {place[1]}" if place else ""))
        if place:
            where = place[0] if len(words) > 1 else f"Line {place[1]} of {place[0]}"
    fault = f"{len(words)} columns hold numbers, but also words: {'; '.join(examples)}"
    if len(words) == 1:
        fault = f"column {name!r} holds numbers, but also {word!r}"
    if not is_fit:
        raise InputError(f"{where}: {fault}.", "Mend that, or declare it with --missing.")
    raise InputError(
        f"{where}: {fault}.",
        f"Mend that, or pass --exclude {as_flag(words)} or --categorical {as_flag(words)}. If a "
        "word means no value, pass --fill-missing, or declare it with --missing.",
    )


def codes_for_words(table: Table, known: Mapping[str, Sequence[str]]) -> dict[str, InputError]:
    """A fault for each column that has only numbers, where a model knows only words."""
    fields = {column.name: column for column in table.fields}
    words = {}
    for name, levels in known.items():
        own = [level for level in levels if level not in (RARE_LEVEL, MISSING_LEVEL)]
        if own and not any(map(is_numeral, own)) and can_be_label(fields[name].type):
            words[name] = own
    if not words:
        return {}
    sample, _ = table.sample(list(words), _SAMPLE_ROWS)
    faults = {}
    for name in words:
        values = level_texts(sample[name].combine_chunks().unique()).drop_null().to_pylist()
        codes, _ = level_codes(pa.array(values, pa.string()), pa.array(words[name], pa.string()))
        if all(map(is_numeral, values)) and (codes < 0).any():
            faults[name] = InputError(
                f"The column {name!r} has the codes {listing(sorted(values), 4)}, but the model "
                f"was fitted on labels such as {listing(words[name], 4)}.",
                "Export the table with its value labels, or fit on a table of codes.",
            )
    return faults


def check_lone_classes(moments: Moments) -> None:
    """A class of one row beside large ones is a typing error or a line of totals."""
    rows = moments.table_rows
    lone = np.flatnonzero((rows == 1) & (moments.effective_rows <= 1 + 1e-9))
    others = np.flatnonzero(rows > 1)
    if not (len(lone) and len(others) and np.median(rows[others]) >= 5):
        return
    column_sums = rows[others] @ moments.means[others]
    message = f"The class {listing(moments.classes[code] for code in lone)} has only one row."
    for code in lone[:100]:
        label = moments.classes[code]
        is_sum = np.isclose(moments.means[code], column_sums, rtol=0.01)[column_sums != 0]
        if 2 * is_sum.sum() > len(is_sum) or _TOTAL_NAME.search(str(label)):
            warn(f"{message} The row of {label!r} looks like totals: remove it.")
            return
    warn(f"{message} Is it mistyped?")


def check_skipped(origin: Origin, most: float, label: str, from_text: bool) -> None:
    """Report the rows that were left out. Refuse if over the share `most` of the labelled go."""
    unlabelled = origin["unlabelled_rows"]
    skipped = origin["skipped_rows"] - unlabelled
    labelled = origin["rows"] + skipped + sum(origin.get("outliers", {}).values())
    if unlabelled:
        hint = " A label such as NA counts as missing; if it is a class, pass --not-missing NA."
        warn(
            f"Skipped {unlabelled:,} of {counted(labelled + unlabelled, 'row')}, which have no "
            f"label in {label!r}.{hint if from_text else ''}"
        )
    if not skipped:
        return

    how_many = f"{skipped:,} of {counted(labelled, 'row')} ({skipped / labelled:.1%})"
    by_column = Counter({name: count for name, count in origin["invalid"].items() if name != label})
    unseen = origin.get("unseen_levels", {})
    causes = ", ".join(
        f"{name!r} {count:,}"
        + (f" (the new level {unseen[name][:60]!r})" if name in unseen else "")
        for name, count in by_column.most_common(MOST_NAMED)
    )
    if len(by_column) > MOST_NAMED:
        causes += ", ..."
    remedy = "A fit with --fill-missing takes rows with missing cells or new levels"
    if skipped > most * labelled:
        raise InputError(
            f"{how_many} have missing or invalid values, more than --max-invalid {most:.4g} "
            "allows.",
            f"By column: {causes}. {remedy}. Or raise the limit, or leave a column out with "
            "--exclude.",
        )
    warn(f"Skipped {how_many} with missing or invalid values. By column: {causes}. {remedy}.")


def _check_label(
    table: Table, label: str, sample: pa.Array, complete: bool, width: int, many_classes: bool
) -> None:
    classes, codes = label_codes(sample, label)
    distinct = len(classes)
    rows = int((codes >= 0).sum())
    has_fractions = any(isinstance(value, float) and value % 1 for value in classes)
    most_classes_a_row = 0.5 if is_text(sample.type) else 0.25

    # In a part of a large table many classes look the same as an id, so the whole is counted.
    is_suspicious = distinct > min(max(most_classes_a_row * rows, _FEW_CLASSES), _MANY_CLASSES)
    is_refused_anyway = has_fractions and not many_classes
    if is_suspicious and not complete and not is_refused_anyway:
        whole = profile_of(table, Profiler(Roles(Layout((), in_ticks=False), label)))
        assert whole is not None
        distinct = len(whole.class_weights)
        rows = whole.numbers.rows

    is_no_class = has_fractions or distinct > most_classes_a_row * rows
    if distinct > _FEW_CLASSES and is_no_class and not many_classes:
        looks = "a continuous value" if has_fractions else "an id or a continuous value"
        raise InputError(
            f"The label {label!r} has {distinct:,} different values in {rows:,} rows, so it looks "
            f"like {looks}.",
            "Choose another --label, or pass --many-classes.",
        )
    is_wide = width > MAX_FEATURES  # then few of the features may occur
    check_size("diagonal", distinct, 1 if is_wide else width)


def _possible_ids(schema: pa.Schema, features: Sequence[str]) -> list[str]:
    """The likeliest first: by their names, at either end of the table, and any integers."""
    dtypes = dict(zip(schema.names, schema.types, strict=True))
    named_so = [name for name in features if is_named_as_id(name)]
    integers = [name for name in features if pa.types.is_integer(dtypes[name])]
    likeliest = dict.fromkeys([*named_so, *features[:2], *features[-1:], *integers])
    return [name for name in likeliest if is_number(dtypes[name])][:_MOST_SUSPECTS]


def _is_kept_id(name: str, values: Array, drops_ids: bool) -> bool:
    """Whole numbers that only rise or only fall are suspect too, but a fit never drops those."""
    if not len(values):
        return False
    signs = IdSigns.of(values[:, None])
    if signs.is_id(0, name):
        return not drops_ids
    steps = np.diff(values)
    return signs.hardly_repeat(0) and bool((steps > 0).all() or (steps < 0).all())
