"""A segmented model's tables, for the terminal and for --json."""

from typing import Any

import pandas as pd

from ldaspark.cli.console import text_table
from ldaspark.core.labels import label_text
from ldaspark.errors import counted
from ldaspark.results.markup import format_number

_MOST_PRINTED = 12
_JSON_KEYS = {
    "errorRate": "error_rate",
    "logLoss": "log_loss",
    "overallErrorRate": "overall_error_rate",
    "overallLogLoss": "overall_log_loss",
}


def as_records(by_segment: pd.DataFrame) -> list[dict[str, Any]]:
    """Each has its columns' values under "segment", so that no name can clash."""
    records = by_segment.rename(columns=_JSON_KEYS).to_dict("records")
    pairs = zip(_keys(by_segment), records, strict=True)
    return [{"segment": key, **record} for key, record in pairs]


def describe_segments(segments: pd.DataFrame) -> str:
    reasons = segments.reason[segments.model == "overall"].value_counts()
    own = len(segments) - reasons.sum()
    headline = f"Of {counted(len(segments), 'segment')}, {own:,} have a model of their own."
    if "borrowed" in segments:
        headline += f" The median one borrows {segments.borrowed.median():.0%} of it."
    if reasons.empty:
        return headline
    rows = [[reason, f"{count:,}"] for reason, count in reasons.items()]
    table = text_table(["the overall model scores", "segments"], rows, _MOST_PRINTED)
    return f"{headline}\n{table}"


def describe_errors(by_segment: pd.DataFrame, is_weighted: bool) -> str:
    """The segments with the most errors first."""
    worst_first = by_segment.sort_values("errors", ascending=False, kind="stable")
    rows = []
    for key, segment in zip(_keys(worst_first), worst_first.itertuples(), strict=True):
        name = ", ".join("(null)" if each is None else label_text(each) for each in key.values())
        figures = [f"{segment.rows:,}", format_number(segment.errors), f"{segment.errorRate:.2%}"]
        rows.append([name, *figures, segment.model, f"{segment.overallErrorRate:.2%}"])
    header = [
        ", ".join(by_segment.index.names),
        "rows",
        "errors' weight" if is_weighted else "errors",
        "error rate",
        "model",
        "overall model's",
    ]
    return text_table(header, rows, _MOST_PRINTED)


def _keys(by_segment: pd.DataFrame) -> list[dict[str, Any]]:
    keys = by_segment.index.to_frame(index=False).astype(object)
    return list(keys.where(keys.notna(), None).to_dict("records"))
