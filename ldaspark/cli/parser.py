"""The command line. Each command is a module with `USAGE`, `EXAMPLES`, `add_flags` and `run`."""

from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import NoReturn

from ldaspark import __version__
from ldaspark.cli import flags
from ldaspark.cli.commands import evaluate, export, fit, ready, report, stats, transform, tune
from ldaspark.cli.config import flags_from_config
from ldaspark.errors import InputError

_COMMANDS = {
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


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.", f"See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> Namespace:
    parser = _Parser(prog="ldaspark", description="Discriminant analysis for Apache Spark.")
    parser.add_argument("--version", action="version", version=f"ldaspark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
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
