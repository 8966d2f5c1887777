"""The `ldaspark` command: parse, run one job, print its result."""

import json
import sys
import traceback
from collections.abc import Sequence

from ldaspark.cli import console
from ldaspark.cli.job import Job
from ldaspark.cli.parser import parse
from ldaspark.cli.session import LazySession, TerminatedError
from ldaspark.errors import InputError

BAD_INPUT, FAILURE = 2, 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    verbose = "--verbose" in arguments
    try:
        args = parse(arguments)
        verbose = args.verbose
        with console.messages(args.quiet), LazySession(args) as session:
            job = Job(args, session)
            result, engine = args.run(job), job.engine.runner.name
    except (TerminatedError, KeyboardInterrupt) as stop:
        console.say("Stopped.")
        return 143 if isinstance(stop, TerminatedError) else 130
    except Exception as error:
        if verbose:
            console.say(traceback.format_exc())
        if isinstance(error, InputError):
            console.say(f"error: {error}")
            return BAD_INPUT
        console.say(
            f"failed: {console.root_cause(error)}" + "\nPass --verbose for more." * (not verbose)
        )
        return FAILURE
    facts = {**result.facts, "engine": engine}
    text = (
        result.text
        if result.is_verbatim and not sys.stdout.isatty()
        else console.printable(result.text)
    )
    console.show(json.dumps(console.plain(facts)) if args.json else text)
    return result.exit_code
