"""Write a saved linear model as SQL, or as stock MLlib stages."""

import json
from argparse import ArgumentParser
from typing import Any

from ldaspark.cli import flags
from ldaspark.cli.job import Job, Result
from ldaspark.cli.param_flags import add_params, given_params
from ldaspark.errors import InputError
from ldaspark.export.dialects import DIALECTS
from ldaspark.files.listing import is_hidden
from ldaspark.files.places import Place
from ldaspark.files.publish import staged
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.options import OUTPUT_PARAMS

USAGE = "--model DIR (--format sql --table NAME [--output FILE] | --format mllib --output DIR)"
EXAMPLES = """
  ldaspark export --model model --format sql --dialect postgres --table penguins
  ldaspark export --model model --format mllib --output pipeline
"""

# By these an earlier export is known, which --overwrite may replace.
_SQL_START = b"SELECT\n  t.*"
_MLLIB_MARK = "_ldaspark.json"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="a saved model")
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
    add("--prefix", default="", metavar="TEXT", help="goes before the names of the added columns")
    flags.add_overwrite(parser)
    add_params(parser, ["projectionOnly", "priors", "costs", "thresholds", "handleInvalid"])


def run(job: Job) -> Result:
    args = job.args
    job.require("model")
    if args.export_format is None:
        raise InputError("--format is needed.", "See ldaspark export --help.")
    model = job.load_plain_model(args.model)
    model.setParams(**given_params(args, type(model)))
    return _export_mllib(job, model) if args.export_format == "mllib" else _export_sql(job, model)


def _export_sql(job: Job, model: DiscriminantModel[Any]) -> Result:
    args = job.args
    sql = model.toSQL(args.sql_table, args.dialect, args.prefix)
    facts = {"format": "sql", "dialect": args.dialect, "sql": sql, "output": None}
    if not args.output:
        return Result(sql, facts, is_verbatim=True)
    place = job.destination(args.output, _sql_obstacle)
    with staged(place, job.overwrite, _sql_obstacle) as fresh:
        fresh.write(f"{sql}\n".encode())
    return Result(f"Saved the SQL to {place}", {**facts, "output": str(place)})


def _export_mllib(job: Job, model: DiscriminantModel[Any]) -> Result:
    job.require("output")
    place = job.destination(job.args.output, _mllib_obstacle)
    for param in OUTPUT_PARAMS.values():
        name = model.getOrDefault(param) if model.hasParam(param) else None
        if name:
            model.setParams(**{param: job.args.prefix + name})
    pipeline = model.toMLlib()
    with staged(place, job.overwrite, _mllib_obstacle) as fresh:
        pipeline.save(fresh.uri)
        (fresh / _MLLIB_MARK).write(json.dumps({"format": 1, "model": job.args.model}).encode())
    return Result(f"Saved a PipelineModel to {place}", {"format": "mllib", "output": str(place)})


def _sql_obstacle(place: Place) -> str | None:
    is_export = not place.is_folder() and place.read(len(_SQL_START)) in (b"", _SQL_START)
    return None if is_export else "is not exported SQL"


def _mllib_obstacle(place: Place) -> str | None:
    names = {child.name for child in place.children() if not is_hidden(child.name)}
    is_export = names == {"metadata", "stages"} and (place / _MLLIB_MARK).exists()
    return None if is_export else "is not an exported pipeline"
