"""The `ldaspark` command: parse, run one job, print its result.

Each command is a module with `USAGE`, `EXAMPLES`, `add_flags` and `run`.
"""

import json
import signal
import sys
import traceback
from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import NoReturn

from ldaspark import __version__
from ldaspark.cli import console, flags
from ldaspark.cli.commands import evaluate, export, fit, ready, report, stats, transform, tune
from ldaspark.cli.config import flags_from_config
from ldaspark.cli.job import Job, Result
from ldaspark.cli.session import LazySession, TerminatedError
from ldaspark.engine.table_data import NoRowsLeftError
from ldaspark.errors import InputError
from ldaspark.features.binding.left_out import EMPTY, warn_of_left_out
from ldaspark.tables.csv.cells import MisfitError

FAILURE = 1
BAD_INPUT = 2
COMMANDS = {
    "fit": fit,
    "transform": transform,
    "evaluate": evaluate,
    "stats": stats,
    "tune": tune,
    "report": report,
    "export": export,
    "ready": ready,
}
_EPILOG = (
    "Put --no- before a switch, as in --no-overwrite, to turn off what a config file turns on."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    verbose = "--verbose" in arguments  # until they are parsed
    try:
        args = parse(arguments)
        verbose = args.verbose
        with console.messages(args.quiet), LazySession(args) as session:
            job = Job(args, session)
            result = _run(job)
            engine = job.runtime.runner.name
    except (TerminatedError, KeyboardInterrupt) as stop:
        console.say("Stopped.")
        return 128 + (signal.SIGTERM if isinstance(stop, TerminatedError) else signal.SIGINT)
    except Exception as error:
        return _report_failure(error, verbose)

    if args.json:
        console.show(json.dumps(console.plain({**result.facts, "engine": engine})))
    elif result.is_verbatim and not sys.stdout.isatty():
        console.show(result.text)
    else:
        console.show(console.printable(result.text))
    return result.exit_code


def _run(job: Job) -> Result:
    """Again if the rows refute what the first try took for granted about the columns."""
    try:
        result: Result = job.args.run(job)
        return result
    except MisfitError:
        if job.distrusts_sample:
            raise
        job.distrusts_sample = True
    except NoRowsLeftError as error:
        has_named_features = getattr(job.args, "features", ()) is not None
        if not error.empty_columns or job.empty_columns or has_named_features:
            raise
        warn_of_left_out(dict.fromkeys(error.empty_columns, EMPTY))
        job.empty_columns += error.empty_columns
    return _run(job)


def _report_failure(error: Exception, verbose: bool) -> int:
    if verbose:
        console.say(traceback.format_exc())
    if isinstance(error, InputError):
        console.say(f"error: {error}")
        return BAD_INPUT
    hint = "" if verbose else "\nPass --verbose for more."
    console.say(f"failed: {console.root_cause(error)}{hint}")
    return FAILURE


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.", f"See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> Namespace:
    parser = _Parser(prog="ldaspark", description="Discriminant analysis for Apache Spark.")
    parser.add_argument("--version", action="version", version=f"ldaspark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            usage=f"ldaspark {name} {module.USAGE} [options]",
            description=f"{module.__doc__}\n\nexamples:{module.EXAMPLES}",
            epilog=_EPILOG,
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a flag added later would break scripts that abbreviate
        )
        module.add_flags(command)
        flags.add_running(command)
        command.set_defaults(run=module.run)

    args = parser.parse_args(arguments)
    if not args.config:
        return args
    actions = {name: _actions_by_flag(command) for name, command in commands.choices.items()}
    return parser.parse_args([args.command, *flags_from_config(args, actions), *arguments[1:]])


def _actions_by_flag(parser: ArgumentParser) -> dict[str, Action]:
    return {flag[2:]: action for action in parser._actions for flag in action.option_strings}
