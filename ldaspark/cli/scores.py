"""Putting the transform job's scores in place, with a record of how they were made."""

import json
from collections.abc import Mapping

from ldaspark.engine.in_process import Threads
from ldaspark.engine.spark.writing import write_by_spark
from ldaspark.engine.transform import Scored
from ldaspark.engine.writing import Destination, write_in_process
from ldaspark.errors import InputError
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import INCOMPLETE, Place
from ldaspark.files.publish import contents, staged
from ldaspark.tables.output import Lines
from ldaspark.tables.text_output import CsvLines, JsonLines

RECORD = "_ldaspark.json"


_EXTENSIONS = {
    "parquet": "parquet",
    "csv": "csv",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
}


def format_for(place: Place, given: str | None) -> str:
    extension = place.name.rpartition(".")[2].lower()
    if not given and extension in ("xlsx", "tsv", "txt", "orc", "gz"):
        raise InputError(f"Scores are written as .parquet, .jsonl or .csv, not .{extension}.")
    return _EXTENSIONS[given] if given else _EXTENSIONS.get(extension, "parquet")


def scores_obstacle(place: Place) -> str | None:
    if not place.is_folder():
        return None
    if not ((place / RECORD).exists() or (place / INCOMPLETE).exists()):
        return "does not hold ldaspark's scores"
    names = (child.name for child in contents(place) if not is_hidden(child.name))
    stranger = next((name for name in names if not name.startswith("part-")), None)
    return f"also holds {stranger!r}" if stranger else None


def write_scores(scored: Scored, to: Destination, record: Mapping[str, object]) -> dict[str, int]:
    """Write the scores with a record of how they were made, and return their row counts."""
    lines = _lines_for(scored, to.format)
    write = write_in_process if isinstance(scored.batches, Threads) else write_by_spark
    with staged(to.place, to.overwrite, scores_obstacle) as fresh:
        rows, unscored = map(int, write(scored, lines, to, fresh))
        counts = {"rows": rows, "unscored_rows": unscored}
        if not to.single_file:
            (fresh / RECORD).write(json.dumps({"format": 1, **record, **counts}, indent=1).encode())
    return counts


def _lines_for(scored: Scored, format: str) -> Lines | None:
    if format != "csv":
        return JsonLines(scored.fields.names) if format == "json" else None
    scorer = scored.scorer
    spread = {
        scorer.outputs[o]: names for o, names in scorer.flat_names.items() if o in scorer.outputs
    }
    labels = scorer.rule.classes
    is_whole = all(not isinstance(c, str | bool) and c % 1 == 0 and abs(c) < 1e16 for c in labels)
    lines = CsvLines(
        scored.fields.names, spread, scorer.outputs.get("prediction") if is_whole else None
    )
    assert lines.header  # a clash of names is refused before the work
    return lines
