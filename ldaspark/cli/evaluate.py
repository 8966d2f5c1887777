"""Measure a saved model's errors on labelled rows."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

from ldaspark.cli import flags
from ldaspark.cli.console import table
from ldaspark.cli.job import GATE_FAILED, Job, Result
from ldaspark.cli.roles import for_model
from ldaspark.core.analysis.evaluation import Evaluation, evaluate
from ldaspark.core.analysis.leave_one_out import leave_one_out
from ldaspark.core.analysis.summary import format_number
from ldaspark.core.labels import label_text
from ldaspark.errors import InputError, counted, listing, warn
from ldaspark.ml.inputs import labelled_rows, origin_of

USAGE = "--model DIR --input PATH..."
_MOST_CLASSES_PRINTED, _MOST_CLASSES_IN_JSON = 12, 2000
_PLAIN_FIT = {
    "shrinkage": 0,
    "pooling": 0,
    "robust": False,
    "selection": "none",
    "classifierRank": None,
}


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
    flags.add_params(parser, ["priors", "costs"])


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input")
    model = job.load(args.model, "model")
    original = model.copy()
    if args.promote_to and args.max_error is None:
        raise InputError("--promote-to needs --max-error, the gate that the model must pass.")
    if args.leave_one_out:
        _check_plain_fit(model)
    weight = args.weight or (model.getWeightCol() if args.leave_one_out else None)
    prepared = for_model(job, model, labelled=True, weight=weight)
    promoted = job.destination(args.promote_to, "model") if args.promote_to else None
    model.setParams(
        **prepared.params, handleInvalid="skip", **flags.given_params(args, type(model))
    )
    rows, fit = labelled_rows(model, prepared.table, model._fitted.layout), model._state().fit
    found = leave_one_out(fit, rows) if args.leave_one_out else evaluate(fit.rule, rows)
    origin = origin_of(prepared.table, rows)
    prepared.check_skipped(origin, args)
    if found.unseen:
        warn(
            f"{counted(found.unseen.total(), 'row')} of classes that the model never saw count as "
            f"errors: {listing(map(label_text, found.unseen))}."
        )

    facts = {
        "rows": origin["rows"],
        "skipped_rows": origin["skipped_rows"],
        "weight": found.rows,
        "errors": found.errors,
        "error_rate": found.error_rate,
        "log_loss": found.log_loss,
        "auc": found.auc,
        "classes": found.classes,
        "confusion": found.confusion if len(found.classes) <= _MOST_CLASSES_IN_JSON else None,
        **{name: values for name, values in found.per_class().items() if name != "rows"},
        "unseen_classes": found.unseen,
        "mean_cost": None if fit.rule.costs is None else found.mean_cost(fit.rule.costs),
    }
    text = _describe(found, facts["mean_cost"], "Leave-one-out: " * bool(args.leave_one_out))
    if args.max_error is None:
        return Result(text, facts)
    passed = found.error_rate <= args.max_error
    verdict = (
        f"The gate {'passes' if passed else 'fails'}: the most allowed is {args.max_error:.2%}."
    )
    if passed and promoted:
        job.save(original, promoted)
        verdict += f"\nPromoted the model to {promoted}"
    return Result(f"{text}\n\n{verdict}", {**facts, "passed": passed}, 0 if passed else GATE_FAILED)


def _check_plain_fit(model: Any) -> None:
    if not model.hasParam("robust"):
        raise InputError("--leave-one-out is for LDA and QDA.")
    for name, plain in _PLAIN_FIT.items():
        if model.hasParam(name) and model.getOrDefault(name) != plain:
            raise InputError(
                f"With {flags.flag_of(name)}, leaving out a row is no rank-one change, so "
                "--leave-one-out would not be exact. ldaspark tune cross-validates such a model."
            )


def _describe(found: Evaluation, cost: Any, title: str) -> str:
    figures = [f"log loss {found.log_loss:.4f}"]
    figures += [
        f"{name} {value:.4f}"
        for name, value in (("AUC", found.auc), ("mean cost", cost))
        if value is not None
    ]
    head = f"{title}{counted(found.errors, 'error')} of {counted(found.rows, 'row')}"
    names, measures = [label_text(label) for label in found.classes], found.per_class()
    rows = [
        (name, format_number(count), *(f"{value:.3f}".replace("nan", "-") for value in values))
        for name, count, *values in zip(names, *measures.values(), strict=True)
    ]
    parts = [
        f"{head} ({found.error_rate:.2%}); {', '.join(figures)}",
        table(("class", "rows", "precision", "recall", "F1"), rows),
    ]
    if len(names) <= _MOST_CLASSES_PRINTED:
        cells = [
            (name, *map(format_number, row))
            for name, row in zip(names, found.confusion, strict=True)
        ]
        parts.append(table(("true \\ predicted", *(name[:12] for name in names)), cells))
    return "\n\n".join(parts)
