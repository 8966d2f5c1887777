"""Putting a table's scores in place, with a record of how they were made."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from ldaspark.core.data import Label
from ldaspark.core.labels import label_kind
from ldaspark.engine.scorer import Scorer
from ldaspark.engine.table import ScoredBatches
from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import INCOMPLETE, Place
from ldaspark.files.publish import staged, visible_children
from ldaspark.files.table_logs import DELTA_LOG
from ldaspark.tables.output import CsvLines, JsonLines, Lines, RowCounts, ScoreFiles

RECORD = "_ldaspark.json"
_FORMATS = {"parquet": "parquet", "csv": "csv", "json": "json", "jsonl": "json", "ndjson": "json"}
_UNWRITTEN = ("xlsx", "tsv", "txt", "orc", "gz")  # Parquet under such a name would surprise


def format_for(place: Place, given: str | None) -> str:
    if given:
        return _FORMATS[given]
    extension = place.name.rpartition(".")[2].lower()
    if extension in _UNWRITTEN:
        raise InputError(f"Scores are written as .parquet, .jsonl or .csv, not .{extension}.")
    return _FORMATS.get(extension, "parquet")


def scores_obstacle(place: Place) -> str | None:
    if not place.is_folder():
        return None
    if (place / DELTA_LOG).exists():
        return "is a Delta table, but --output-format is not delta"
    if not ((place / RECORD).exists() or (place / INCOMPLETE).exists()):
        return "does not hold ldaspark's scores"
    for child in visible_children(place):
        if not (is_hidden(child.name) or child.name.startswith("part-")):
            return f"also holds {child.name!r}"
    return None


def write_scores(
    scored: ScoredBatches,
    scorer: Scorer,
    place: Place,
    format: str,
    *,
    single_file: bool,
    overwrite: bool,
    record: Mapping[str, object],
) -> RowCounts:
    lines = _lines_for(scored.fields.names, scorer, format)
    with staged(place, overwrite, scores_obstacle) as fresh:
        files = ScoreFiles(fresh, format, lines, single_file)
        counts = scored.batches.write(scored.fields, files, f"scores for {place}")
        if not single_file:
            whole_record = {"format": 1, **record, **asdict(counts)}
            (fresh / RECORD).write(json.dumps(whole_record, indent=1).encode())
    return counts


def _lines_for(names: Sequence[str], scorer: Scorer, format: str) -> Lines | None:
    if format == "parquet":
        return None
    if format == "json":
        return JsonLines(names)
    outputs = scorer.outputs
    flat_names = scorer.flat_names
    spread = {name: flat_names[output] for output, name in outputs.items() if output in flat_names}
    has_whole_labels = all(map(_is_whole_number, scorer.rule.classes))
    whole = outputs.get("prediction") if has_whole_labels else None
    return CsvLines(names, spread, whole)


def _is_whole_number(label: Label) -> bool:
    """Beyond 1e16 a double has no last digit to print."""
    return label_kind(label) == "numeric" and label % 1 == 0 and abs(label) < 1e16
