"""Writing scores as Parquet, JSON Lines or CSV."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from pyspark.ml.functions import vector_to_array
from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F
from pyspark.sql import types as T

from ldaspark.core.labels import label_text
from ldaspark.core.rule import Rule
from ldaspark.engine.failures import explained
from ldaspark.engine.runtime import described
from ldaspark.engine.tables import addressable, column
from ldaspark.errors import InputError, listing
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import staged
from ldaspark.tables.columns import is_text, is_vector

RECORD = "_ldaspark.json"
_EXTENSIONS = {
    "parquet": "parquet",
    "csv": "csv",
    "json": "json",
    "jsonl": "json",
    "ndjson": "json",
}
# What a spreadsheet would run, unless all of it is a signed number.
_FORMULA = r"^(?![-+][0-9.,]+([eE][-+]?[0-9]+)?$)([\t\r]|\s*[-=+@])"


@dataclass(frozen=True)
class Destination:
    place: Place
    format: str
    single_file: bool
    overwrite: bool


def format_for(place: Place, given: str | None) -> str:
    extension = place.name.rpartition(".")[2].lower()
    if not given and extension in ("xlsx", "tsv", "txt", "orc", "gz"):
        raise InputError(f"Scores are written as .parquet, .jsonl or .csv, not .{extension}.")
    return _EXTENSIONS[given] if given else _EXTENSIONS.get(extension, "parquet")


def check_apart(output: Place, inputs: Sequence[Place]) -> None:
    """Refuse an output that is, contains or lies inside an input, which may be a glob."""
    parts = output.resolved().uri.split("/")
    for source in inputs:
        pattern = re.sub(r"\{[^{}]*\}", "*", source.resolved().uri).split("/")
        matches, below = all(map(fnmatchcase, parts, pattern)), pattern[len(parts) :]
        if len(below) == 1 and not re.search(r"[*?\[]", below[0]):  # as in */train.csv
            matches = matches and (output / below[0]).exists()
        if matches or output.contains(source) or source.contains(output):
            raise InputError(
                f"The output {output} is, contains or lies inside the input {source}. "
                "Choose a path apart from the inputs."
            )


def scores_obstacle(place: Place) -> str | None:
    if not place.is_folder():
        return None
    if not (place / RECORD).exists():
        return "does not hold ldaspark's scores"
    names = (child.name for child in place.children() if not is_hidden(child.name))
    stranger = next((name for name in names if not name.startswith("part-")), None)
    return f"also holds {stranger!r}" if stranger else None


def write_scores(
    scored: DataFrame,
    outputs: Mapping[str, str],
    rule: Rule,
    to: Destination,
    record: Mapping[str, Any],
) -> dict[str, Any]:
    """Write the scores with a record of how they were made, and return their row counts."""
    frame, names = addressable(scored)
    counts, first = Observation(), column(names[next(iter(outputs.values()))])
    frame = frame.observe(counts, F.count(F.lit(1)).alias("all"), F.count(first).alias("scored"))
    frame = frame.toDF(*scored.columns)
    if to.format != "parquet":
        frame = _as_csv(frame, outputs, rule) if to.format == "csv" else _as_json(frame)
    if len({name.lower() for name in frame.columns}) < len(frame.columns):
        frame.sparkSession.conf.set("spark.sql.caseSensitive", "true")
    writer = (frame.coalesce(1) if to.single_file else frame).write.format(to.format)
    writer.options(header=True, escape='"', emptyValue="", ignoreNullFields=False)
    writer.options(ignoreLeadingWhiteSpace=False, ignoreTrailingWhiteSpace=False)

    with staged(to.place, to.overwrite, scores_obstacle) as fresh:
        folder = fresh.parent / "parts" if to.single_file else fresh
        with explained(), described(frame.sparkSession, f"scores for {to.place}"):
            writer.save(folder.uri)
        rows = {
            "rows": counts.get["all"],
            "unscored_rows": counts.get["all"] - counts.get["scored"],
        }
        if to.single_file:
            (part,) = (child for child in folder.children() if child.name.startswith("part-"))
            part.system.move(part.path, fresh.path)
        else:
            (fresh / RECORD).write(json.dumps({"format": 1, **record, **rows}, indent=1).encode())
    return rows


def _as_json(scored: DataFrame) -> DataFrame:
    frame, names = addressable(scored)
    return frame.select(*(_plain(field, names).alias(field.name) for field in scored.schema))


def _as_csv(scored: DataFrame, outputs: Mapping[str, str], rule: Rule) -> DataFrame:
    frame, names = addressable(scored)
    spread = {
        outputs.get("projection"): [f"ld{axis + 1}" for axis in range(rule.dimensions)],
        outputs.get("probability"): [f"p_{label_text(label)}" for label in rule.classes],
        outputs.get("rawPrediction"): [f"raw_{label_text(label)}" for label in rule.classes],
    }
    whole_labels = all(re.fullmatch(r"-?\d{1,16}", label_text(label)) for label in rule.classes)
    cells: list[tuple[str, Column]] = []
    for field in scored.schema:
        values, kind = _plain(field, names), field.dataType
        if field.name in spread:
            cells += [(name, values[place]) for place, name in enumerate(spread[field.name])]
        elif is_text(kind):
            guarded = F.when(values.rlike(_FORMULA), F.concat(F.lit("'"), values))
            cells.append((field.name, guarded.otherwise(values)))
        elif field.name == outputs.get("prediction") and whole_labels:
            cells.append((field.name, values.cast("long")))
        elif isinstance(kind, T.ArrayType | T.MapType | T.StructType | T.UserDefinedType):
            cells.append((field.name, F.to_json(values)))
        else:
            cells.append((field.name, F.hex(values) if isinstance(kind, T.BinaryType) else values))
    headers = [name for name, _ in cells]
    if len(set(headers)) < len(headers):
        twice = sorted({name for name in headers if headers.count(name) > 1})
        raise InputError(
            f"The input already has the column {listing(twice)}. Leave it out with --keep."
        )
    return frame.select(
        *(cell.alias("'" * bool(re.match(_FORMULA, name)) + name) for name, cell in cells)
    )


def _plain(field: T.StructField, names: Mapping[str, str]) -> Column:
    values = column(names[field.name])
    return (
        F.when(values.isNotNull(), vector_to_array(values)) if is_vector(field.dataType) else values
    )
