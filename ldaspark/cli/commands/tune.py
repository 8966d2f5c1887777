"""Cross-validate LDA, QDA or shrunken centroids over a grid, and save the best model."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ldaspark.cli import flag_values, flags
from ldaspark.cli.columns import training_table
from ldaspark.cli.commands.fit import save_and_describe
from ldaspark.cli.console import text_table
from ldaspark.cli.job import Job, Result
from ldaspark.cli.param_flags import PARAMS, add_params_by_method, given_params
from ldaspark.core.validation.tuning import METRICS, Trial
from ldaspark.errors import flag_of
from ldaspark.ml.access import declared_params, model_state, moment_method
from ldaspark.ml.estimator import MomentEstimator
from ldaspark.ml.methods import ESTIMATORS
from ldaspark.ml.tuning import DiscriminantTuner
from ldaspark.results.trials import describe_guess

USAGE = "--input PATH... --label COL --model DIR"
EXAMPLES = """
  ldaspark tune --input penguins.csv --label species --method qda --model tuned-qda
  ldaspark tune --input penguins.csv --label species --grid shrinkage=0,0.1,auto --model tuned
"""

_TUNABLE = {name: each for name, each in ESTIMATORS.items() if issubclass(each, MomentEstimator)}
_MOST_TRIALS_PRINTED = 60
_MOST_CAUSES = 5


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", metavar="DIR", help="where to save the best model")
    add("--method", choices=_TUNABLE, default="lda", help="by default lda")
    add(
        "--grid",
        nargs="+",
        action="extend",
        type=_grid_axis,
        metavar="PARAM=A,B",
        help="such as shrinkage=0,0.1,auto classifier-rank=1,2",
    )
    add("--folds", type=int, default=5, metavar="N", help="how many (5)")
    add("--fold-col", metavar="COL", help="a column of folds, numbered from 0")
    add("--metric", choices=METRICS, help="by default cost with --costs, and otherwise error")
    add("--group-col", dest="group", metavar="COL", help="rows with one value stay in one fold")
    add("--time-col", dest="time", metavar="COL", help="judge each fold by a model of earlier rows")
    flags.add_switch(parser, "--group-copies", "equal rows stay in one fold", dest="group_copies")
    flags.add_overwrite(parser)
    flags.add_input(parser)
    flags.add_columns(parser)
    flags.add_rows(parser)
    add_params_by_method(parser, list(_TUNABLE))
    flags.add_text_input(parser)


def run(job: Job) -> Result:
    args = job.args
    job.require("model", "input")
    estimator_class = _TUNABLE[args.method]
    seed = getattr(args, "seed", 0)
    if "seed" not in declared_params(estimator_class):  # then it is for the folds alone
        vars(args).pop("seed", None)
    params = given_params(args, estimator_class)
    usual_grid = moment_method(estimator_class()).usual_grid
    grid = dict(args.grid or [axis for axis in usual_grid.items() if axis[0] not in params])

    rows = training_table(job, args.fold_col, args.group or args.time)
    place = job.stored_destination(args.model, "model")
    tuner = DiscriminantTuner(
        estimator_class(**rows.params | params),
        grid,
        numFolds=args.folds,
        foldCol=args.fold_col,
        seed=seed,
        metric=args.metric,
        groupCol=args.group,
        timeCol=args.time,
        groupCopies=bool(args.group_copies),
    )
    result = tuner.fit(rows.table)
    rows.check_skipped(result.bestModel.origin, args)

    trials = model_state(result.bestModel).trials
    saved = save_and_describe(job, result.bestModel, place)
    table = _describe_trials(trials, result.bestParams)
    guess = describe_guess(model_state(result.bestModel).fit.guess)
    text = f"Cross-validation, ranked by {trials[0].metric}\n{table}\n{guess}\n\n{saved.text}"
    facts = {**saved.facts, "best": result.bestParams, "trials": list(map(asdict, trials))}
    return Result(text, facts)


def _grid_axis(text: str) -> tuple[str, list[Any]]:
    given, _, values = text.partition("=")
    for name, param in PARAMS.items():
        is_tunable = any(name in declared_params(each) for each in _TUNABLE.values())
        if values and is_tunable and given in (name, flag_of(name).removeprefix("--")):
            words = flag_values.name_list(values)
            return name, [flag_values.param_value(param.type, word) for word in words]
    raise ArgumentTypeError(f"{text!r} is not PARAM=A,B for a param such as shrinkage")


def _describe_trials(trials: Sequence[Trial], best: Mapping[str, Any]) -> str:
    metrics = [
        metric for metric in METRICS if any(trial.value_of(metric) is not None for trial in trials)
    ]
    header = [*best, *(metric.replace("-", " ") for metric in metrics), ""]
    rows = []
    for trial in trials:
        if trial.failure:
            cells = ["-"] * len(metrics) + ["failed"]
        else:
            cells = [_format_metric(metric, trial.value_of(metric)) for metric in metrics]
            cells.append("best" if trial.params == best else "")
        rows.append([*map(str, trial.params.values()), *cells])
    causes = dict.fromkeys(f"Failed: {trial.failure}" for trial in trials if trial.failure)
    return "\n".join([text_table(header, rows, _MOST_TRIALS_PRINTED), *list(causes)[:_MOST_CAUSES]])


def _format_metric(metric: str, value: float) -> str:
    return f"{value:.2%}" if "error" in metric else f"{value:.4f}"
