"""Store one batch's statistics, or compare two of them for drift."""

from argparse import SUPPRESS, ArgumentParser

from ldaspark.cli import flags
from ldaspark.cli.columns import training_table
from ldaspark.cli.console import text_table
from ldaspark.cli.job import GATE_FAILED, Job, Result, reader_facts
from ldaspark.cli.param_flags import add_params, given_params
from ldaspark.core.analysis.drift import Drift
from ldaspark.core.labels import label_text
from ldaspark.engine.checks import check_lone_classes
from ldaspark.errors import counted, listing
from ldaspark.ml.access import statistics_state
from ldaspark.ml.params import InputParams
from ldaspark.ml.statistics import ClassStatistics

USAGE = "(--input PATH... --label COL --output DIR | --compare A B)"
EXAMPLES = """
  ldaspark stats --input penguins.csv --label species --exclude year --output wednesday
  ldaspark stats --compare monday tuesday --max-drift 0.25
"""


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", metavar="DIR", help="where to save the statistics")
    add("--per-class", action="store_true", default=True, help=SUPPRESS)
    add(
        "--no-per-class",
        action="store_false",
        dest="per_class",
        help="keep one pooled matrix, and not one for each class as QDA needs",
    )
    add("--compare", nargs=2, metavar=("A", "B"), help="report the drift from A to B")
    add(
        "--max-drift",
        type=float,
        metavar="X",
        help=f"exit with {GATE_FAILED} if a measure of drift is above X",
    )
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_columns(parser)
    flags.add_rows(parser)
    add_params(parser, ["fillMissing", "weightKind", "handleInvalid", "aggregationDepth"])
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    return _compare(job) if job.args.compare else _compute(job)


def _compute(job: Job) -> Result:
    args = job.args
    job.require("input", "output")
    rows = training_table(job)
    place = job.stored_destination(args.output, "statistics")
    params = rows.params | given_params(args, InputParams)
    statistics = ClassStatistics.compute(rows.table, perClass=args.per_class, **params)
    origin = statistics.origin
    rows.check_skipped(origin, args)
    check_lone_classes(statistics_state(statistics).moments)
    job.save(statistics, place)
    facts = {
        "output": str(place),
        "rows": origin["rows"],
        "skipped_rows": origin["skipped_rows"],
        "unlabelled_rows": origin["unlabelled_rows"],
        "invalid": origin["invalid"],
        **reader_facts(origin),
        "features": statistics.featureNames,
        "classes": statistics.classes,
        "class_rows": statistics.counts,
    }
    sizes = [
        counted(origin["rows"], "row"),
        counted(len(statistics.featureNames), "feature"),
        counted(len(statistics.classes), "class"),
    ]
    return Result(f"Saved the statistics of {', '.join(sizes)} to {place}", facts)


def _compare(job: Job) -> Result:
    before, after = map(job.load_statistics, job.args.compare)
    drift = before.compare(after)
    measures = {
        "shares": drift.shares,
        "means": drift.means,
        "covariance": drift.covariance,
        "growth": drift.growth,
    }
    facts = {
        **measures,
        "moved_class": drift.movedClass,
        "moved_feature": drift.movedFeature,
        "new_classes": drift.newClasses,
        "lost_classes": drift.lostClasses,
        "new_levels": drift.newLevels,
        "lost_levels": drift.lostLevels,
    }
    text = _describe(drift)
    limit = job.args.max_drift
    if limit is None:
        return Result(text, facts)
    over = [name for name, value in measures.items() if not value <= limit]  # NaN fails too
    text += f"\nAbove --max-drift {limit:g}: {', '.join(over) or 'nothing'}."
    return Result(text, {**facts, "passed": not over}, GATE_FAILED if over else 0)


def _describe(drift: Drift) -> str:
    where = ""
    if drift.movedFeature:
        where = f" (class {label_text(drift.movedClass)}, mostly in {drift.movedFeature})"
    rows = [
        ["class shares: the part of the rows that changed class", f"{drift.shares:.3f}"],
        [f"means: the largest move, in standard deviations{where}", f"{drift.means:.3f}"],
        ["covariance: the largest relative change of spread", f"{drift.covariance:.3f}"],
        ["growth: how much a class's share rose, for its size", f"{drift.growth:.3f}"],
    ]
    lines = [text_table(["drift", ""], rows)]
    if drift.newClasses:
        lines.append(f"New classes: {listing(map(label_text, drift.newClasses))}")
    if drift.lostClasses:
        lines.append(f"Lost classes: {listing(map(label_text, drift.lostClasses))}")
    for kind, by_column in (("New", drift.newLevels), ("Lost", drift.lostLevels)):
        lines += [f"{kind} levels of {name}: {listing(each)}" for name, each in by_column.items()]
    return "\n".join(lines)
