"""The jobs' guards against a wrong label, an id among the features, and losing rows quietly."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.limits import MAX_CLASSES, MAX_FEATURES, check_size
from ldaspark.core.moments import Moments
from ldaspark.engine.rows import distinct_values
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, as_flag, counted, listing, warn
from ldaspark.features.columns import label_column
from ldaspark.features.values import floats, label_codes
from ldaspark.tables.types import is_number, is_text

_SAMPLE_ROWS = 10_000
_FEW_CLASSES, _MANY_CLASSES = 20, 1000
_LEAST_IDS, _MOST_SUSPECTS = 20, 20
_ID_NAME = re.compile(
    r"(?i:^(id|index|idx|no|nr|row|obs|case)\W*$|[\W_](id|no|nr)$|^id[\W_])|[a-z]I[dD]$"
)
_TOTAL_NAME = re.compile(r"(?i)\b(totals?|sum|summe|gesamt|mean|average)\b")


def check_columns(
    table: Table, label: str, guessed: Sequence[str], width: int, many_classes: bool
) -> None:
    """Judge the label, and the features that no flag named, mostly from a bounded sample."""
    kinds = dict(zip(table.fields.names, table.fields.types, strict=True))
    named = [name for name in guessed if _ID_NAME.search(name)]
    integers = [name for name in guessed if pa.types.is_integer(kinds[name])]
    likely = dict.fromkeys([*named, *guessed[:2], *guessed[-1:], *integers])
    suspects = [name for name in likely if is_number(kinds[name])][:_MOST_SUSPECTS]
    sample, complete = table.sample([label_column(table.fields, label), *suspects], _SAMPLE_ROWS)
    _check_label(table, label, sample.column(0).combine_chunks(), complete, width, many_classes)
    if ids := [
        n for n in suspects if _numbers_rows(floats(sample[n].combine_chunks()), n in named)
    ]:
        warn(
            f"{listing(ids)} is a feature, but looks like a row number or an id. If the rows are "
            f"sorted by class, it gives the label away. Leave it out with --exclude {as_flag(ids)}."
        )


def check_lone_classes(moments: Moments) -> None:
    """A class of one row beside large ones is a typing error or a line of totals."""
    rows = moments.counts if moments.rows is None else moments.rows
    lone = np.flatnonzero((rows == 1) & (moments.effective_rows <= 1 + 1e-9))
    others = np.flatnonzero(rows > 1)
    if not (len(lone) and len(others) and np.median(rows[others]) >= 5):
        return
    sums = rows[others] @ moments.means[others]
    message = f"The class {listing(moments.classes[code] for code in lone)} has only one row."
    for code in lone[:100]:
        adds_up = np.isclose(moments.means[code], sums, rtol=0.01)[sums != 0]
        if 2 * adds_up.sum() > len(adds_up) or _TOTAL_NAME.search(str(moments.classes[code])):
            warn(f"{message} The row of {moments.classes[code]!r} looks like totals: remove it.")
            return
    warn(f"{message} Is it mistyped?")


def _check_label(
    table: Table, label: str, sample: pa.Array, complete: bool, width: int, many_classes: bool
) -> None:
    classes, codes = label_codes(sample, label)
    distinct, rows = len(classes), int((codes >= 0).sum())
    fractions = any(isinstance(value, float) and value % 1 for value in classes)
    share = 0.5 if is_text(sample.type) else 0.25
    # In a part of a large table many classes look the same as an id, so the whole is counted.
    if (
        not complete
        and distinct > min(max(share * rows, _FEW_CLASSES), _MANY_CLASSES)
        and (many_classes or not fractions)
    ):
        (values,), rows = distinct_values(table, [label], MAX_CLASSES, "number of classes")
        distinct = len(values)
    if not many_classes and distinct > _FEW_CLASSES and (distinct > share * rows or fractions):
        looks = "a continuous value" if fractions else "an id or a continuous value"
        raise InputError(
            f"The label {label!r} has {distinct:,} different values in {rows:,} rows, "
            f"so it looks like {looks}. Choose another --label, or pass --many-classes."
        )
    check_size("diagonal", distinct, width if width <= MAX_FEATURES else 1)  # or few may occur


def _numbers_rows(values: Array, is_named_so: bool) -> bool:
    """Whole numbers that never repeat and, unless the name says id, lie in order or close."""
    if (
        len(values) < _LEAST_IDS
        or (values != np.floor(values)).any()
        or len(np.unique(values)) < len(values)
    ):
        return False
    steps = np.diff(values)
    return bool(
        is_named_so or (steps > 0).all() or (steps < 0).all() or np.ptp(values) < 2 * len(values)
    )


def check_skipped(origin: Mapping[str, Any], most: float, label: str, from_text: bool) -> None:
    """Report the rows that were left out, and refuse if they are more than the share `most`."""
    skipped = origin["skipped_rows"]
    total = origin["rows"] + skipped + sum(origin.get("outliers", {}).values())
    if not skipped:
        return
    ranked = sorted(origin["invalid"].items(), key=lambda item: -item[1])
    causes = ", ".join(f"{name!r} {count:,}" for name, count in ranked[:20])
    causes += ", ..." if len(ranked) > 20 else ""
    hint = ""
    if from_text and label in origin["invalid"]:
        hint = " A label such as NA counts as missing; if it is a class, pass --not-missing NA."
    what = f"{skipped:,} of {counted(total, 'row')} ({skipped / total:.1%})"
    if skipped > most * total:
        raise InputError(
            f"{what} have missing or invalid values, more than --max-invalid {most:.4g} allows. "
            f"By column: {causes}. Raise it, or leave a column out with --exclude.{hint}"
        )
    warn(f"Skipped {what} with missing or invalid values. By column: {causes}.{hint}")
