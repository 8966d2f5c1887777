"""Score a table with a saved model, keeping every row."""

from argparse import ArgumentParser
from dataclasses import asdict

from ldaspark.cli import flag_values, flags
from ldaspark.cli.columns import table_for_model
from ldaspark.cli.job import Job, Result
from ldaspark.cli.param_flags import add_params, given_params
from ldaspark.engine.table_data import tally_of
from ldaspark.engine.writing import format_for, scores_obstacle, write_scores
from ldaspark.errors import counted, warn
from ldaspark.features.decoding.blocks import Tally
from ldaspark.features.decoding.unfamiliar import (
    unfamiliar_counts,
    warn_of_unfamiliar,
    warn_of_words,
)
from ldaspark.features.layout import RARE_LEVEL
from ldaspark.ml.access import bound_scorer, model_state
from ldaspark.ml.origin import now, versions

USAGE = "--model DIR --input PATH... --output PATH"
EXAMPLES = """
  ldaspark transform --model model --input penguins.csv --output scores.csv --single-file
  ldaspark transform --model model --input penguins.csv --output scores --keep island
"""

_OUTPUT_PARAMS = ["outputCol", "predictionCol", "probabilityCol", "rawPredictionCol", "distanceCol"]
_DECISION_PARAMS = ["priors", "costs", "thresholds"]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="a saved model")
    add("--output", metavar="PATH", help="a folder of Parquet, or of .csv or .jsonl if so named")
    add(
        "--output-format",
        choices=("parquet", "jsonl", "json", "csv"),
        help="in place of the extension",
    )
    flags.add_switch(parser, "--single-file", "write one file, for a small result")
    add(
        "--keep",
        type=flag_values.name_list,
        metavar="A,B",
        help="columns to pass through; by default all",
    )
    flags.add_overwrite(parser)
    flags.add_input(parser)
    add_params(parser, [*_OUTPUT_PARAMS, "projectionOnly", *_DECISION_PARAMS, "handleInvalid"])
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input", "output")
    model = job.load_model(args.model)
    rows = table_for_model(job, model, needs_label=False)
    place = job.destination(args.output, scores_obstacle)
    format = format_for(place, args.output_format)
    defaults = {"handleInvalid": "keep"}
    if format == "csv":
        defaults["rawPredictionCol"] = ""
    params = given_params(args, type(model))
    model.setParams(**rows.params | defaults | params)

    table = rows.table.as_written() if format == "csv" else rows.table
    if args.keep is not None:
        table = table.keep(*args.keep)
    record = {
        "model": args.model,
        "inputs": args.input or [args.table],
        "table_version": table.version,
        "params": params,
        "created": now(),
        "versions": versions(),
    }
    table, scorer = bound_scorer(model, table)
    counts = write_scores(
        table,
        scorer,
        place,
        format,
        single_file=bool(args.single_file),
        overwrite=job.overwrite,
        record=record,
    )
    layout = scorer.layout
    pools = any(RARE_LEVEL in levels for levels in layout.levels.values())
    may_hide_some = layout.fills or layout.segments or pools or scorer.handle_invalid == "skip"
    tally = tally_of(table, layout) if may_hide_some or counts.unscored_rows else Tally()
    if counts.unscored_rows:
        warn(
            f"{counted(counts.unscored_rows, 'row')} with invalid features got null outputs: "
            f"{tally.faults.describe(with_counts=False)}.{tally.faults.scoring_remedy(layout)}"
        )
    warn_of_words(tally.filled)
    warn_of_unfamiliar(tally.filled, tally.used, model_state(model).layout, model.origin)
    facts = {
        **asdict(counts),
        **unfamiliar_counts(tally.filled),
        "output": str(place),
        "format": format,
        "reader": table.reader,
    }
    return Result(f"Wrote {counted(counts.rows, 'row')} to {place} ({format}).", facts)
