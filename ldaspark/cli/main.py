"""The `ldaspark` command: parse, run one job, print its result.

Each command is a module with `USAGE`, `EXAMPLES`, `add_flags` and `run`.
"""

import json
import signal
import sys
import traceback
from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from ldaspark import __version__
from ldaspark.cli import console, flags
from ldaspark.cli.commands import (
    drift,
    evaluate,
    export,
    fit,
    ready,
    report,
    stats,
    transform,
    tune,
)
from ldaspark.cli.config import flags_from_config, read_local
from ldaspark.cli.job import Job, Result
from ldaspark.cli.result_file import clear_result, write_result
from ldaspark.cli.session import LazySession, TerminatedError
from ldaspark.engine.runner import Route
from ldaspark.engine.table_data import NoRowsLeftError
from ldaspark.errors import InputError
from ldaspark.features.binding.left_out import EMPTY, warn_of_left_out
from ldaspark.files.places import Place
from ldaspark.tables.csv.cells import MisfitError

FAILURE = 1
BAD_INPUT = 2
_ENDINGS = (Exception, TerminatedError, KeyboardInterrupt)
COMMANDS = {
    "fit": fit,
    "transform": transform,
    "evaluate": evaluate,
    "drift": drift,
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
    session = LazySession(_running_flags(arguments))
    try:
        with session:
            return _run_and_report(arguments, session)
    except _ENDINGS as error:
        return _failure(error, session.args.verbose).exit_code


def _run_and_report(arguments: Sequence[str], session: LazySession) -> int:
    """The result file is written last, while the JVM that may have to write it is still there."""
    try:
        session.args = parse(arguments, session.read_text)
    except _ENDINGS as error:
        failure = _failure(error, session.args.verbose)
        return _recorded(failure, [], _cleared_result_file(session))
    result_file = _cleared_result_file(session)
    warned: list[str] = []
    try:
        with console.messages(session.args.quiet, warned):
            job = Job(session.args, session)
            result = _with_engine(_run(job), job.engine())
        _show(result, session.args.json)
    except _ENDINGS as error:
        result = _failure(session.cause_of(error), session.args.verbose)
    return _recorded(result, warned, result_file)


def _cleared_result_file(session: LazySession) -> Place | None:
    if not session.args.result_file:
        return None
    place = session.locate(session.args.result_file)
    if session.lies_in_a_path(place):
        raise InputError("--result-file must lie apart from the job's inputs and outputs.")
    clear_result(place)
    return place


def _recorded(result: Result, warned: Sequence[str], result_file: Place | None) -> int:
    if result_file:
        facts = {**result.facts, "summary": result.text, "warnings": warned}
        write_result(result_file, result.exit_code, facts)
    return result.exit_code


def _with_engine(result: Result, engine: str) -> Result:
    """On Spark, the summary also says who read the rows."""
    facts = {**result.facts, "engine": engine}
    text = result.text
    if engine == "spark" and facts.get("reader") in ("direct", "spark") and facts["reader_reason"]:
        text += f"\nThe rows were read by {Route(facts['reader'], facts['reader_reason'])}."
    return replace(result, text=text, facts=facts)


def _show(result: Result, as_json: bool) -> None:
    if as_json:
        console.show(json.dumps(console.plain(result.facts)))
    elif result.is_verbatim and not sys.stdout.isatty():
        console.show(result.text)
    else:
        console.show(console.printable(result.text))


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


def _failure(error: BaseException, verbose: bool) -> Result:
    """Says what went wrong. It must be called while that is handled."""
    if not isinstance(error, Exception):
        console.say("Stopped.")
        number = signal.SIGTERM if isinstance(error, TerminatedError) else signal.SIGINT
        return Result("Stopped.", {"error": "Stopped."}, 128 + number)
    if verbose:
        console.say(traceback.format_exc())
    if isinstance(error, InputError):
        console.say(f"error: {error}")
        return Result(str(error), {"error": str(error)}, BAD_INPUT)
    cause = console.root_cause(error)
    console.say(f"failed: {cause}" + ("" if verbose else "\nPass --verbose for more."))
    return Result(cause, {"error": cause}, FAILURE)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.", f"See {self.prog} --help.")


def _running_flags(arguments: Sequence[str]) -> Namespace:
    """Those that are needed to read a config, or to report that the others are wrong."""
    running = _Parser(add_help=False, allow_abbrev=False)
    flags.add_running(running)
    args = running.parse_args([])
    result_alone = _Parser(add_help=False, allow_abbrev=False)
    result_alone.add_argument("--result-file")
    for parser in (result_alone, running):
        with suppress(InputError):  # which the whole parse reports
            parser.parse_known_args(arguments, args)
    return args


def parse(arguments: Sequence[str], read_text: Callable[[str], str] = read_local) -> Namespace:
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
    if sum(word.partition("=")[0] == "--partition" for word in arguments) > 1:
        raise InputError("--partition takes one column and one value, so give it once.")
    if not args.config:
        return args
    actions = {name: _actions_by_flag(command) for name, command in commands.choices.items()}
    defaults = flags_from_config(args, actions, read_text)
    return parser.parse_args([args.command, *defaults, *arguments[1:]])


def _actions_by_flag(parser: ArgumentParser) -> dict[str, Action]:
    return {flag[2:]: action for action in parser._actions for flag in action.option_strings}
