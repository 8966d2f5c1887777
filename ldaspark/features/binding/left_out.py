"""Why a column gives no features, and what brings it in."""

from collections.abc import Mapping

import pyarrow as pa

from ldaspark.errors import DataWarning, InputError, Notice, as_flag, listing, warn

TEXT = "text"
MIXED_UNITS = "text that mixes the units of its numbers"
GAPS = "nested, or numbers in text, with missing cells"
MANY_VALUES = "ids or free text"
DATES = "dates"
UNORDERED_DATES = "dates that may have the day or the month first"
IDS = "ids or row numbers"
EMPTY = "no values"
ONE_VALUE = "one value"
LABEL_COPY = "the label under other names"
OTHER_TYPE = "no number or category"
BESIDE_VECTORS = "not in the vectors"

_AS_CATEGORY = "To use one as a category anyway, name it in categoricalCols (--categorical)."
_AS_NUMBER = "To use a number anyway, name it in featuresCols (--features)."
_REMEDIES = {
    TEXT: "To use text, set categoricalCols='auto' (--categorical auto).",
    GAPS: "To use such a column, set fillMissing=True (--fill-missing).",
    MANY_VALUES: _AS_CATEGORY,
    DATES: "To use a date's weekday, month and hour, name it in dateCols (--date-cols).",
    UNORDERED_DATES: "To use such dates, spell them as in 2026-01-31.",
    IDS: _AS_NUMBER,
    BESIDE_VECTORS: _AS_NUMBER,
}
MOST_NAMED = 20  # columns, in one message


def warn_of_left_out(left_out: Mapping[str, str]) -> None:
    if left_out:
        is_by_type = set(left_out.values()) <= {TEXT, GAPS, DATES, OTHER_TYPE, BESIDE_VECTORS}
        warn(_describe(left_out), Notice if is_by_type else DataWarning)


def no_features_error(schema: pa.Schema, left_out: Mapping[str, str]) -> InputError:
    hint = f" {_describe(left_out)}" if left_out else ""
    if {TEXT, MANY_VALUES} & set(left_out.values()):
        hint = (
            f"Sentences make no category: turn them into vectors, by TF-IDF or an embedding.{hint}"
        )
    texts = [name for name, reason in left_out.items() if reason == TEXT]
    if texts:
        hint += f" To keep every level, name them, as in --categorical {as_flag(texts[:100])}."
    return InputError(
        f"No numeric column is left to be a feature among {listing(schema.names, 12)}.", hint
    )


def _describe(left_out: Mapping[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    parts = [f"{listing(names, MOST_NAMED)} ({reason})" for reason, names in by_reason.items()]
    remedies = dict.fromkeys(_REMEDIES[reason] for reason in by_reason if reason in _REMEDIES)
    remedy = " ".join(remedies) or "Name them in excludeCols (--exclude) to settle that."
    return f"Columns left out of the features: {'; '.join(parts)}. {remedy}"
