"""What a model must pass before it is promoted."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ldaspark.cli import flag_values
from ldaspark.cli.columns import JobTable
from ldaspark.cli.job import GATE_FAILED, Job
from ldaspark.errors import InputError, counted, warn
from ldaspark.ml.comparison import compare_models
from ldaspark.ml.scoring_model import ScoringModel
from ldaspark.results.evaluation import Evaluation

FLAGS = ("max-error", "min-auc", "max-log-loss", "max-cost", "no-worse-than")


@dataclass(frozen=True)
class Gate:
    flag: str
    value: float
    limit: float
    passed: bool
    reason: str

    def __str__(self) -> str:
        return f"The gate {'passes' if self.passed else 'fails'}: {self.reason}."


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(f"gates, which exit with {GATE_FAILED}").add_argument
    add("--max-error", type=flag_values.share, metavar="SHARE", help="the most error rate")
    add(
        "--min-auc",
        type=flag_values.share,
        metavar="X",
        help="the least AUC; with more classes and no positive one, of their mean",
    )
    add("--max-log-loss", type=flag_values.limit, metavar="X", help="the most log loss")
    add("--max-cost", type=flag_values.limit, metavar="X", help="the most mean cost")
    add(
        "--no-worse-than",
        metavar="DIR",
        help="the model in force: fail if its log loss, or its cost, is lower beyond noise",
    )
    add(
        "--tolerance",
        type=flag_values.share,
        default=0.0,
        metavar="SHARE",
        help="of the model in force's loss, that --no-worse-than allows beside the noise",
    )
    add("--promote-to", metavar="DIR", help="save the model there, as it was judged, if it passes")


def has_gates(args: Namespace) -> bool:
    return any(getattr(args, flag.replace("-", "_")) is not None for flag in FLAGS)


def limit_gates(args: Namespace, evaluation: Evaluation) -> Iterator[Gate]:
    guess = evaluation.guessing
    if args.max_error is not None:
        reason = (
            f"the error is {evaluation.errorRate:.2%}, and the most allowed is {args.max_error:.2%}"
        )
        yield _gate("max-error", evaluation.errorRate, args.max_error, guess.errorRate, reason)
    if args.min_auc is not None:
        auc = evaluation.meanAuc
        if auc is None:
            raise InputError(
                "--min-auc needs rows of a positive class and of others.",
                "With over 200 classes, give --positive-label.",
            )
        reason = f"the AUC is {auc:.4f}, and the least allowed is {args.min_auc:g}"
        yield _gate("min-auc", auc, args.min_auc, 0.5, reason)
    if args.max_log_loss is not None:
        reason = f"the most log loss allowed is {args.max_log_loss:g}"
        yield _gate("max-log-loss", evaluation.logLoss, args.max_log_loss, guess.logLoss, reason)
    if args.max_cost is not None:
        if evaluation.meanCost is None or guess.meanCost is None:
            raise InputError("--max-cost needs costs.", "Give --costs here, or to the fit.")
        reason = f"the most mean cost allowed is {args.max_cost:g}"
        yield _gate("max-cost", evaluation.meanCost, args.max_cost, guess.meanCost, reason)


def _gate(flag: str, value: float, limit: float, guessed: float, reason: str) -> Gate:
    def passes(figure: float) -> bool:
        return figure >= limit if flag == "min-auc" else figure <= limit

    if passes(guessed):
        warn(
            f"Guessing would pass --{flag} {limit:g} too, with {guessed:.4g} on these rows. "
            "Tighten it, or add another gate, such as --no-worse-than."
        )
    return Gate(flag, value, limit, passes(value), reason)


def model_in_force(job: Job) -> ScoringModel[Any] | None:
    """None also before the first promotion to its path. Any other absent path is a mistake."""
    args = job.args
    if args.no_worse_than is None:
        return None
    place = job.runtime.locate(args.no_worse_than)
    is_replaced = bool(args.promote_to) and job.runtime.locate(args.promote_to).uri == place.uri
    if is_replaced and not place.exists():
        warn(f"No model is in force at {place} yet, so --no-worse-than stops nothing.")
        return None
    return job.load_model(args.no_worse_than, may_be_replaced=is_replaced)


def comparison_gate(
    model: ScoringModel[Any],
    in_force: ScoringModel[Any],
    rows: JobTable,
    judged_rows: int,
    tolerance: float,
) -> Gate:
    try:
        paired = compare_models(model, in_force.setParams(**rows.params), rows.table)
    except InputError as error:
        cause = f"The model in force cannot be compared on these rows. {error.cause}"
        raise InputError(cause, error.remedy) from None
    own, other = paired.means
    margin = paired.noise + tolerance * abs(other)
    measure = "log loss" if model.getCosts() is None else "mean cost"
    if paired.rows < max(judged_rows / 2, 2):
        reason = (
            f"the model in force can score only {paired.rows:,} of the "
            f"{counted(judged_rows, 'row')}, which is too few to compare on"
        )
        return Gate("no-worse-than", own, other, False, reason)
    reason = (
        f"on {counted(paired.rows, 'row')} the {measure} is {own:.4f}, against {other:.4f} for the "
        f"model in force, which allows up to {other + margin:.4f}"
    )
    return Gate("no-worse-than", own, other + margin, own <= other + margin, reason)
