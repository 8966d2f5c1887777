"""Measure a saved model's errors on labelled rows."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

import numpy as np

from ldaspark.cli import flags
from ldaspark.cli.console import table
from ldaspark.cli.job import GATE_FAILED, Job, Result
from ldaspark.cli.roles import for_model
from ldaspark.core.analysis.evaluation import Evaluation
from ldaspark.core.analysis.summary import format_number
from ldaspark.core.labels import label_text
from ldaspark.errors import InputError, counted

USAGE = "--model DIR --input PATH..."
_MOST_CLASSES_PRINTED, _MOST_CLASSES_IN_JSON = 12, 2000
_MOST_THRESHOLDS_IN_JSON = 1000


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR")
    add(
        "--max-error",
        type=flags.share,
        metavar="SHARE",
        help=f"exit with {GATE_FAILED} above this error rate",
    )
    add(
        "--leave-one-out",
        action=BooleanOptionalAction,
        help="exact, on the training rows of LDA or QDA",
    )
    add("--promote-to", metavar="DIR", help="copy the model there if it passes --max-error")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_row_choice(parser)
    flags.add_params(parser, ["priors", "costs", "thresholds"])


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input")
    model = job.load_model(args.model)
    original = model.copy()
    if args.promote_to and args.max_error is None:
        raise InputError("--promote-to needs --max-error, the gate that the model must pass.")
    weight = args.weight or (model.getWeightCol() if args.leave_one_out else None)
    prepared = for_model(job, model, labelled=True, weight=weight)
    promoted = job.destination(args.promote_to, "model") if args.promote_to else None
    model.setParams(
        **prepared.params, handleInvalid="skip", **flags.given_params(args, type(model))
    )
    found = model.evaluate(prepared.table, leaveOneOut=bool(args.leave_one_out))
    prepared.check_skipped(found.origin, args)
    facts, text = _facts(found), "Leave-one-out: " * bool(args.leave_one_out) + _describe(found)
    if args.max_error is None:
        return Result(text, facts)
    passed = found.errorRate <= args.max_error
    verdict = (
        f"The gate {'passes' if passed else 'fails'}: the most allowed is {args.max_error:.2%}."
    )
    if passed and promoted:
        job.save(original, promoted)
        verdict += f"\nPromoted the model to {promoted}"
    return Result(f"{text}\n\n{verdict}", {**facts, "passed": passed}, 0 if passed else GATE_FAILED)


def _facts(found: Evaluation) -> dict[str, Any]:
    if (curve := found.curve) is not None:
        spaced = np.linspace(0, len(curve) - 1, _MOST_THRESHOLDS_IN_JSON).astype(int)
        curve = curve.iloc[np.union1d(spaced, curve["cost"].argmin())]
        curve = curve.rename(columns={"falsePositiveRate": "false_positive_rate"}).to_dict("list")
    return {
        "rows": found.rows,
        "skipped_rows": found.origin["skipped_rows"],
        "weight": found.weight,
        "errors": found.errors,
        "error_rate": found.errorRate,
        "balanced_error": found.balancedError,
        "log_loss": found.logLoss,
        "auc": found.auc,
        "average_precision": found.averagePrecision,
        "classes": found.classes,
        "confusion": found.confusion if len(found.classes) <= _MOST_CLASSES_IN_JSON else None,
        **found.byClass.rename(columns={"rows": "class_rows"}).to_dict("list"),
        "unseen_classes": found.unseenClasses,
        "mean_cost": found.meanCost,
        "curve": curve,
    }


def _describe(found: Evaluation) -> str:
    measures = {
        "log loss": found.logLoss,
        "AUC": found.auc,
        "average precision": found.averagePrecision,
        "mean cost": found.meanCost,
    }
    figures = [f"{name} {value:.4f}" for name, value in measures.items() if value is not None]
    head = f"{counted(found.errors, 'error')} of {counted(found.weight, 'row')}"
    names = [label_text(label) for label in found.classes]
    rows = [
        (name, format_number(count), *(f"{value:.3f}".replace("nan", "-") for value in values))
        for name, (count, *values) in zip(names, found.byClass.to_numpy(), strict=True)
    ]
    parts = [
        f"{head} ({found.errorRate:.2%}); balanced error {found.balancedError:.2%}, "
        + ", ".join(figures),
        table(("class", "rows", "precision", "recall", "F1"), rows),
    ]
    if len(names) <= _MOST_CLASSES_PRINTED:
        cells = [
            (name, *map(format_number, row))
            for name, row in zip(names, found.confusion, strict=True)
        ]
        parts.append(table(("true \\ predicted", *(name[:12] for name in names)), cells))
    return "\n\n".join(parts)
