"""Fit a model on a table, or on stored statistics."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

from ldaspark.cli import flags
from ldaspark.cli.checks import check_lone_classes
from ldaspark.cli.console import table
from ldaspark.cli.job import Job, Result
from ldaspark.cli.roles import for_training
from ldaspark.cli.stats import merged_statistics
from ldaspark.core.analysis.summary import format_number
from ldaspark.core.labels import label_text
from ldaspark.errors import InputError, counted, listing
from ldaspark.files.places import Place
from ldaspark.ml.access import check_params, fitted_of, summarised_of
from ldaspark.ml.estimator import DiscriminantEstimator, MomentEstimator
from ldaspark.ml.model import DiscriminantModel

USAGE = "(--input PATH... --label COL | --stats DIR...) --model DIR"


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--model", metavar="DIR", help="where to save the model")
    parser.add_argument("--method", choices=flags.METHODS, default="lda")
    parser.add_argument(
        "--stats", nargs="+", action="extend", metavar="DIR", help="statistics to merge and fit"
    )
    parser.add_argument(
        "--summary", action=BooleanOptionalAction, help="print the tests and tables too"
    )
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_training_columns(parser)
    flags.add_params(parser, flags.PARAMS)


def run(job: Job) -> Result:
    args, kind = job.args, flags.METHODS[job.args.method]
    job.require("model", "stats" if args.stats else "input")
    params = flags.given_params(args, kind)
    check_params(kind(**params))  # before any work
    if args.stats:
        model, place = _fit_statistics(job, kind(**params))
    else:
        prepared = for_training(job)
        place = job.destination(args.model, "model")
        model = kind(**prepared.params | params).fit(prepared.table)
        prepared.check_skipped(model.origin, args)
    return saved(job, model, place)


def saved(job: Job, model: DiscriminantModel[Any], place: Place) -> Result:
    """Save a model, and describe it."""
    # The jobs skip invalid rows to fit; in the library, a saved model must not drop them to score.
    job.save(model.setHandleInvalid(getattr(job.args, "handleInvalid", "keep")), place)
    origin, names, moments = model.origin, model.featureNames, fitted_of(model).fit.moments
    counts = moments.counts
    check_lone_classes(moments)
    facts: dict[str, Any] = {
        "method": job.args.method,
        "model": str(place),
        "rows": origin["rows"],
        "skipped_rows": origin["skipped_rows"],
        "invalid": origin["invalid"],
        "features": names,
        "classes": model.classes,
        "class_rows": counts,
        "outliers": origin.get("outliers"),
        "priors": model.priors,
        "eigenvalues": getattr(model, "eigenvalues", []),
        "explained_variance": getattr(model, "explainedVariance", []),
        "shrinkage": getattr(model, "fittedShrinkage", None),
    }
    method = type(model).__name__.removesuffix("Model")
    skipped = f" ({origin['skipped_rows']:,} skipped)" * bool(origin["skipped_rows"])
    lines = [
        f"Fitted {method} on {counted(origin['rows'], 'row')}{skipped}.",
        f"{counted(len(names), 'feature')}: {listing(names)}",
        *([f"Shrinkage: {facts['shrinkage']:.4g}"] if facts["shrinkage"] else []),
    ]
    if (outliers := facts["outliers"]) is not None:
        lines.append(f"Left out {counted(sum(outliers.values()), 'row')} as outliers.")
    classes = zip(model.classes, counts, model.priors, strict=True)
    rows: list[tuple[str, ...]] = [
        (label_text(label), format_number(n), f"{prior:.3f}") for label, n, prior in classes
    ]
    if outliers is not None:
        rows = [(*row, f"{outliers[row[0]]:,}") for row in rows]
    lines += ["", table(("class", "rows", "prior", "outliers")[: len(rows[0])], rows)]
    axes = enumerate(zip(facts["eigenvalues"], facts["explained_variance"], strict=True), 1)
    if rows := [
        (f"LD{axis}", format_number(value), f"{share:.1%}") for axis, (value, share) in axes
    ]:
        lines += ["", table(("discriminant", "eigenvalue", "share"), rows, most=10)]
    if getattr(job.args, "summary", False):
        lines += ["", str(model.summary)]
    return Result("\n".join([*lines, "", f"Saved the model to {place}"]), facts)


def _fit_statistics(
    job: Job, estimator: DiscriminantEstimator[Any]
) -> tuple[DiscriminantModel[Any], Place]:
    args = job.args
    if args.input or args.table:
        raise InputError("Give --stats or --input, not both.")
    if not isinstance(estimator, MomentEstimator):
        raise InputError(f"--method {args.method} needs the rows, so it cannot fit from --stats.")
    statistics = merged_statistics(job, args.stats)
    place = job.destination(args.model, "model")
    layout = summarised_of(statistics).layout
    wanted = tuple(name for name in args.features or layout.columns if name not in args.exclude)
    if not layout.packed:
        estimator.setFeaturesCols(list(wanted))
    elif wanted != layout.columns or set(args.exclude) & set(layout.names):
        raise InputError(
            f"The statistics are of the vectors in {layout.columns[0]!r}, whose elements "
            "--features and --exclude cannot pick."
        )
    return estimator.fitStatistics(statistics), place
