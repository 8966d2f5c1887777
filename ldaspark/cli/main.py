"""The `ldaspark` command: parse, run one job, print its result."""

import json
import signal
import sys
import traceback
from collections.abc import Sequence

from ldaspark.cli import console
from ldaspark.cli.job import Job, Result
from ldaspark.cli.parser import parse
from ldaspark.cli.session import LazySession, TerminatedError
from ldaspark.engine.table_data import NoRowsLeftError
from ldaspark.errors import InputError
from ldaspark.features.binding.left_out import EMPTY, warn_of_left_out
from ldaspark.tables.csv.cells import MisfitError

FAILURE = 1
BAD_INPUT = 2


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
