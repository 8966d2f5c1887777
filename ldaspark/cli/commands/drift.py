"""Compare rows, with or without labels, with a saved model's training rows."""

import math
from argparse import ArgumentParser

from ldaspark.cli import flag_values, flags
from ldaspark.cli.columns import table_for_model
from ldaspark.cli.job import GATE_FAILED, Job, Result
from ldaspark.errors import listing, require, warn
from ldaspark.tables.names import has_column

USAGE = "--model DIR --input PATH... [--max-drift X]"
EXAMPLES = """
  ldaspark drift --model model --input penguins.csv --max-drift 0.25
"""

_KEYS = {"trainingMissing": "training_missing", "trainingUnseen": "training_unseen"}


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="a saved model")
    add(
        "--max-drift",
        type=flag_values.limit,
        metavar="X",
        help=f"exit with {GATE_FAILED} if a column or the scores drift more; 0.25 is usual",
    )
    add(
        "--ignore",
        type=flag_values.name_list,
        default=[],
        metavar="A,B",
        help="columns, or (scores), that --max-drift passes over",
    )
    add("--weight", "--weight-col", metavar="COL", help="a column of row weights")
    flags.add_input(parser)
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input")
    require(0 <= (args.max_drift or 0) < math.pi, "--max-drift", args.max_drift, "from 0 to 3.14")
    model = job.load_model(args.model)
    rows = table_for_model(job, model, needs_label=False)
    weight = args.weight or rows.params["weightCol"]
    if weight and not has_column(rows.table.columns, weight):  # a config names it for all jobs
        warn(f"The rows have no weights in {weight!r}, so each counts once.")
    model.setWeightCol(weight)
    drift = model.drift(rows.table)
    columns = drift.columns.rename(columns=_KEYS).to_dict("records")
    facts = {"rows": drift.rows, "drift": drift.worst, "columns": columns}
    if args.max_drift is None:
        return Result(str(drift), facts)
    # A name need not be the model's, since a fit may leave a column out on some days.
    over = [name for name in drift.above(args.max_drift) if not has_column(args.ignore, name)]
    text = f"{drift}\nAbove --max-drift {args.max_drift:g}: {listing(over, 30) or 'nothing'}."
    return Result(text, {**facts, "passed": not over}, GATE_FAILED if over else 0)
