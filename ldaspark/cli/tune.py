"""Cross-validate LDA, QDA or shrunken centroids over a grid, and save the best model."""

from argparse import ArgumentParser, ArgumentTypeError
from dataclasses import asdict
from typing import Any

from ldaspark.cli import flags
from ldaspark.cli.console import table
from ldaspark.cli.fit import saved
from ldaspark.cli.job import Job, Result
from ldaspark.cli.roles import for_training
from ldaspark.core.analysis.tuning import METRICS
from ldaspark.ml.access import fitted_of, usual_grid
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.tuning import DiscriminantTuner

USAGE = "--input PATH... --label COL --model DIR"
_METHODS = [name for name, kind in flags.METHODS.items() if usual_grid(kind)]
_PARAMS = [
    name for name in flags.PARAMS if any(name in flags.METHODS[m].declared() for m in _METHODS)
]


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="where to save the best model")
    add("--method", choices=_METHODS, default="lda")
    add(
        "--grid",
        nargs="+",
        action="extend",
        type=_axis,
        metavar="PARAM=A,B",
        help="such as shrinkage=0,0.1,auto classifier-rank=1,2",
    )
    add("--folds", type=int, default=5, metavar="N", help="how many (5)")
    add("--fold-col", metavar="COL", help="a column of folds, numbered from 0")
    add("--metric", choices=METRICS, help="by default cost with --costs, and otherwise error")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_training_columns(parser)
    flags.add_params(parser, _PARAMS)


def run(job: Job) -> Result:
    args, kind = job.args, flags.METHODS[job.args.method]
    job.require("model", "input")
    seed = vars(args).get("seed", 0) if "seed" in kind.declared() else vars(args).pop("seed", 0)
    params = flags.given_params(args, kind)
    grid = dict(args.grid or [axis for axis in usual_grid(kind).items() if axis[0] not in params])
    prepared = for_training(job, args.fold_col)
    place = job.destination(args.model, "model")
    estimator = kind(**prepared.params | params)
    assert isinstance(estimator, MomentEstimator)
    options = {"numFolds": args.folds, "foldCol": args.fold_col, "metric": args.metric}
    result = DiscriminantTuner(estimator, grid, seed=seed, **options).fit(prepared.table)
    prepared.check_skipped(result.bestModel.origin, args)

    trials, rows = fitted_of(result.bestModel).trials, []
    shown = [m for m, field in METRICS.items() if any(vars(t)[field] is not None for t in trials)]
    for trial in trials:
        mark = "best" if trial.params == result.bestParams else "singular" * bool(trial.failure)
        figures = (
            "-"
            if trial.failure
            else format(vars(trial)[METRICS[m]], ".2%" if "error" in m else ".4f")
            for m in shown
        )
        rows.append((*map(str, trial.params.values()), *figures, mark))
    fitted = saved(job, result.bestModel, place)
    results = table((*grid, *(metric.replace("-", " ") for metric in shown), ""), rows, most=60)
    text = f"Cross-validation, ranked by {trials[0].metric}\n{results}\n\n{fitted.text}"
    return Result(
        text, {**fitted.facts, "best": result.bestParams, "trials": list(map(asdict, trials))}
    )


def _axis(text: str) -> tuple[str, list[Any]]:
    flag, _, values = text.partition("=")
    name = next((p for p in _PARAMS if flag in (p, flags.flag_of(p)[2:])), None)
    if name is None or not values:
        raise ArgumentTypeError(f"{text!r} is not PARAM=A,B for a param such as shrinkage")
    return name, [flags.param_value(name, value) for value in flags.names(values)]
