"""The jobs' guards against a wrong label, an id among the features, and losing rows quietly."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ldaspark.core.arrays import Array
from ldaspark.core.limits import MAX_CLASSES, MAX_FEATURES, check_size
from ldaspark.core.moments import Moments
from ldaspark.engine.distinct import distinct_values
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, as_flag, counted, listing, warn
from ldaspark.features.columns import label_column
from ldaspark.features.values import label_codes
from ldaspark.tables.conversion import floats
from ldaspark.tables.types import is_number, is_text

_SAMPLE_ROWS = 10_000  # a moment's reading, and enough to tell classes from ids
_FEW_CLASSES = 20  # so many are always believed
_MANY_CLASSES = 1000  # so many in a sample may mean too many in the whole, which is then counted
_LEAST_IDS = 20  # fewer distinct whole numbers could be a real feature
_MOST_SUSPECTS = 20  # columns that are sampled for ids
_MOST_NAMED = 20
_ID_NAME = re.compile(
    r"(?i:^(id|index|idx|no|nr|row|obs|case)\W*$|[\W_](id|no|nr)$|^id[\W_])|[a-z]I[dD]$"
)
_TOTAL_NAME = re.compile(r"(?i)\b(totals?|sum|summe|gesamt|mean|average)\b")


def check_columns(
    table: Table, label: str, unnamed: Sequence[str], width: int, many_classes: bool
) -> None:
    """Judge the label, and the `unnamed` features that no flag named, mostly from a sample."""
    suspects = _possible_ids(table.fields, unnamed)
    sample, complete = table.sample([label_column(table.fields, label), *suspects], _SAMPLE_ROWS)
    _check_label(table, label, sample.column(0).combine_chunks(), complete, width, many_classes)
    ids = [name for name in suspects if _looks_like_id(name, floats(sample[name].combine_chunks()))]
    if ids:
        warn(
            f"{listing(ids)} is a feature, but looks like a row number or an id. If the rows are "
            f"sorted by class, it gives the label away. Leave it out with --exclude {as_flag(ids)}."
        )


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


def check_skipped(origin: Mapping[str, Any], most: float, label: str, from_text: bool) -> None:
    """Report the rows that were left out, and refuse if they are more than the share `most`."""
    skipped = origin["skipped_rows"]
    if not skipped:
        return
    total = origin["rows"] + skipped + sum(origin.get("outliers", {}).values())
    how_many = f"{skipped:,} of {counted(total, 'row')} ({skipped / total:.1%})"
    by_column = Counter(origin["invalid"])
    causes = ", ".join(f"{name!r} {count:,}" for name, count in by_column.most_common(_MOST_NAMED))
    if len(by_column) > _MOST_NAMED:
        causes += ", ..."
    hint = ""
    if from_text and label in by_column:
        hint = " A label such as NA counts as missing; if it is a class, pass --not-missing NA."
    if skipped > most * total:
        raise InputError(
            f"{how_many} have missing or invalid values, more than --max-invalid {most:.4g} "
            f"allows. By column: {causes}. Raise it, or leave a column out with --exclude.{hint}"
        )
    warn(f"Skipped {how_many} with missing or invalid values. By column: {causes}.{hint}")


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
        whole = distinct_values(table, [label], MAX_CLASSES, "number of classes")
        distinct = len(whole.by_column[0])
        rows = whole.rows

    is_no_class = has_fractions or distinct > most_classes_a_row * rows
    if distinct > _FEW_CLASSES and is_no_class and not many_classes:
        looks = "a continuous value" if has_fractions else "an id or a continuous value"
        raise InputError(
            f"The label {label!r} has {distinct:,} different values in {rows:,} rows, "
            f"so it looks like {looks}. Choose another --label, or pass --many-classes."
        )
    is_wide = width > MAX_FEATURES  # then few of the features may occur
    check_size("diagonal", distinct, 1 if is_wide else width)


def _possible_ids(schema: pa.Schema, features: Sequence[str]) -> list[str]:
    """The likeliest first: by their names, at either end of the table, and any integers."""
    dtypes = dict(zip(schema.names, schema.types, strict=True))
    named_so = [name for name in features if _ID_NAME.search(name)]
    integers = [name for name in features if pa.types.is_integer(dtypes[name])]
    likeliest = dict.fromkeys([*named_so, *features[:2], *features[-1:], *integers])
    return [name for name in likeliest if is_number(dtypes[name])][:_MOST_SUSPECTS]


def _looks_like_id(name: str, values: Array) -> bool:
    """Whole numbers that never repeat and, unless the name says id, lie in order or close."""
    are_whole = (values == np.floor(values)).all()
    if len(values) < _LEAST_IDS or not are_whole or len(np.unique(values)) < len(values):
        return False
    steps = np.diff(values)
    are_in_order = (steps > 0).all() or (steps < 0).all()
    are_close = np.ptp(values) < 2 * len(values)
    return bool(_ID_NAME.search(name) or are_in_order or are_close)
