"""Write a saved linear model as SQL, or as stock MLlib stages."""

import json
from argparse import ArgumentParser
from typing import Any

from ldaspark.cli import flags
from ldaspark.cli.job import Job, Result
from ldaspark.errors import InputError
from ldaspark.export.dialects import DIALECTS
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import staged
from ldaspark.ml.model import DiscriminantModel

USAGE = "--model DIR (--format sql --table NAME [--output FILE] | --format mllib --output DIR)"
_MARK = "_ldaspark.json"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR")
    add("--format", dest="export_format", choices=("sql", "mllib"))
    add("--output", metavar="PATH", help="for SQL, by default standard output")
    add(
        "--table",
        dest="sql_table",
        default="input",
        metavar="NAME",
        help="that the SQL reads (input)",
    )
    add("--dialect", choices=DIALECTS, default="spark")
    flags.add_overwrite(parser)
    flags.add_params(parser, ["projectionOnly", "priors", "costs", "thresholds", "handleInvalid"])


def run(job: Job) -> Result:
    args = job.args
    job.require("model")
    if args.export_format is None:
        raise InputError("--format is needed. See ldaspark export --help.")
    model = job.load_model(args.model)
    model.setParams(**flags.given_params(args, type(model)))
    return _mllib(job, model) if args.export_format == "mllib" else _sql(job, model)


def _sql(job: Job, model: DiscriminantModel[Any]) -> Result:
    args = job.args
    sql = model.toSQL(args.sql_table, args.dialect)
    facts = {"format": "sql", "dialect": args.dialect, "sql": sql, "output": None}
    if not args.output:
        return Result(sql, facts, is_verbatim=True)
    place = job.destination(args.output, _sql_obstacle)
    with staged(place, bool(args.overwrite), _sql_obstacle) as fresh:
        fresh.write(f"{sql}\n".encode())
    return Result(f"Saved the SQL to {place}", {**facts, "output": str(place)})


def _mllib(job: Job, model: DiscriminantModel[Any]) -> Result:
    job.require("output")
    place, pipeline = job.destination(job.args.output, _mllib_obstacle), model.toMLlib()
    with staged(place, bool(job.args.overwrite), _mllib_obstacle) as fresh:
        pipeline.save(fresh.uri)
        (fresh / _MARK).write(json.dumps({"format": 1, "model": job.args.model}).encode())
    return Result(f"Saved a PipelineModel to {place}", {"format": "mllib", "output": str(place)})


def _sql_obstacle(place: Place) -> str | None:
    return (
        None
        if not place.is_folder() and place.read(12) in (b"", b"SELECT\n  t.*")
        else "is not exported SQL"
    )


def _mllib_obstacle(place: Place) -> str | None:
    names = {child.name for child in place.children() if not is_hidden(child.name)}
    return (
        None
        if names == {"metadata", "stages"} and (place / _MARK).exists()
        else "is not an exported pipeline"
    )
