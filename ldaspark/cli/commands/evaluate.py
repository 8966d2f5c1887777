"""Measure a saved model's errors on labelled rows."""

from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ldaspark.cli import flags, gates
from ldaspark.cli.columns import table_for_model
from ldaspark.cli.console import text_table
from ldaspark.cli.job import GATE_FAILED, Job, Result, reader_facts
from ldaspark.cli.param_flags import add_params, given_params
from ldaspark.cli.segments import as_records, describe_errors
from ldaspark.core.labels import label_text
from ldaspark.engine.table import Table
from ldaspark.errors import InputError, require
from ldaspark.ml.model import DiscriminantModel
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.ml.segmented import SegmentedDiscriminantAnalysisModel
from ldaspark.results.counts import errors_in_words, is_weighted
from ldaspark.results.doubts import describe_doubts
from ldaspark.results.evaluation import Evaluation
from ldaspark.results.markup import format_number
from ldaspark.results.trials import describe_guess

USAGE = "--model DIR --input PATH..."
EXAMPLES = """
  ldaspark evaluate --model model --input penguins.csv
  ldaspark evaluate --model model --input penguins.csv --max-error 5% --promote-to live
  ldaspark evaluate --model model --input penguins.csv --no-worse-than live --promote-to live \\
    --overwrite
"""

# The confusion matrix has the square of these, and the curve up to a point for every row.
_MOST_CLASSES_PRINTED = 12
_MOST_CLASSES_IN_JSON = 2000
_MOST_THRESHOLDS_IN_JSON = 1000


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--model", metavar="DIR", help="a saved model")
    flags.add_switch(parser, "--leave-one-out", "exact, on the training rows of LDA or QDA")
    flags.add_overwrite(parser)
    gates.add_flags(parser)
    flags.add_input(parser)
    flags.add_rows(parser)
    add_params(parser, ["priors", "costs", "thresholds", "positiveLabel", "coverage"])
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input")
    judged = job.load_model(args.model)
    judged.setParams(**given_params(args, type(judged)))
    if args.promote_to and not gates.has_gates(args):
        raise InputError(
            "--promote-to needs a gate that the model must pass.",
            f"Give any of {', '.join(f'--{flag}' for flag in gates.FLAGS)}.",
        )
    if args.leave_one_out and args.no_worse_than:
        raise InputError("--no-worse-than needs held-out rows, so it cannot leave one out.")
    in_force = gates.model_in_force(job)
    weight = args.weight or (judged.getWeightCol() if args.leave_one_out else None)
    rows = table_for_model(job, judged, needs_label=True, weight=weight)
    promoted = job.stored_destination(args.promote_to, "model") if args.promote_to else None

    model = judged.copy().setParams(**rows.params, handleInvalid="skip")
    evaluation = _evaluate(model, rows.table, bool(args.leave_one_out))
    rows.check_skipped(evaluation.origin, args)
    facts = _facts(evaluation)
    text = _describe(evaluation)
    if args.leave_one_out:
        text = f"Leave-one-out: {text}"
    if not gates.has_gates(args):
        return Result(text, facts)

    verdicts = list(gates.limit_gates(args, evaluation))
    if in_force is not None:
        verdicts.append(
            gates.comparison_gate(model, in_force, rows, evaluation.rows, args.tolerance)
        )
    passed = all(gate.passed for gate in verdicts)
    lines = [text, "", *map(str, verdicts)]
    if passed and promoted:
        job.save(judged, promoted)
        lines.append(f"Promoted the model to {promoted}")
    facts |= {"passed": passed, "gates": list(map(asdict, verdicts))}
    return Result("\n".join(lines), facts, 0 if passed else GATE_FAILED)


def _evaluate(model: ScoringModel[Any], table: Table, leaves_one_out: bool) -> Evaluation:
    if isinstance(model, DiscriminantModel):
        return model.evaluate(table, leaves_one_out)
    require(not leaves_one_out, "--leave-one-out", True, "off for a segmented model")
    assert isinstance(model, SegmentedDiscriminantAnalysisModel)
    return model.evaluate(table)


def _facts(evaluation: Evaluation) -> dict[str, Any]:
    guess = evaluation.guessing
    by_class = evaluation.coverageByClass
    has_few_classes = len(evaluation.classes) <= _MOST_CLASSES_IN_JSON
    return {
        "rows": evaluation.rows,
        "skipped_rows": evaluation.origin["skipped_rows"],
        "unlabelled_rows": evaluation.origin["unlabelled_rows"],
        **evaluation.origin["unfamiliar"],
        **reader_facts(evaluation.origin),
        "weight": evaluation.weight,
        "errors": evaluation.errors,
        "error_rate": evaluation.errorRate,
        "balanced_error": evaluation.balancedError,
        "log_loss": evaluation.logLoss,
        "positive_label": evaluation.positiveLabel,
        "auc": evaluation.auc,
        "average_precision": evaluation.averagePrecision,
        "classes": evaluation.classes,
        "confusion": evaluation.confusion if has_few_classes else None,
        **evaluation.byClass.rename(columns={"rows": "class_rows", "auc": "class_auc"}).to_dict(
            "list"
        ),
        "unseen_classes": evaluation.unseenClasses,
        "mean_cost": evaluation.meanCost,
        "guessing": {
            "error_rate": guess.errorRate,
            "log_loss": guess.logLoss,
            "mean_cost": guess.meanCost,
        },
        "coverage": evaluation.coverage,
        "class_coverage": None if by_class is None else by_class.tolist(),
        "mean_set_size": evaluation.meanSetSize,
        "set_aside": evaluation.setAside.rename(columns={"errorRate": "error_rate"}).to_dict(
            "list"
        ),
        "curve": _thinned_curve(evaluation),
        "segments": None if evaluation.bySegment is None else as_records(evaluation.bySegment),
    }


def _thinned_curve(evaluation: Evaluation) -> dict[str, list[float]] | None:
    """Evenly spaced points, and the one of least cost."""
    curve = evaluation.curve
    if curve is None:
        return None
    spaced = np.linspace(0, len(curve) - 1, _MOST_THRESHOLDS_IN_JSON).astype(int)
    curve = curve.iloc[np.union1d(spaced, curve["cost"].argmin())]
    keys = {"falsePositiveRate": "false_positive_rate", "logOdds": "log_odds"}
    return dict(curve.rename(columns=keys).to_dict("list"))


def _describe(evaluation: Evaluation) -> str:
    names = [label_text(label) for label in evaluation.classes]
    headline = "\n".join([_headline(evaluation), *describe_doubts(evaluation)])
    parts = [headline, _class_table(evaluation, names)]
    if len(names) <= _MOST_CLASSES_PRINTED:
        header = ["true \\ predicted", *(name[:12] for name in names)]
        rows = [
            [name, *map(format_number, counts)]
            for name, counts in zip(names, evaluation.confusion, strict=True)
        ]
        parts.append(text_table(header, rows))
    if evaluation.bySegment is not None:
        parts.append(describe_errors(evaluation.bySegment, is_weighted(evaluation)))
    return "\n\n".join(parts)


def _headline(evaluation: Evaluation) -> str:
    measures = {
        "log loss": evaluation.logLoss,
        "AUC": evaluation.auc,
        "average precision": evaluation.averagePrecision,
        "mean cost": evaluation.meanCost,
    }
    figures = [f"{name} {value:.4f}" for name, value in measures.items() if value is not None]
    positive = ""
    if evaluation.auc is not None:
        positive = f"\nThe positive class is {label_text(evaluation.positiveLabel)}."
    return (
        f"{errors_in_words(evaluation)} "
        f"({evaluation.errorRate:.2%}); balanced error {evaluation.balancedError:.2%}, "
        f"{', '.join(figures)}\n{describe_guess(evaluation.guessing)}{positive}"
    )


def _class_table(evaluation: Evaluation, names: Sequence[str]) -> str:
    rows = []
    for name, (count, *rates) in zip(names, evaluation.byClass.to_numpy(), strict=True):
        shown = ["-" if np.isnan(rate) else f"{rate:.3f}" for rate in rates]
        rows.append([name, format_number(count), *shown])
    header = ["class", "weight" if is_weighted(evaluation) else "rows", "precision", "recall", "F1"]
    return text_table([*header, "AUC"] if len(names) > 2 else header, rows)
