"""Fit a model on a table, or on stored statistics."""

from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ldaspark.cli import flag_values, flags
from ldaspark.cli.columns import find_all, training_table
from ldaspark.cli.console import text_table
from ldaspark.cli.job import Job, Result, reader_facts
from ldaspark.cli.param_flags import add_params_by_method, given_params
from ldaspark.cli.segments import as_records, describe_segments
from ldaspark.core.labels import label_text
from ldaspark.core.moments.fading import check_half_life, factor_after
from ldaspark.core.validation.tuning import Trial
from ldaspark.engine.checks import check_lone_classes
from ldaspark.errors import InputError, counted, listing
from ldaspark.files.places import Place
from ldaspark.ml.access import checked_method, model_state, statistics_state
from ldaspark.ml.estimator import DiscriminantEstimator, MomentEstimator
from ldaspark.ml.methods import ESTIMATORS
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.ml.segmented import SegmentedDiscriminantAnalysis
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.origin import AutomaticChoice
from ldaspark.results.markup import format_number
from ldaspark.results.trials import candidate_name, describe_choice

USAGE = "(--input PATH... --label COL | --stats DIR...) --model DIR"
EXAMPLES = """
  # LDA on every numeric column but one
  ldaspark fit --input penguins.csv --label species --exclude year --model lda

  # The best method for a table as it is, with its text and its missing cells
  ldaspark fit --input penguins.csv --label species --method auto --model best

  # QDA on chosen columns, one of them text, with the tests and tables printed
  ldaspark fit --input penguins.csv --label species --features bill_length_mm,body_mass_g \\
    --categorical sex --method qda --pooling 0.1 --model qda --summary

  # A model for each island
  ldaspark fit --input penguins.csv --label species --segment-by island --model islands

  # From the statistics that ldaspark stats has stored, reading no rows
  ldaspark fit --stats monday tuesday --model merged

  # The same, with Monday's rows at half the weight
  ldaspark fit --stats monday tuesday --half-life 1 --model recent
"""

_MOST_DISCRIMINANTS_PRINTED = 10


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="where to save the model")
    add("--method", choices=ESTIMATORS, default="lda", help="by default lda")
    add("--stats", nargs="+", action="extend", metavar="DIR", help="statistics to merge and fit")
    add(
        "--half-life",
        type=float,
        metavar="N",
        help="each of --stats counts half as much as the one N places after it",
    )
    add(
        "--segment-by",
        type=flag_values.name_list,
        default=[],
        metavar="A,B",
        help="fit a model for each value of these columns [lda, qda, centroids]",
    )
    add(
        "--min-rows",
        type=flag_values.whole_number,
        metavar="N",
        help="that a segment needs for its own model; by default its features plus its classes",
    )
    flags.add_switch(
        parser,
        "--partial-pooling",
        "each segment borrows from the overall model, as far as they are alike",
    )
    flags.add_switch(parser, "--summary", "print the tests and tables too")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_columns(parser)
    flags.add_rows(parser)
    add_params_by_method(parser, list(ESTIMATORS))
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "stats" if args.stats else "input")
    estimator_class = ESTIMATORS[args.method]
    params = given_params(args, estimator_class)
    estimator = estimator_class(**params)
    checked_method(estimator)  # so that a bad value is refused before any work
    if args.min_rows is not None and not args.segment_by:
        raise InputError("--min-rows is the least size of a segment, so it needs --segment-by.")
    if args.partial_pooling and not args.segment_by:
        raise InputError("--partial-pooling lets segments borrow, so it needs --segment-by.")
    if args.stats:
        return _fit_statistics(job, estimator)
    if args.half_life is not None:
        raise InputError("--half-life lets earlier statistics fade, so it needs --stats.")
    if args.segment_by:
        return _fit_segments(job, estimator, params)
    rows = training_table(job, group=params.get("groupCol") or params.get("timeCol"))
    place = job.stored_destination(args.model, "model")
    model = estimator_class(**rows.params | params).fit(rows.table)
    rows.check_skipped(model.origin, args)
    saved = save_and_describe(job, model, place)
    if "choice" not in model.origin:
        return saved
    trials = model_state(model).trials
    choice = model.origin["choice"]
    facts = {**saved.facts, "choice": choice, "trials": list(map(asdict, trials))}
    return Result(f"{_describe_choice(choice, trials)}\n\n{saved.text}", facts)


def save_and_describe(job: Job, model: DiscriminantModel[Any], place: Place) -> Result:
    _save(job, model, place)
    return _describe(job, model, place)


def _save(job: Job, model: ScoringModel[Any], place: Place) -> None:
    # The jobs skip invalid rows to fit; in the library, a saved model must not drop them to score.
    model.setHandleInvalid(getattr(job.args, "handleInvalid", "keep"))
    job.save(model, place)


def _describe(job: Job, model: DiscriminantModel[Any], place: Place, *more: str) -> Result:
    moments = model_state(model).fit.moments
    check_lone_classes(moments)
    facts = {
        "method": job.args.method,
        "model": str(place),
        "rows": model.origin["rows"],
        "skipped_rows": model.origin["skipped_rows"],
        "unlabelled_rows": model.origin["unlabelled_rows"],
        "invalid": model.origin["invalid"],
        "left_out": model.origin["left_out"],
        **reader_facts(model.origin),
        "features": model.featureNames,
        "classes": model.classes,
        "class_rows": moments.counts,
        "outliers": model.origin.get("outliers"),
        "priors": model.priors,
        "eigenvalues": getattr(model, "eigenvalues", []),
        "explained_variance": getattr(model, "explainedVariance", []),
        "shrinkage": getattr(model, "fittedShrinkage", None),
    }
    method = type(model).__name__.removesuffix("Model")
    sections = [_headline(method, facts), _class_table(facts)]
    if len(facts["eigenvalues"]):
        sections.append(_discriminant_table(facts))
    if getattr(job.args, "summary", False):
        sections.append(str(model.summary))
    sections += [*more, f"Saved the model to {place}"]
    return Result("\n\n".join(sections), facts)


def _fit_segments(
    job: Job, estimator: DiscriminantEstimator[Any], params: Mapping[str, Any]
) -> Result:
    args = job.args
    if not isinstance(estimator, MomentEstimator):
        raise InputError(f"--segment-by is for lda, qda and centroids, not for {args.method}.")
    rows = training_table(job, segments=args.segment_by)
    place = job.stored_destination(args.model, "model")
    estimator.setParams(**{**rows.params, **params})
    segmented = SegmentedDiscriminantAnalysis(
        estimator,
        args.segment_by,
        minRows=args.min_rows,
        partialPooling=args.partial_pooling or None,
    )
    model = segmented.fit(rows.table)
    rows.check_skipped(model.origin, args)
    _save(job, model, place)
    segments = model.segments
    overall = _describe(job, model.overall, place, describe_segments(segments))
    return Result(overall.text, {**overall.facts, "segments": as_records(segments)})


def _fit_statistics(job: Job, estimator: DiscriminantEstimator[Any]) -> Result:
    args = job.args
    if args.input or args.table:
        raise InputError("Give --stats or --input, not both.")
    if args.segment_by:
        raise InputError("--segment-by needs the rows, so it cannot fit from --stats.")
    if not isinstance(estimator, MomentEstimator):
        raise InputError(f"--method {args.method} needs the rows, so it cannot fit from --stats.")
    statistics = _merged_statistics(job, args.stats)
    place = job.stored_destination(args.model, "model")
    layout = statistics_state(statistics).layout
    if layout.packed and args.features not in (None, list(layout.columns)):
        raise InputError(
            f"The statistics are of the vectors in {layout.columns[0]!r}, whose elements "
            "--features cannot pick."
        )
    if args.features is not None and not layout.packed:
        estimator.setFeaturesCols(find_all(layout.inputs, args.features, "feature"))
    is_one_name = ",".join(args.exclude) in layout.inputs
    estimator.setExcludeCols([",".join(args.exclude)] if is_one_name else args.exclude or None)
    return save_and_describe(job, estimator.fitStatistics(statistics), place)


def _merged_statistics(job: Job, paths: Sequence[str]) -> ClassStatistics:
    half_life = job.args.half_life
    if half_life is not None:
        check_half_life(half_life, "--half-life")
    total = None
    for place, path in enumerate(paths, 1):
        statistics = job.load_statistics(path)
        if half_life is not None:
            statistics = statistics.decayed(factor_after(len(paths) - place, half_life))
        try:
            total = statistics if total is None else total + statistics
        except InputError as error:
            cause = f"{path} cannot be merged with the statistics before it. {error.cause}"
            raise InputError(cause, error.remedy) from None
    assert total is not None
    return total


def _describe_choice(choice: AutomaticChoice, trials: Sequence[Trial]) -> str:
    chosen = {"method": choice["method"], **choice["params"]}
    rows = []
    notes = []
    for trial in trials:
        if trial.failure:
            notes.append(f"Passed over {candidate_name(trial)}: {trial.failure}")
        else:
            figures = [f"{trial.log_loss:.4f}", f"{trial.error_rate:.1%}"]
            rows.append(
                [candidate_name(trial), *figures, "chosen" if trial.params == chosen else ""]
            )
    lines = [
        f"Cross-validation on {counted(choice['sample_rows'], 'row')}",
        text_table(["candidate", "log loss", "error", ""], rows),
        *notes,
        *describe_choice(choice),
    ]
    return "\n".join(lines)


def _headline(method: str, facts: Mapping[str, Any]) -> str:
    skipped = f" ({facts['skipped_rows']:,} skipped)" if facts["skipped_rows"] else ""
    lines = [
        f"Fitted {method} on {counted(facts['rows'], 'row')}{skipped}.",
        f"{counted(len(facts['features']), 'feature')}: {listing(facts['features'])}",
    ]
    if facts["shrinkage"]:
        lines.append(f"Shrinkage: {facts['shrinkage']:.4g}")
    if facts["outliers"] is not None:
        lines.append(f"Left out {counted(sum(facts['outliers'].values()), 'row')} as outliers.")
    return "\n".join(lines)


def _class_table(facts: Mapping[str, Any]) -> str:
    names = [label_text(label) for label in facts["classes"]]
    columns = {
        "class": names,
        "rows": [format_number(count) for count in facts["class_rows"]],
        "prior": [f"{prior:.3f}" for prior in facts["priors"]],
    }
    if facts["outliers"] is not None:
        columns["outliers"] = [f"{facts['outliers'][name]:,}" for name in names]
    return text_table(list(columns), list(zip(*columns.values(), strict=True)))


def _discriminant_table(facts: Mapping[str, Any]) -> str:
    shares = facts["explained_variance"]
    rows = [
        [f"LD{axis + 1}", format_number(eigenvalue), f"{shares[axis]:.1%}"]
        for axis, eigenvalue in enumerate(facts["eigenvalues"])
    ]
    return text_table(["discriminant", "eigenvalue", "share"], rows, _MOST_DISCRIMINANTS_PRINTED)
