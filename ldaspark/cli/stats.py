"""Store one slice's statistics, or compare two of them for drift."""

from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Sequence

from ldaspark.cli import flags
from ldaspark.cli.checks import check_lone_classes
from ldaspark.cli.console import table
from ldaspark.cli.job import GATE_FAILED, Job, Result
from ldaspark.cli.roles import for_training
from ldaspark.core.labels import label_text
from ldaspark.errors import InputError, counted, listing
from ldaspark.ml.access import summarised_of
from ldaspark.ml.params import InputParams
from ldaspark.ml.statistics import ClassStatistics

USAGE = "(--input PATH... --label COL --output DIR | --compare A B)"


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--output", metavar="DIR", help="where to save the statistics")
    add(
        "--per-class",
        action=BooleanOptionalAction,
        default=True,
        help="a matrix for each class, as QDA needs (default)",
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
    flags.add_training_columns(parser)
    flags.add_params(parser, ["weightKind", "handleInvalid", "aggregationDepth"])


def run(job: Job) -> Result:
    args = job.args
    if args.compare:
        return _compare(job)
    job.require("input", "output")
    prepared = for_training(job)
    place = job.destination(args.output, "statistics")
    params = prepared.params | flags.given_params(args, InputParams)
    statistics = ClassStatistics.compute(prepared.table, perClass=args.per_class, **params)
    origin = statistics.origin
    prepared.check_skipped(origin, args)
    check_lone_classes(summarised_of(statistics).moments)
    job.save(statistics, place)
    facts = {
        "output": str(place),
        **{key: origin[key] for key in ("rows", "skipped_rows", "invalid")},
        "features": statistics.featureNames,
        "classes": statistics.classes,
        "class_rows": statistics.counts,
    }
    sizes = (
        (origin["rows"], "row"),
        (len(facts["features"]), "feature"),
        (len(facts["classes"]), "class"),
    )
    return Result(
        f"Saved the statistics of {', '.join(counted(*size) for size in sizes)} to {place}", facts
    )


def merged_statistics(job: Job, paths: Sequence[str]) -> ClassStatistics:
    total = job.load_statistics(paths[0])
    for path in paths[1:]:
        part = job.load_statistics(path)
        try:
            total += part
        except InputError as error:
            raise InputError(
                f"{path} cannot be merged with the statistics before it. {error}"
            ) from None
    return total


def _compare(job: Job) -> Result:
    before, after = (job.load_statistics(path) for path in job.args.compare)
    drift, limit = before.compare(after), job.args.max_drift
    measures = {"shares": drift.shares, "means": drift.means, "covariance": drift.covariance}
    moved = f" (class {label_text(drift.movedClass)}, mostly in {drift.movedFeature})" * bool(
        drift.movedFeature
    )
    meanings = {
        "shares": "class shares: the part of the rows that changed class",
        "means": f"means: the largest move, in standard deviations{moved}",
        "covariance": "covariance: the largest relative change of spread",
    }
    lines = [
        table(("drift", ""), [(meanings[name], f"{value:.3f}") for name, value in measures.items()])
    ]
    for title, classes in (("New", drift.newClasses), ("Lost", drift.lostClasses)):
        lines += [f"{title} classes: {listing(map(label_text, classes))}"] * bool(classes)
    facts = {
        **measures,
        "moved_class": drift.movedClass,
        "moved_feature": drift.movedFeature,
        "new_classes": drift.newClasses,
        "lost_classes": drift.lostClasses,
    }
    over = [name for name, value in measures.items() if limit is not None and not value <= limit]
    if limit is not None:
        facts["passed"] = not over
        lines.append(f"Above --max-drift {limit:g}: {', '.join(over) or 'nothing'}.")
    return Result("\n".join(lines), facts, GATE_FAILED if over else 0)
