"""The jobs' guards against a wrong label column and against losing rows quietly."""

from collections.abc import Mapping
from typing import Any

from ldaspark.engine.failures import explained
from ldaspark.engine.tables import DirectSource, Table, addressable, column
from ldaspark.errors import InputError, counted, warn

_SAMPLE_ROWS = 10_000
_FEW_CLASSES = 20


def check_label(table: Table, label: str) -> None:
    """Refuse, from a bounded sample, a label that looks continuous or like an id."""
    if isinstance(table, DirectSource):
        sample, complete = table.sample(label, _SAMPLE_ROWS)
    else:
        frame, names = addressable(table)
        with explained():
            sample = [row[0] for row in frame.select(column(names[label])).take(_SAMPLE_ROWS)]
        complete = len(sample) < _SAMPLE_ROWS
    values = [value for value in sample if isinstance(value, str | int | float) and value == value]
    distinct = set(values)
    fractions = any(isinstance(value, float) and value % 1 for value in distinct)
    # In a part of a large table, many classes look the same as an id; the pass tells them apart.
    share = 0.5 if values and isinstance(values[0], str) else 0.25
    crowded = complete and len(distinct) > share * len(values)
    if len(distinct) > _FEW_CLASSES and (crowded or fractions):
        looks = "a continuous value" if fractions else "an id or a continuous value"
        raise InputError(
            f"The label {label!r} has {len(distinct):,} different values in {len(values):,} rows, "
            f"so it looks like {looks}. Choose another --label, or pass --many-classes."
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
