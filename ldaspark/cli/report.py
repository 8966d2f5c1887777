"""Write one self-contained HTML page that explains a saved model."""

from argparse import ArgumentParser, BooleanOptionalAction

from ldaspark.cli import flags
from ldaspark.cli.job import Job, Result
from ldaspark.cli.roles import for_model

USAGE = "--model DIR --input PATH... --output FILE.html"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR")
    add("--output", metavar="FILE.html")
    add(
        "--compare",
        dest="rivals",
        action=BooleanOptionalAction,
        help="add held-out errors of LDA, QDA and logistic regression",
    )
    add("--seed", type=int, default=0, help="decides which rows are drawn")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_row_choice(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input", "output")
    from ldaspark.report.api import Report, report_obstacle  # needs matplotlib, which is an extra

    model = job.load_model(args.model)
    prepared = for_model(job, model, labelled=True, weight=args.weight)
    place = job.destination(args.output, report_obstacle)
    model.setParams(**prepared.params, handleInvalid="skip")
    report = Report(model, prepared.table, compare=bool(args.rivals), seed=args.seed)
    prepared.check_skipped(report.evaluation.origin, args)
    report.save(place.uri, overwrite=bool(args.overwrite))
    text = "\n".join([*report.findings, "", f"Saved the report to {place}"])
    return Result(text, {"output": str(place), "findings": report.findings})
