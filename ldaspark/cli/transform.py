"""Score a table with a saved model, keeping every row."""

from argparse import ArgumentParser, BooleanOptionalAction
from dataclasses import replace

from ldaspark.cli import flags
from ldaspark.cli.job import Job, Result
from ldaspark.cli.roles import for_model
from ldaspark.cli.scores import format_for, scores_obstacle, write_scores
from ldaspark.engine.table import Scan
from ldaspark.engine.writing import Destination
from ldaspark.errors import counted, warn
from ldaspark.ml.access import scores_of
from ldaspark.ml.inputs import made_now
from ldaspark.tables.text.delimited import DelimitedSource

USAGE = "--model DIR --input PATH... --output PATH"
_OUTPUT_PARAMS = ["outputCol", "predictionCol", "probabilityCol", "rawPredictionCol", "distanceCol"]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR")
    add("--output", metavar="PATH", help="a folder of Parquet, or of .csv or .jsonl if so named")
    add(
        "--output-format",
        choices=("parquet", "jsonl", "json", "csv"),
        help="in place of the extension",
    )
    add("--single-file", action=BooleanOptionalAction, help="write one file, for a small result")
    add("--keep", type=flags.names, metavar="A,B", help="columns to pass through; by default all")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_params(
        parser,
        [*_OUTPUT_PARAMS, "projectionOnly", "priors", "costs", "thresholds", "handleInvalid"],
    )


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input", "output")
    model = job.load_model(args.model)
    prepared = for_model(job, model, labelled=False)
    place = job.destination(args.output, scores_obstacle)
    kind = format_for(place, args.output_format)
    defaults = {"handleInvalid": "keep"} | ({"rawPredictionCol": ""} if kind == "csv" else {})
    params = flags.given_params(args, type(model))
    model.setParams(**prepared.params | defaults | params)

    table = prepared.table
    if isinstance(table, Scan) and isinstance(table.source, DelimitedSource):
        table = replace(table, source=replace(table.source, verbatim=kind == "csv"))
    scored = scores_of(model, table if args.keep is None else table.keep(*args.keep))

    record = {
        "model": args.model,
        "inputs": args.input or [args.table],
        "table_version": table.version if isinstance(table, Scan) else None,
        "params": params,
        **made_now(),
    }
    to = Destination(place, kind, bool(args.single_file), bool(args.overwrite))
    counts = write_scores(scored, to, record)
    if counts["unscored_rows"]:
        warn(f"{counted(counts['unscored_rows'], 'row')} with invalid features got null outputs.")
    facts = {**counts, "output": str(place), "format": kind, "reader": prepared.source.reader}
    return Result(f"Wrote {counted(counts['rows'], 'row')} to {place} ({kind}).", facts)
