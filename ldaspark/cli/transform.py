"""Score a table with a saved model, keeping every row."""

from argparse import ArgumentParser, BooleanOptionalAction
from dataclasses import replace

from ldaspark.cli import flags
from ldaspark.cli.job import Job, Result
from ldaspark.cli.roles import for_model
from ldaspark.engine.tables import DirectSource
from ldaspark.engine.writing import Destination, format_for, scores_obstacle, write_scores
from ldaspark.errors import counted, warn
from ldaspark.ml.inputs import made_now
from ldaspark.tables.columns import find_column
from ldaspark.tables.text.source import DelimitedSource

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
    flags.add_params(parser, [*_OUTPUT_PARAMS, "priors", "costs", "handleInvalid"])


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input", "output")
    model = job.load(args.model, "model")
    prepared = for_model(job, model, labelled=False)
    place = job.destination(args.output, scores_obstacle)
    kind = format_for(place, args.output_format)
    defaults = {"handleInvalid": "keep"} | ({"rawPredictionCol": ""} if kind == "csv" else {})
    params = flags.given_params(args, type(model))
    model.setParams(**prepared.params | defaults | params)

    table, kept = prepared.table, None
    if isinstance(table, DelimitedSource):
        table = replace(table, verbatim=kind == "csv")
    if args.keep is not None:
        kept = list(dict.fromkeys(find_column(table.columns, name, "kept") for name in args.keep))
        table = table.keep(*kept) if isinstance(table, DirectSource) else table
    scored = model._transform(table, as_vectors=False, kept=kept)

    record = {
        "model": args.model,
        "inputs": args.input or [args.table],
        "params": params,
        **made_now(),
    }
    to = Destination(place, kind, bool(args.single_file), bool(args.overwrite))
    counts = write_scores(scored, model._outputs(), model._rule, to, record)
    if counts["unscored_rows"]:
        warn(f"{counted(counts['unscored_rows'], 'row')} with invalid features got null outputs.")
    facts = {**counts, "output": str(place), "format": kind, "reader": prepared.source.reader}
    return Result(f"Wrote {counted(counts['rows'], 'row')} to {place} ({kind}).", facts)
