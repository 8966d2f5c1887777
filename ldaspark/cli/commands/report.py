"""Write one self-contained HTML page that explains a saved model."""

from argparse import ArgumentParser
from typing import cast

from ldaspark.cli import flags
from ldaspark.cli.columns import table_for_model
from ldaspark.cli.job import Job, Result
from ldaspark.cli.param_flags import add_params, given_params

USAGE = "--model DIR --input PATH... --output FILE.html"
EXAMPLES = """
  ldaspark report --model model --input penguins.csv --output report.html
"""


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--model", metavar="DIR", help="a saved model")
    parser.add_argument("--output", metavar="FILE.html", help="where to save the page")
    flags.add_switch(
        parser,
        "--compare",
        "add held-out errors of LDA, QDA and logistic regression",
        dest="rivals",  # since the stats job's --compare is a list of paths
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        dest="sample_seed",  # since `seed` is a param of the model
        metavar="SEED",
        help="decides which rows are drawn",
    )
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_rows(parser)
    add_params(parser, ["priors", "costs", "thresholds", "positiveLabel", "coverage"])
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input", "output")
    # This needs matplotlib, which is an extra.
    from ldaspark.report.api import AnyModel, Report, report_obstacle

    model = cast(AnyModel, job.load_model(args.model))
    rows = table_for_model(job, model, needs_label=True, weight=args.weight)
    place = job.destination(args.output, report_obstacle)
    model.setParams(**rows.params, handleInvalid="skip", **given_params(args, type(model)))
    report = Report(
        model,
        rows.table,
        compare=bool(args.rivals),
        seed=args.sample_seed,
    )
    rows.check_skipped(report.evaluation.origin, args)
    report.save(place.uri, overwrite=job.overwrite)
    text = "\n".join([*report.findings, "", f"Saved the report to {place}"])
    return Result(text, {"output": str(place), "findings": report.findings})
